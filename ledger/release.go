package ledger

import (
	"time"

	"github.com/dgraph-io/badger/v4"
)

// Badger maps its tables, and each page that it has read or written once would stay resident. From
// releaseFrom of tables on, they are released whenever they have changed or releaseEvery more is resident.
const releaseFrom, releaseEvery = 16 << 20, 4 << 20

// The looks come often only while something moves: a compaction reads tens of megabytes in a tenth of a second.
const leastRest, mostRest = 10 * time.Millisecond, 500 * time.Millisecond

// releaser keeps the resident part of the tables small. It works on Linux, and where it fails the process only looks larger.
type releaser struct {
	db *badger.DB
	// txn serves to pin the tables. It is never old, or Badger would keep what has been replaced since. A new
	// one waits for the commit under way, which is longest during a compaction, so the next is fetched on the side.
	txn  *badger.Txn
	next chan *badger.Txn
	// size is that of the tables at the last release, and least the least that has been resident since.
	size, least int64
	resident    int64 // at the last look
}

// keepReleasing runs a releaser until stop is called.
func keepReleasing(db *badger.DB) (stop func()) {
	r := &releaser{db: db, next: make(chan *badger.Txn, 1)}
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for rest := leastRest; ; {
			rest = r.look(rest)
			select {
			case <-stopping:
				r.dropTxn()
				return
			case <-time.After(rest):
			}
		}
	}()
	return func() { close(stopping); <-stopped }
}

// look releases the tables if that is due, and returns the time until the next look.
func (r *releaser) look(rested time.Duration) (rest time.Duration) {
	rest = min(2*rested, mostRest)
	if size := tablesSize(r.db); size >= releaseFrom {
		r.renewTxn()
		resident := residentFiles()
		if resident != r.resident {
			rest = min(leastRest*time.Duration(1+size>>28), mostRest) // a release takes longer the more tables there are
		}
		if size != r.size || resident >= r.least+releaseEvery {
			r.release()
			r.size, r.least = size, residentFiles()
		}
		r.resident, r.least = resident, min(r.least, resident)
	}
	if rest > mostRest/4 {
		r.dropTxn()
	}
	return rest
}

// renewTxn waits only if there is no txn yet.
func (r *releaser) renewTxn() {
	switch {
	case r.txn == nil:
		r.txn = r.db.NewTransaction(false)
	case len(r.next) > 0:
		r.txn.Discard()
		r.txn = <-r.next
	default:
		return
	}
	go func() { r.next <- r.db.NewTransaction(false) }()
}

func (r *releaser) dropTxn() {
	if r.txn != nil {
		r.txn.Discard()
		(<-r.next).Discard()
		r.txn = nil
	}
}

// release unmaps the pages of the tables that it can pin. What a compaction is still writing cannot be
// pinned, and may be as large as the journal, so that is paged out.
func (r *releaser) release() {
	existed, pinned := map[uint64]bool{}, map[uint64]bool{}
	for _, t := range r.db.Tables() {
		existed[t.ID] = true
	}
	// An iterator keeps the tables that exist when it is made from being unmapped, so that their addresses stay theirs.
	pin := r.txn.NewIterator(badger.IteratorOptions{})
	defer pin.Close()
	for _, t := range r.db.Tables() {
		pinned[t.ID] = existed[t.ID]
	}
	for _, m := range tableMappings(r.db.Opts().Dir) {
		if pinned[m.table] {
			m.leaveToCache()
		} else {
			m.pageOut()
		}
	}
}

func tablesSize(db *badger.DB) (size int64) {
	for _, level := range db.Levels() {
		size += level.Size
	}
	return size
}
