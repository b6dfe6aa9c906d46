// Package network tests federations in containers, behind firewalls and behind NAT.
package network

import (
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

func TestMain(m *testing.M) { e2e.Main(m) }
