package ledger

import (
	"cmp"
	"errors"

	"github.com/dgraph-io/badger/v4"
)

// Badger gives back the room of a replaced value only after a compaction has seen both versions, and it compacts
// only once 64 MiB of small values have come. Documents go to its value log and do not count toward that, and a small
// disk is full long before. So the ledger forces a compaction after each compactEvery bytes of documents,
// and whenever the writes since the last one have taken a good part of the room that is left.
const compactEvery = 32 << 20

// maxFilesCollected bounds the work of one collection, because writes wait for it.
const maxFilesCollected = 32

// collectGarbage is called by the writer between commits. It gives back the room of replaced records if that is due.
// It also does so while writes are refused, as long as the reserve is nearly whole, because that is the room that it needs.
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

// compact makes Badger flush its memtables and compact its first level. Its only call that does both is DropPrefix,
// which needs a key to drop. The release 13e8461 wrote padding under this prefix, which goes too if a crash has left any.
func (l *Ledger) compact() error {
	const scratch = "ballast/"
	value, err := encode(scratch, new(true))
	return cmp.Or(err, l.db.Update(func(txn *badger.Txn) error { return txn.Set([]byte(scratch), value) }), l.db.DropPrefix([]byte(scratch)))
}
