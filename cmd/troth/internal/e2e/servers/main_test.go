// Package servers tests troth with real proxies, storage servers, sign-in providers, clients and a browser.
package servers

import (
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

func TestMain(m *testing.M) { e2e.Main(m) }
