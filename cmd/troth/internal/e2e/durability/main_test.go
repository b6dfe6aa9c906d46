// Package durability tests that nodes lose nothing to kills, full disks, restores and floods of connections.
package durability

import (
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

func TestMain(m *testing.M) { e2e.Main(m) }
