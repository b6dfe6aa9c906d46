package journal

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
)

// maxAlerts is the largest number of alerts in one reply.
const maxAlerts = 1000

// watchEvery is how often the journal checks whether alerts have opened or closed.
const watchEvery = time.Second

// Alerts returns the open alerts. They are derived from the node's present state, so an alert closes as soon
// as its cause is gone.
func (j *Journal) Alerts() contract.Alerts { return j.alerts(true) }

// LatestAlerts is Alerts for a caller that polls. It uses the trust view that was last computed, and does not
// have a new one computed.
func (j *Journal) LatestAlerts() contract.Alerts { return j.alerts(false) }

func (j *Journal) allAlerts(current bool) []contract.Alert {
	all := append(j.diskAlerts(), j.cfg.ViewAlerts(current)...)
	for _, source := range j.cfg.Alerts {
		all = append(all, source()...)
	}
	for i := range all {
		if a := &all[i]; a.Domain != "" {
			a.Contact = j.cfg.ContactOf(a.Domain)
			a.Message = contract.WithContact(a.Message, a.Domain, a.Contact)
		}
	}
	return all
}

func (j *Journal) alerts(current bool) contract.Alerts {
	all := j.allAlerts(current)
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
		return []contract.Alert{{Kind: "disk", Message: fmt.Sprintf("the disk is nearly full, so grants and ratings are refused: %d MiB are free, and %d MiB are needed. Free some space or enlarge the disk. Meanwhile you can still suspend users, revoke grants and block domains", space.Free>>20, space.Reserve>>20)}}
	}
	return nil
}

// unloggedAlert is an alert whose opening is not in the log yet, with the time at which it opened.
type unloggedAlert struct {
	contract.Alert
	since time.Time
}

// logAlerts writes an entry for each alert that has opened or closed since the last time. An alert that
// opens while the disk is full is logged once there is room, even if it has closed by then.
func (j *Journal) logAlerts() error {
	table, open, now := j.cfg.Ledger.OpenAlerts, map[string]bool{}, j.cfg.Clock.Now()
	for _, a := range j.allAlerts(false) {
		if a.Kind == "clock" || a.Kind == "role" || a.Kind == "suspended" { // these have entries of their own, made with their cause
			continue
		}
		key := strings.Join([]string{a.Kind, a.Domain, a.From, a.Service, a.User}, "\x00")
		_, logged := table.Get(key)
		if _, noted := j.unlogged[key]; !logged && !noted {
			j.unlogged[key] = unloggedAlert{a, now}
			j.cfg.Log.Warn("an alert has opened", "kind", a.Kind, "message", a.Message)
		}
		open[key] = true
	}
	return cmp.Or(j.logOpened(now), j.logClosed(open, now))
}

func (j *Journal) logOpened(now time.Time) error {
	keys := slices.Sorted(maps.Keys(j.unlogged))
	errs := j.cfg.Ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		a, when := j.unlogged[keys[i]], "has opened"
		if !a.since.Equal(now) {
			when = "opened at " + a.since.UTC().Format(time.RFC3339)
		}
		about := ledger.OpenAlert{Kind: a.Kind, Domain: a.Domain, User: a.User, Service: a.Service}
		j.cfg.Ledger.OpenAlerts.Put(tx, keys[i], about)
		tx.Record(entryOf(about, now, when+": "+a.Message))
		return nil
	})
	for i, err := range errs {
		if err == nil {
			delete(j.unlogged, keys[i])
		}
	}
	return cmp.Or(errs...)
}

func (j *Journal) logClosed(open map[string]bool, now time.Time) error {
	closed := maps.Collect(j.cfg.Ledger.OpenAlerts.All())
	maps.DeleteFunc(closed, func(key string, _ ledger.OpenAlert) bool { return open[key] })
	keys := slices.Sorted(maps.Keys(closed))
	return cmp.Or(j.cfg.Ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		about := closed[keys[i]]
		j.cfg.Ledger.OpenAlerts.Delete(tx, keys[i])
		tx.Record(entryOf(about, now, "has closed"))
		tx.OnCommit(func() {
			j.cfg.Log.Info("an alert has closed", "kind", about.Kind, "about", cmp.Or(about.User, about.Service, about.Domain))
		})
		return nil
	})...)
}

func entryOf(a ledger.OpenAlert, now time.Time, news string) ledger.Entry {
	return ledger.Entry{Time: now, Kind: ledger.KindAlert, Domain: a.Domain, User: a.User, Service: a.Service, Reason: fmt.Sprintf("the alert %q %s", a.Kind, news)}
}
