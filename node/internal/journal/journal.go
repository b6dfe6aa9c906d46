// Package journal tells the operator what has happened and what waits, and drops what is past its retention.
package journal

import (
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
)

// maxAlerts bounds those in one reply.
const maxAlerts = 1000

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
}

// Journal is safe for concurrent use.
type Journal struct {
	cfg        Config
	loops      *pace.Loops
	pruneDue   pace.Signal
	pruneAsked atomic.Bool
}

// New returns a journal. It drops nothing before Start.
func New(cfg Config) *Journal {
	return &Journal{cfg: cfg, loops: pace.NewLoops(cfg.Log), pruneDue: pace.NewSignal()}
}

// Alerts returns what waits for the operator. It is read off the node's state, so an alert closes with its cause.
func (j *Journal) Alerts() contract.Alerts { return j.alerts(true) }

// LatestAlerts is Alerts for a caller that asks often, and so does not have a view computed.
func (j *Journal) LatestAlerts() contract.Alerts { return j.alerts(false) }

func (j *Journal) alerts(current bool) contract.Alerts {
	all := append(j.diskAlerts(), j.cfg.ViewAlerts(current)...)
	for _, source := range j.cfg.Alerts {
		all = append(all, source()...)
	}
	out := contract.Alerts{Alerts: []contract.Alert{}, Total: len(all), Kinds: map[string]int{}}
	for _, kind := range contract.AlertKinds() {
		out.Kinds[kind] = 0
		for _, a := range all {
			if a.Kind != kind {
				continue
			}
			if out.Kinds[kind]++; len(out.Alerts) < maxAlerts {
				out.Alerts = append(out.Alerts, a)
			}
		}
	}
	return out
}

func (j *Journal) diskAlerts() []contract.Alert {
	if space := j.cfg.Ledger.Space(); space.Full() {
		return []contract.Alert{{Kind: "disk", Message: fmt.Sprintf("the disk is nearly full, so grants and ratings are refused: %d MiB are free, and %d MiB are needed. Suspending, revoking and blocking still work", space.Free>>20, space.Reserve>>20)}}
	}
	return nil
}
