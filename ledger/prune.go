package ledger

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"
)

// pruneBatch is how many records are dropped between other writes.
const pruneBatch = 2000

// Prune drops the entries and grants from before a time and the windows that
// have run empty, and gives their room back. The time must lie before the
// window, or the windows could no longer be checked and rebuilt.
func (l *Ledger) Prune(ctx context.Context, before time.Time) error {
	for _, prune := range []func(time.Time) (int, error){l.pruneJournal, l.pruneGrants} {
		for dropped := pruneBatch; dropped >= pruneBatch; {
			var err error
			if dropped, err = prune(before); err != nil || ctx.Err() != nil {
				return cmp.Or(err, ctx.Err())
			}
		}
	}
	if err := l.pruneWindows(); err != nil || l.Space().Full() {
		return err
	}
	// A job may have ended a window before its entry was made.
	err := l.pruneRuns(before.Add(-l.opts.Params.Window - l.opts.Params.Step()))
	for err == nil && ctx.Err() == nil {
		err = l.db.RunValueLogGC(0.5)
	}
	if errors.Is(err, badger.ErrNoRewrite) || errors.Is(err, badger.ErrRejected) {
		return nil
	}
	return err
}

func (l *Ledger) pruneJournal(before time.Time) (dropped int, err error) {
	var old [][]Entry
	if err := l.journal.ScanFrom("", pageKey(l.state.Get().Pruned+1, 0), func(key string, page storedPage) bool {
		if slices.ContainsFunc(page, func(e Entry) bool { return !e.Time.Before(before) }) {
			return false
		}
		old, dropped = append(old, numbered(key, page)), dropped+len(page)
		return dropped < pruneBatch
	}); err != nil {
		return 0, err
	}
	return dropped, cmp.Or(l.UpdateEach(len(old), func(i int, tx *Tx) error {
		page, s := old[i], l.state.Read(tx)
		if page[0].Seq != s.Pruned+1 {
			return errors.New("the journal is pruned in order") // an earlier commit has failed
		}
		s.Pruned += uint64(len(page))
		l.state.table.stage(tx, "", &s) // the commit writes it
		key := pageKey(page[0].Seq, len(page))
		l.journal.Delete(tx, key)
		for _, e := range page {
			for _, about := range e.subjects() {
				if about.name != "" {
					l.index.Delete(tx, about.prefix()+key)
				}
			}
			if len(e.ID) > 0 {
				l.seen.Delete(tx, string(e.ID))
			}
		}
		return nil
	})...)
}

func (l *Ledger) pruneGrants(before time.Time) (int, error) {
	var old []string
	end := firstGrantID(before)
	if err := l.Grants.Scan("", func(id string, g Grant) bool {
		if id < end && g.Expires < time.Now().UnixNano() {
			old = append(old, id)
		}
		return id < end && len(old) < pruneBatch
	}); err != nil {
		return 0, err
	}
	return len(old), cmp.Or(l.UpdateEach(len(old), func(i int, tx *Tx) error {
		l.Grants.Delete(tx, old[i])
		return nil
	})...)
}

func (l *Ledger) pruneWindows() error {
	now := l.opts.Params.Epoch(time.Now())
	empty := func(w window) bool {
		_, m := w.Window.Trust(now)
		return m == 0
	}
	keys := l.findWindows(empty)
	return cmp.Or(l.UpdateEach(len(keys), func(i int, tx *Tx) error {
		if w, _ := keys[i].table.Read(tx, keys[i].key); empty(w) {
			keys[i].table.Delete(tx, keys[i].key)
		}
		return nil
	})...)
}
