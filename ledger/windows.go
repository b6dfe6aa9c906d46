package ledger

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

type windowKey struct {
	table *Resident[trust.Window]
	key   string
}

func (l *Ledger) windowTables() []*Resident[trust.Window] {
	return []*Resident[trust.Window]{l.Partners, l.UserWindows, l.ServiceWindows}
}

// effects calls apply for each window that an entry changes.
func (l *Ledger) effects(e Entry, now trust.Epoch, apply func(windowKey, func(trust.Window) trust.Window)) {
	if e.Reset {
		apply(windowKey{l.UserWindows, e.User}, func(trust.Window) trust.Window { return trust.Window{} })
	}
	d := e.Dealing
	if d == nil {
		return
	}
	add := func(table *Resident[trust.Window], key string, weight float64) {
		apply(windowKey{table, key}, func(w trust.Window) trust.Window {
			return w.With(l.opts.Params, trust.Dealing{Time: d.Time, Score: d.Score, Weight: weight}, now)
		})
	}
	if d.Counts&ForPartner != 0 {
		add(l.Partners, e.Domain, d.Weight)
	}
	if d.Counts&ForUser != 0 {
		add(l.UserWindows, e.User, d.Weight)
	}
	if d.Counts&ForService != 0 {
		add(l.ServiceWindows, e.Service, 1)
	}
}

// replayWindows computes every window from the journal alone. Those that are
// stored but have no entry come out empty.
func (l *Ledger) replayWindows(now trust.Epoch) (map[windowKey]trust.Window, error) {
	windows := map[windowKey]trust.Window{}
	for _, table := range l.windowTables() {
		for key := range table.All() {
			windows[windowKey{table, key}] = trust.Window{}
		}
	}
	err := l.journal.Scan("", func(_ string, e Entry) bool {
		l.effects(e, now, func(at windowKey, change func(trust.Window) trust.Window) { windows[at] = change(windows[at]) })
		return true
	})
	return windows, err
}

// adoptEpochs rebuilds the windows if the length of an epoch has changed.
func (l *Ledger) adoptEpochs() error {
	step := int64(l.opts.Params.Step())
	if l.state.Get().Step == step || l.opts.KeepWindows {
		return nil
	}
	setStep := func(step int64) error {
		return l.Update(func(tx *Tx) error {
			s := l.state.Read(tx)
			s.Step = step
			l.state.Put(tx, s)
			return nil
		})
	}
	windows, err := l.replayWindows(l.opts.Params.Epoch(time.Now()))
	if err != nil {
		return err
	}
	if len(windows) > 0 {
		// After a crash half-way, no setting may take the windows for its own.
		if err := setStep(0); err != nil {
			return err
		}
	}
	keys := slices.Collect(maps.Keys(windows))
	if err := cmp.Or(l.UpdateEach(len(keys), func(i int, tx *Tx) error {
		keys[i].table.Put(tx, keys[i].key, windows[keys[i]])
		return nil
	})...); err != nil {
		return err
	}
	return setStep(step)
}
