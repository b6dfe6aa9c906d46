// Package journal reads the node's log and gathers its alerts.
//
// A [Journal] answers "troth log", "troth alerts" and "troth report". In the background it logs each alert
// that opens or closes, and deletes entries that are past their retention. It owns the ledger table
// OpenAlerts.
package journal

import (
	"log/slog"
	"sync/atomic"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
)

// Config is what a Journal needs.
type Config struct {
	Settings config.Config
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Log      *slog.Logger
	// UserName returns the name under which a user is kept.
	UserName func(name string) string
	// Alerts holds one function for each part of the node, which returns that part's open alerts.
	Alerts []func() []contract.Alert
	// ViewAlerts returns the alerts about the trust in other domains. If current is set, the view is first
	// brought up to date; otherwise the last computed view is used.
	ViewAlerts func(current bool) []contract.Alert
	// ContactOf returns how the operator of another domain is reached, or "".
	ContactOf func(domain string) string
}

// Journal serves the log, the alerts and the reports on jobs. It is safe for concurrent use.
type Journal struct {
	cfg        Config
	loops      *pace.Loops
	pruneDue   pace.Signal
	pruneAsked atomic.Bool
	// unlogged holds the alerts that are open but whose opening could not be stored. Only the loop that logs alerts uses it.
	unlogged map[string]unloggedAlert
}

// New returns a journal. It drops nothing before Start.
func New(cfg Config) *Journal {
	return &Journal{cfg: cfg, loops: pace.NewLoops(cfg.Log), pruneDue: pace.NewSignal(), unlogged: map[string]unloggedAlert{}}
}
