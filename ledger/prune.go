package ledger

import (
	"cmp"
	"context"
	"errors"
	"time"
)

// pruneBatch is how many records are dropped between other writes.
const pruneBatch = 2000

// Prune deletes the entries and grants from before a time, and the windows that have become empty. The time
// must be earlier than the start of the trust window, or the windows could no longer be checked and
// rebuilt.
func (l *Ledger) Prune(ctx context.Context, before time.Time) error {
	last, err := l.lastBefore(ctx, before)
	if err != nil {
		return err
	}
	for _, prune := range []func() (int, error){
		func() (int, error) { return l.pruneJournal(last) },
		func() (int, error) { return l.pruneGrants(before) },
	} {
		for dropped := pruneBatch; dropped >= pruneBatch; {
			if dropped, err = prune(); err != nil || ctx.Err() != nil {
				return cmp.Or(err, ctx.Err())
			}
		}
	}
	if err := cmp.Or(l.pruneWindows(), l.pruneAmendedBefore()); err != nil || l.Space().Full() {
		return err
	}
	// A job may have ended a window before its entry was made.
	return l.pruneRuns(before.Add(-l.opts.Params.Window - l.opts.Params.Step()))
}

// lastBefore returns the place up to which all entries were made before a time. An entry that is dated in
// the future counts as no newer than the next entry with a plausible date.
func (l *Ledger) lastBefore(ctx context.Context, before time.Time) (last uint64, err error) {
	now := l.steady().Add(disorder)
	err = l.journal.ScanFrom("", pageKey(l.state.Get().Pruned+1, 0), func(key string, page storedPage) bool {
		for _, e := range numbered(key, page) {
			switch made, known := e.made(now); {
			case known && made.Before(before):
				last = e.Seq
			case known:
				return false
			}
		}
		return ctx.Err() == nil
	})
	return last, err
}

// swept returns the ledger's state with Swept advanced, to record that something was deleted because of its
// age.
func (l *Ledger) swept(tx *Tx) state {
	s := l.state.Read(tx)
	s.Swept = max(s.Swept, l.horizon().UnixMilli())
	return s
}

// KeepJournal stops entries from being pruned until release is called, so that AmendedBeforeLog and a Reader agree on where the journal begins.
func (l *Ledger) KeepJournal() (release func()) {
	l.pruning.Lock()
	return l.pruning.Unlock
}

// pruneJournal drops a batch of the pages that end at or before a place.
func (l *Ledger) pruneJournal(last uint64) (dropped int, err error) {
	l.pruning.Lock()
	defer l.pruning.Unlock()
	var old [][]Entry
	if err := l.journal.ScanFrom("", pageKey(l.state.Get().Pruned+1, 0), func(key string, page storedPage) bool {
		if first, count := pageOf(key); first+uint64(count)-1 > last {
			return false
		}
		old, dropped = append(old, numbered(key, page)), dropped+len(page)
		return dropped < pruneBatch
	}); err != nil {
		return 0, err
	}
	if len(old) == 0 {
		return 0, nil
	}
	amendments := map[uint64]Amendment{}
	if err := l.amendments.Scan("", func(key string, a Amendment) bool {
		amendments[seqOf([]byte(key))] = a
		return seqOf([]byte(key)) < old[0][0].Seq+uint64(dropped)
	}); err != nil {
		return 0, err
	}
	return dropped, cmp.Or(l.UpdateEach(len(old), func(i int, tx *Tx) error {
		page, s := old[i], l.swept(tx)
		if page[0].Seq != s.Pruned+1 {
			return errors.New("old journal entries cannot be removed, because the removal of earlier ones has failed") // an earlier commit has failed
		}
		s.Pruned += uint64(len(page))
		key := pageKey(page[0].Seq, len(page))
		l.journal.Delete(tx, key)
		for _, e := range page {
			for _, about := range e.subjects() {
				if about.name != "" {
					l.index.Delete(tx, about.prefix()+key)
				}
			}
			if a, amended := amendments[e.Seq]; amended {
				l.pruneAmendment(tx, e, a)
			}
			if len(e.ID) > 0 {
				l.seen.Delete(tx, string(e.ID))
			}
			if e.Dealing != nil && e.Dealing.Time.UnixMilli() > s.Swept {
				s.Step = 0 // a window holds it under its false date, until the next start rebuilds them
			}
		}
		l.stageState(tx, s)
		return nil
	})...)
}

func (l *Ledger) pruneGrants(before time.Time) (int, error) {
	var old []string
	renewable := map[string]bool{}
	end, now := firstGrantID(before), l.horizon().UnixNano()
	if err := l.Grants.Scan("", func(id string, g Grant) bool {
		if id < end && g.Issued-g.Leap < before.UnixNano() && max(g.Expires, g.Renewal.Until)-min(0, g.Leap) < now {
			old, renewable[id] = append(old, id), g.Renewal.Until != 0
		}
		return id < end && len(old) < pruneBatch
	}); err != nil {
		return 0, err
	}
	return len(old), cmp.Or(l.UpdateEach(len(old), func(i int, tx *Tx) error {
		l.Grants.Delete(tx, old[i])
		if renewable[old[i]] {
			l.Renewable.Delete(tx, old[i])
		}
		return nil
	})...)
}

func (l *Ledger) pruneWindows() error {
	now := l.opts.Params.Epoch(l.horizon()) - spareEpochs
	empty := func(w window) bool { return w.Expired(now) }
	keys := l.findWindows(empty)
	return cmp.Or(l.UpdateEach(len(keys), func(i int, tx *Tx) error {
		if w, _ := keys[i].table.Read(tx, keys[i].key); empty(w) {
			keys[i].table.Delete(tx, keys[i].key)
			l.stageState(tx, l.swept(tx))
		}
		return nil
	})...)
}
