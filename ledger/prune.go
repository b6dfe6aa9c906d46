package ledger

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/troth-node/troth/protocol/trust"
)

// pruneBatch is how many records are dropped between other writes.
const pruneBatch = 2000

// Prune drops the entries and grants from before a time and the windows that
// have run empty, and gives their room back. The time must lie before the
// window, or the windows could no longer be checked and rebuilt.
func (l *Ledger) Prune(ctx context.Context, before time.Time) error {
	for _, prune := range []func(time.Time) (int, error){l.pruneJournal, l.pruneGrants} {
		for dropped := pruneBatch; dropped == pruneBatch; {
			var err error
			if dropped, err = prune(before); err != nil || ctx.Err() != nil {
				return cmp.Or(err, ctx.Err())
			}
		}
	}
	if err := l.pruneWindows(); err != nil || l.Space().Full() {
		return err
	}
	var err error
	for err == nil && ctx.Err() == nil {
		err = l.db.RunValueLogGC(0.5)
	}
	if errors.Is(err, badger.ErrNoRewrite) || errors.Is(err, badger.ErrRejected) {
		return nil
	}
	return err
}

func (l *Ledger) pruneJournal(before time.Time) (int, error) {
	var old []Entry
	if err := l.journal.ScanFrom("", seqKey(l.state.Get().Pruned+1), func(key string, e Entry) bool {
		if e.Seq = seqOf([]byte(key)); e.Time.Before(before) {
			old = append(old, e)
		}
		return e.Time.Before(before) && len(old) < pruneBatch
	}); err != nil {
		return 0, err
	}
	return len(old), cmp.Or(l.UpdateEach(len(old), func(i int, tx *Tx) error {
		e, s := old[i], l.state.Read(tx)
		if e.Seq != s.Pruned+1 {
			return errors.New("the journal is pruned in order") // an earlier commit has failed
		}
		s.Pruned++
		l.state.table.stage(tx, "", &s) // the commit writes it
		l.journal.Delete(tx, seqKey(e.Seq))
		for _, key := range e.indexKeys() {
			l.index.Delete(tx, key)
		}
		if len(e.ID) > 0 {
			l.seen.Delete(tx, string(e.ID))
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
	empty := func(w trust.Window) bool {
		_, m := w.Trust(now)
		return m == 0
	}
	var keys []windowKey
	for _, table := range l.windowTables() {
		for key, w := range table.All() {
			if empty(w) {
				keys = append(keys, windowKey{table, key})
			}
		}
	}
	return cmp.Or(l.UpdateEach(len(keys), func(i int, tx *Tx) error {
		if w, _ := keys[i].table.Read(tx, keys[i].key); empty(w) {
			keys[i].table.Delete(tx, keys[i].key)
		}
		return nil
	})...)
}
