// Package journal tells the operator what has happened and what waits, and drops what is past its retention. It owns the table OpenAlerts.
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
	// Alerts are the parts' lists of open alerts.
	Alerts []func() []contract.Alert
	// ViewAlerts lists those about other domains' trust: with every change so far, or else as last computed.
	ViewAlerts func(current bool) []contract.Alert
	// ContactOf returns how the operator of another domain is reached, or "".
	ContactOf func(domain string) string
}

// Journal is safe for concurrent use.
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
