package ledger

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"
)

// maxScan bounds the entries that one query looks at.
const maxScan = 400_000

// Query selects entries of the journal. A zero field selects all.
type Query struct {
	User, Domain string
	Kind         Kind
	Since, Until time.Time
	Before       uint64 // only the entries at earlier places
	Limit        int
}

func (q Query) matches(e Entry) bool {
	return (q.User == "" || e.User == q.User) && (q.Domain == "" || e.Domain == q.Domain) &&
		(q.Kind == "" || e.Kind == q.Kind) && !e.Time.Before(q.Since) && (q.Until.IsZero() || !e.Time.After(q.Until))
}

// Entries returns the newest entries that match, newest first. If there may be more, next is the value of
// Query.Before that finds them. Otherwise next is 0.
func (l *Ledger) Entries(q Query) (entries []Entry, next uint64, err error) {
	return l.EntriesWhere(q, func(Entry) bool { return true })
}

// EntriesWhere is Entries with a further condition.
func (l *Ledger) EntriesWhere(q Query, holds func(Entry) bool) (entries []Entry, next uint64, err error) {
	return l.PageWhere(context.Background(), q, holds)
}

// PageWhere is EntriesWhere for a search that stops when the context ends.
func (l *Ledger) PageWhere(ctx context.Context, q Query, holds func(Entry) bool) (entries []Entry, next uint64, err error) {
	scanned := 0
	err = l.backward(q, func(e Entry) bool {
		wanted := q.matches(e) && holds(e)
		if scanned++; scanned > maxScan || len(entries) == q.Limit && wanted {
			next = e.Seq + 1
		} else if wanted {
			entries = append(entries, e)
		}
		return next == 0 && ctx.Err() == nil
	})
	return entries, next, cmp.Or(err, ctx.Err(), l.amend(entries))
}

// Search is like EntriesWhere, but has no limit on the number of entries that it examines.
func (l *Ledger) Search(ctx context.Context, q Query, holds func(Entry) bool) (entries []Entry, err error) {
	err = l.backward(q, func(e Entry) bool {
		if q.matches(e) && holds(e) {
			entries = append(entries, e)
		}
		return len(entries) < q.Limit && ctx.Err() == nil
	})
	return entries, cmp.Or(err, ctx.Err(), l.amend(entries))
}

// Walk visits every entry that matches, as amended and newest first, and holds none of them. It ignores the query's Limit.
func (l *Ledger) Walk(ctx context.Context, q Query, visit func(Entry)) error {
	var amendments map[uint64]Amendment
	if err := l.db.View(func(txn *badger.Txn) (err error) {
		amendments, err = l.amendmentsAfter(txn, 0)
		return err
	}); err != nil {
		return err
	}
	return cmp.Or(l.backward(q, func(e Entry) bool {
		if q.matches(e) {
			visit(amendments[e.Seq].Apply(e))
		}
		return ctx.Err() == nil
	}), ctx.Err())
}

// backward visits, newest first, the entries of every page that could hold a match for the query, until
// visit returns false.
func (l *Ledger) backward(q Query, visit func(Entry) bool) error {
	prefix := l.journal.prefix
	if q.User != "" {
		prefix = l.index.prefix + subject{"u", q.User}.prefix()
	} else if q.Domain != "" {
		prefix = l.index.prefix + subject{"d", q.Domain}.prefix()
	}
	return l.db.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte(prefix), Reverse: true})
		defer it.Close()
		before := cmp.Or(q.Before, math.MaxUint64)
	pages:
		for it.Seek([]byte(prefix + pageKey(before, 0))); it.Valid(); {
			key := pageKey(pageOf(it.Item().Key()))
			page, _, err := get[storedPage](txn, l.journal.prefix+key)
			if err != nil {
				return err
			}
			for _, e := range slices.Backward(numbered(key, page)) {
				switch {
				case e.Seq >= before:
				case !q.Since.IsZero() && e.Time.Before(q.Since.Add(-disorder)):
					// All earlier entries are too old as well, back to where the clock was set back.
					if before = l.state.Get().setBackFrom(q.Since, e.Seq); before == 0 {
						return nil
					}
					it.Seek([]byte(prefix + pageKey(before, 0)))
					continue pages
				case !visit(e):
					return nil
				}
			}
			it.Next()
		}
		return nil
	})
}

// EntryAt returns the entry at a place, unless it has been pruned or is yet to come.
func (l *Ledger) EntryAt(seq uint64) (e Entry, found bool, err error) {
	entries, err := l.Search(context.Background(), Query{Before: seq + 1, Limit: 1}, func(Entry) bool { return true })
	if len(entries) == 0 || entries[0].Seq != seq {
		return Entry{}, false, err
	}
	return entries[0], true, err
}

// Last returns the place of the last entry that is committed.
func (l *Ledger) Last() uint64 { return l.state.Get().Last }

// GrantsSince visits the grants whose ids are dated from a time on.
func (l *Ledger) GrantsSince(t time.Time, visit func(id string, g Grant)) error {
	return l.Grants.ScanFrom("", firstGrantID(t), func(id string, g Grant) bool {
		visit(id, g)
		return true
	})
}

// RenewableSince visits the renewable grants that were first made from a time on.
func (l *Ledger) RenewableSince(t time.Time, visit func(id string, g Grant)) (failed error) {
	err := l.Renewable.ScanFrom("", firstGrantID(t), func(id string, _ bool) bool {
		g, stored, err := l.Grants.Get(id)
		if failed = err; stored {
			visit(id, g)
		}
		return err == nil
	})
	return cmp.Or(err, failed)
}

// firstGrantID sorts before the ids of a time: a version 7 UUID begins with its Unix milliseconds.
func firstGrantID(t time.Time) string {
	ms := max(0, t.UnixMilli())
	return fmt.Sprintf("%08x-%04x", ms>>16, ms&0xffff)
}
