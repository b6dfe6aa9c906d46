// Package manual runs the commands of the README and the tutorials, and checks the links in the manual.
package manual

import (
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

func TestMain(m *testing.M) { e2e.Main(m) }
