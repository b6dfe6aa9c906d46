// Package journal tells the operator what has happened and what waits, and drops what is past its retention.
package journal

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
)

// Limits of a reply.
const (
	defaultLogPage = 50
	maxLogPage     = 10_000
	maxAlerts      = 1000
)

// Config is what a Journal needs.
type Config struct {
	Settings config.Config
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Log      *slog.Logger
	// UserName returns the name under which a user is kept.
	UserName func(name string) string
	// Alerts are the parts' lists of open alerts, the most urgent first.
	Alerts []func() []contract.Alert
}

// Journal is safe for concurrent use.
type Journal struct {
	cfg      Config
	loops    *pace.Loops
	pruneDue pace.Signal
}

// New returns a journal. It drops nothing before Start.
func New(cfg Config) *Journal {
	return &Journal{cfg: cfg, loops: pace.NewLoops(cfg.Log), pruneDue: pace.NewSignal()}
}

// Log returns a page of the log, newest first.
func (j *Journal) Log(q contract.LogQuery) (contract.Log, error) {
	since, badSince := parseMoment(q.Since, j.cfg.Clock.Now())
	until, badUntil := parseMoment(q.Until, j.cfg.Clock.Now())
	switch kind := ledger.Kind(q.Kind); {
	case badSince != nil || badUntil != nil:
		return contract.Log{}, cmp.Or(badSince, badUntil)
	case q.Limit < 0 || q.Limit > maxLogPage:
		return contract.Log{}, contract.Invalid.Errorf("the limit must be from 1 to %d", maxLogPage)
	case kind != "" && !slices.Contains(ledger.Kinds(), kind):
		return contract.Log{}, contract.Invalid.Errorf("the kind must be one of %s", ledger.Kinds())
	}
	entries, next, err := j.cfg.Ledger.Entries(ledger.Query{
		User: j.cfg.UserName(q.User), Domain: strings.ToLower(q.Domain), Kind: ledger.Kind(q.Kind), Since: since, Until: until, Before: q.Before, Limit: cmp.Or(q.Limit, defaultLogPage),
	})
	page := contract.Log{Entries: make([]contract.Entry, len(entries)), Next: next}
	for i, e := range entries {
		page.Entries[i] = contract.Entry{
			Seq: e.Seq, Time: e.Time.UTC(), Kind: string(e.Kind), Reason: e.Reason, User: e.User, Domain: e.Domain, Guest: e.Guest,
			Service: e.Service, Grant: e.Grant, Role: e.Role, Trust: e.Trust, Shadow: e.Shadow,
		}
		if e.Dealing != nil {
			page.Entries[i].Score, page.Entries[i].Weight, page.Entries[i].Dealt = &e.Dealing.Score, &e.Dealing.Weight, &e.Dealing.Time
		}
	}
	return page, err
}

func parseMoment(text string, now time.Time) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if ago, err := config.ParseDuration(text); err == nil {
		return now.Add(-ago), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, contract.Invalid.Errorf("%.40q is neither a time such as 2026-12-01T09:00:00Z or 2026-12-01 (UTC) nor an age such as 2h or 7d", text)
}

// Alerts returns what waits for the operator. It is read off the node's state, so an alert closes with its cause.
func (j *Journal) Alerts() contract.Alerts {
	all := j.diskAlerts()
	for _, source := range j.cfg.Alerts {
		all = append(all, source()...)
	}
	return contract.Alerts{Alerts: append([]contract.Alert{}, all[:min(len(all), maxAlerts)]...), Total: len(all)}
}

func (j *Journal) diskAlerts() []contract.Alert {
	if space := j.cfg.Ledger.Space(); space.Full() {
		return []contract.Alert{{Kind: "disk", Message: fmt.Sprintf("writes are refused: %d MiB are free, and %d MiB are needed", space.Free>>20, space.Reserve>>20)}}
	}
	return nil
}
