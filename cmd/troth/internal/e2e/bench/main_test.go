// Package bench holds the benchmarks that drive the built binary.
package bench

import (
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

func TestMain(m *testing.M) { e2e.Main(m) }
