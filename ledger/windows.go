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

// A window is about ten times the size of the dealing that changes it, and can be rebuilt from the journal.
// Windows are therefore written to disk only at checkpoints, and Open replays the entries since the last
// checkpoint. A checkpoint is due after checkpointEntries entries, or after entriesPerWindow entries for
// each user if that is more.
const checkpointEntries, entriesPerWindow = 100_000, 4

// Windows holds, in memory, the window of ratings for each party of one kind. Tx.Record keeps the windows
// up to date.
type Windows struct{ table *Resident[window] }

// window is a window that holds the entries up to Seq.
type window struct {
	Seq uint64 `cbor:"1,keyasint"`
	// A user's and a service's Link has only its Window.
	trust.Link
}

// linksVersion is the version of what the partners' links hold. Older releases keep less in the links, and
// delete this number from the ledger's state whenever they write. The links are therefore rebuilt from the
// journal after each upgrade from such a release.
const linksVersion = 1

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

// Link returns all that is kept about a partner: as a change sees it, or with a nil tx as it is committed.
func (ws Windows) Link(tx *Tx, key string) trust.Link {
	w, _ := ws.table.Get(key)
	if tx != nil {
		w, _ = ws.table.Read(tx, key)
	}
	return w.Link
}

// Links yields the committed links with all partners, in no order.
func (ws Windows) Links() iter.Seq2[string, trust.Link] {
	return func(yield func(string, trust.Link) bool) {
		for key, w := range ws.table.All() {
			if !yield(key, w.Link) {
				return
			}
		}
	}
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

// effects yields each window that an entry changes.
func (l *Ledger) effects(e *Entry) iter.Seq[windowKey] {
	return func(yield func(windowKey) bool) {
		counts := e.counts()
		_ = e.Retracted || (!e.movesLink() || yield(windowKey{l.Partners.table, e.Domain})) &&
			(counts&ForUser == 0 && !e.Reset || yield(windowKey{l.UserWindows.table, e.User})) &&
			(counts&ForService == 0 || yield(windowKey{l.ServiceWindows.table, e.Service}))
	}
}

// with returns the window with an entry applied, unless the window already holds that entry. at must be one
// of the entry's effects.
func (w window) with(p trust.Params, at windowKey, e *Entry) window {
	if e.Seq <= w.Seq {
		return w
	}
	l, now := at.table.disk.ledger, p.Epoch(e.Steady())-spareEpochs
	w.Seq = e.Seq
	switch {
	case at.table == l.Partners.table:
		p.Weights = l.Params().Weights
		w.Link = e.applyTo(w.Link, p, now)
	case e.Reset:
		w.Window = trust.Window{}
	case at.table == l.ServiceWindows.table:
		w.Window = w.Window.With(p, trust.Dealing{Time: e.Dealing.Time, Score: e.Dealing.Score, Weight: 1}, now)
	default:
		w.Window = w.Window.With(p, e.Dealing.Plain(), now)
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
		for at := range l.effects(&e) {
			w, _ := at.table.Get(at.key)
			at.table.memory.Store(at.key, w.with(s.storedParams(), at, &e))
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
			l.opts.Log.Error("the ledger could not store its running totals of ratings", "error", err)
		}
	}()
}

// checkpoint stores the windows that have changed, in batches between other writes. The caller must hold
// l.checkpointing.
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

// adoptEpochs rebuilds the windows from the journal if the length of an epoch has changed, or an earlier release has written them.
func (l *Ledger) adoptEpochs() error {
	step := int64(l.opts.Params.Step())
	if s := l.state.Get(); s.Step == step && s.Links == linksVersion || l.opts.KeepWindows {
		return nil
	}
	l.checkpointing.Lock()
	defer l.checkpointing.Unlock()
	windows := map[windowKey]window{}
	for _, at := range l.findWindows(func(window) bool { return true }) {
		windows[at] = window{}
	}
	err := l.replay(0, func(e Entry) {
		for at := range l.effects(&e) {
			windows[at] = windows[at].with(l.opts.Params, at, &e)
		}
	})
	if err == nil && len(windows) > 0 {
		// Mark the windows as invalid first, so that they are rebuilt again if the node crashes half-way.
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
	return l.editState(func(s *state) { s.Step, s.Links, s.Checkpoint = step, linksVersion, s.Last })
}
