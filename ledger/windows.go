package ledger

import (
	"cmp"
	"errors"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// A window is ten times the size of the dealing that changes it, and follows
// from the journal. So it is stored only at checkpoints, and Open adds the
// entries since the last one, up to checkpointEntries or entriesPerWindow for each user.
const checkpointEntries, entriesPerWindow = 100_000, 4

// Windows holds the window of each of some kind of party, in memory. Tx.Record keeps it.
type Windows struct{ table *Resident[window] }

// window is a window that holds the entries up to Seq.
type window struct {
	Seq    uint64       `cbor:"1,keyasint"`
	Window trust.Window `cbor:"2,keyasint"`
	// Recent is kept for a partner only.
	Recent trust.Recent `cbor:"3,keyasint,omitempty"`
}

// Get returns the committed window of a key.
func (ws Windows) Get(key string) (trust.Window, bool) {
	w, ok := ws.table.Get(key)
	return w.Window, ok
}

// Recent returns the committed latest dealings with a partner.
func (ws Windows) Recent(key string) trust.Recent {
	w, _ := ws.table.Get(key)
	return w.Recent
}

// Read returns the window of a key as a change sees it.
func (ws Windows) Read(tx *Tx, key string) (trust.Window, bool) {
	w, ok := ws.table.Read(tx, key)
	return w.Window, ok
}

// Count returns the number of windows as a change sees it.
func (ws Windows) Count(tx *Tx) int { return ws.table.Count(tx) }

// All yields the committed windows, in no order.
func (ws Windows) All() iter.Seq2[string, trust.Window] {
	return func(yield func(string, trust.Window) bool) {
		for key, w := range ws.table.All() {
			if !yield(key, w.Window) {
				return
			}
		}
	}
}

type windowKey struct {
	table *Resident[window]
	key   string
}

func (at windowKey) isPartner() bool { return at.table == at.table.disk.ledger.Partners.table }

func (l *Ledger) windowTables() []*Resident[window] {
	return []*Resident[window]{l.Partners.table, l.UserWindows.table, l.ServiceWindows.table}
}

// findWindows returns the keys of the committed windows that match.
func (l *Ledger) findWindows(match func(window) bool) (keys []windowKey) {
	for _, table := range l.windowTables() {
		for key, w := range table.All() {
			if match(w) {
				keys = append(keys, windowKey{table, key})
			}
		}
	}
	return keys
}

// effects yields each window that an entry changes, and the dealing that it adds; nil empties it.
func (l *Ledger) effects(e Entry) iter.Seq2[windowKey, *trust.Dealing] {
	return func(yield func(windowKey, *trust.Dealing) bool) {
		if e.Reset && !yield(windowKey{l.UserWindows.table, e.User}, nil) || e.Dealing == nil || e.Retracted {
			return
		}
		add := func(counts Counts, ws Windows, key string, weight float64) bool {
			return e.Dealing.Counts&counts == 0 || yield(windowKey{ws.table, key}, &trust.Dealing{Time: e.Dealing.Time, Score: e.Dealing.Score, Weight: weight})
		}
		_ = add(ForPartner, l.Partners, e.Domain, e.Dealing.Weight) && add(ForUser, l.UserWindows, e.User, e.Dealing.Weight) && add(ForService, l.ServiceWindows, e.Service, 1)
	}
}

// with returns the window after one effect of an entry, unless it holds that entry already.
func (w window) with(p trust.Params, at windowKey, e Entry, d *trust.Dealing) window {
	switch {
	case e.Seq <= w.Seq:
		return w
	case d == nil:
		return window{Seq: e.Seq}
	}
	w.Seq, w.Window = e.Seq, w.Window.With(p, *d, p.Epoch(e.Steady())-spareEpochs)
	if at.isPartner() {
		w.Recent = w.Recent.With(*d, e.guest())
	}
	return w
}

// storedParams returns settings with the epochs of the stored windows.
func (s state) storedParams() trust.Params {
	return trust.Params{Window: time.Duration(s.Step) * trust.Epochs}
}

// catchUpWindows adds the entries since the last checkpoint to the windows in memory.
func (l *Ledger) catchUpWindows(s state) error {
	if s.Step == 0 {
		return nil
	}
	return l.replay(s.Checkpoint, func(e Entry) {
		for at, d := range l.effects(e) {
			w, _ := at.table.Get(at.key)
			at.table.memory.Store(at.key, w.with(s.storedParams(), at, e, d))
		}
	})
}

// checkpointSoon is called by the writer after each commit.
func (l *Ledger) checkpointSoon(s state) {
	if s.Last-s.Checkpoint < uint64(max(checkpointEntries, entriesPerWindow*l.UserWindows.table.Len())) || !l.checkpointing.TryLock() {
		return
	}
	go func() {
		defer l.checkpointing.Unlock()
		if err := l.checkpoint(); err != nil && !errors.Is(err, ErrClosed) && !errors.Is(err, ErrFull) {
			l.opts.Log.Error("the windows were not stored", "error", err)
		}
	}()
}

// checkpoint stores the windows that have changed, between other writes. Hold checkpointing.
func (l *Ledger) checkpoint() error {
	var from state
	if err := l.Update(func(tx *Tx) error { from = l.state.Read(tx); return nil }); err != nil || from.Last == from.Checkpoint {
		return err
	}
	for keys := range slices.Chunk(l.findWindows(func(w window) bool { return w.Seq > from.Checkpoint }), 500) {
		if err := cmp.Or(l.UpdateEach(len(keys), func(i int, tx *Tx) error {
			if w, ok := keys[i].table.Read(tx, keys[i].key); ok {
				keys[i].table.disk.Put(tx, keys[i].key, w)
			}
			return nil
		})...); err != nil {
			return err
		}
	}
	return l.editState(func(s *state) { s.Checkpoint = from.Last })
}

func (l *Ledger) editState(edit func(*state)) error {
	return l.Update(func(tx *Tx) error {
		s := l.state.Read(tx)
		edit(&s)
		l.state.Put(tx, s)
		return nil
	})
}

// adoptEpochs rebuilds the windows from the journal if the length of an epoch has changed.
func (l *Ledger) adoptEpochs() error {
	step := int64(l.opts.Params.Step())
	if l.state.Get().Step == step || l.opts.KeepWindows {
		return nil
	}
	l.checkpointing.Lock()
	defer l.checkpointing.Unlock()
	windows := map[windowKey]window{}
	for _, at := range l.findWindows(func(window) bool { return true }) {
		windows[at] = window{}
	}
	err := l.replay(0, func(e Entry) {
		for at, d := range l.effects(e) {
			windows[at] = windows[at].with(l.opts.Params, at, e, d)
		}
	})
	if err == nil && len(windows) > 0 {
		// After a crash half-way, no setting may take the windows for its own.
		err = l.editState(func(s *state) { s.Step = 0 })
	}
	if err != nil {
		return err
	}
	keys := slices.Collect(maps.Keys(windows))
	if err := cmp.Or(l.UpdateEach(len(keys), func(i int, tx *Tx) error {
		keys[i].table.Put(tx, keys[i].key, windows[keys[i]])
		return nil
	})...); err != nil {
		return err
	}
	return l.editState(func(s *state) { s.Step, s.Checkpoint = step, s.Last })
}
