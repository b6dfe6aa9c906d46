package ledger

import (
	"cmp"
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

// Entries returns the newest entries that match, newest first. If there may be
// more, next is the Before that finds them, and otherwise 0.
func (l *Ledger) Entries(q Query) (entries []Entry, next uint64, err error) {
	prefix := l.journal.prefix
	if q.User != "" {
		prefix = l.index.prefix + subject{"u", q.User}.prefix()
	} else if q.Domain != "" {
		prefix = l.index.prefix + subject{"d", q.Domain}.prefix()
	}
	err = l.db.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte(prefix), Reverse: true})
		defer it.Close()
		before, scanned := cmp.Or(q.Before, math.MaxUint64), 0
	pages:
		for it.Seek([]byte(prefix + pageKey(before, 0))); it.Valid(); {
			key := pageKey(pageOf(it.Item().Key()))
			page, _, err := get[storedPage](txn, l.journal.prefix+key)
			if err != nil {
				return err
			}
			for _, e := range slices.Backward(numbered(key, page)) {
				switch scanned++; {
				case e.Seq >= before:
				case !q.Since.IsZero() && e.Time.Before(q.Since.Add(-disorder)):
					// All earlier entries are too old as well, back to where the clock was set back.
					if before = l.state.Get().setBackFrom(q.Since, e.Seq); before == 0 {
						return nil
					}
					it.Seek([]byte(prefix + pageKey(before, 0)))
					continue pages
				case scanned > maxScan || len(entries) == q.Limit && q.matches(e):
					next = e.Seq + 1
					return nil
				case q.matches(e):
					entries = append(entries, e)
				}
			}
			it.Next()
		}
		return nil
	})
	return entries, next, err
}

// GrantsSince visits the grants whose ids are dated from a time on.
func (l *Ledger) GrantsSince(t time.Time, visit func(id string, g Grant)) error {
	return l.Grants.ScanFrom("", firstGrantID(t), func(id string, g Grant) bool {
		visit(id, g)
		return true
	})
}

// firstGrantID sorts before the ids of a time: a version 7 UUID begins with its Unix milliseconds.
func firstGrantID(t time.Time) string {
	ms := max(0, t.UnixMilli())
	return fmt.Sprintf("%08x-%04x", ms>>16, ms&0xffff)
}
