package ledger

import (
	"cmp"
	"errors"

	"github.com/dgraph-io/badger/v4"
)

// Badger frees the space of a replaced value only after a compaction has seen both versions, and it
// compacts only after 64 MiB of small values have been written. Documents go to the value log and do not
// count towards that, so a small disk would fill first. The ledger therefore forces a compaction after
// every compactEvery bytes of documents, and whenever the writes since the last compaction exceed half of
// the free space above the reserve.
const compactEvery = 32 << 20

// maxFilesCollected bounds the work of one collection, because writes wait for it.
const maxFilesCollected = 32

// collectGarbage frees the space of replaced records, if that is due. The writer calls it between commits.
// It also runs while writes are refused, as long as most of the reserve is still free for the compaction to
// use.
func (l *Ledger) collectGarbage(space Space) {
	due := l.writtenLarge >= compactEvery || l.written > 0 && 2*l.written > space.Free-space.Reserve
	if !due || space.Free < space.Reserve-flushRoom/2 {
		return
	}
	l.written, l.writtenLarge = 0, 0
	err := l.compact()
	for files := 0; err == nil && files < maxFilesCollected; files++ {
		err = l.db.RunValueLogGC(0.5)
	}
	if err != nil && !errors.Is(err, badger.ErrNoRewrite) {
		l.opts.Log.Warn("the ledger could not free the disk space of replaced records", "error", err)
	}
}

// compact makes Badger flush its memtables and compact its first level. The only call that does both is
// DropPrefix, which needs a key to drop. An older release wrote padding under the same prefix, so any that
// a crash left behind is dropped too.
func (l *Ledger) compact() error {
	const scratch = "ballast/"
	value, err := encode(scratch, new(true))
	return cmp.Or(err, l.db.Update(func(txn *badger.Txn) error { return txn.Set([]byte(scratch), value) }), l.db.DropPrefix([]byte(scratch)))
}
