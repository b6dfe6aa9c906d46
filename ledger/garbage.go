package ledger

import (
	"cmp"
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger/v4"
)

// Badger learns that a large value has been replaced only when it compacts, and compacts only when small values have
// filled some memtables. A node that mostly stores documents would thus never give their room back. So after
// each collectEvery of large values, ballast makes up for the small ones that have not come.
const collectEvery = 32 << 20

// maxFilesCollected bounds the work at a time, for which Close waits.
const maxFilesCollected = 8

// written counts the bytes of each kind since the last ballast.
type written struct{ large, small atomic.Int64 }

func (l *Ledger) countWrite(size int) {
	if int64(size) >= l.opts.threshold() {
		l.written.large.Add(int64(size))
	} else {
		l.written.small.Add(int64(size))
	}
}

// keepCollecting collects garbage until the writer has ended.
func (l *Ledger) keepCollecting() {
	defer close(l.collected)
	for {
		select {
		case <-l.stopped:
			return
		case <-time.After(time.Second / 2):
		}
		if err := l.collectGarbage(); err != nil && !errors.Is(err, ErrClosed) && !errors.Is(err, ErrFull) {
			l.opts.Log.Warn("the room of replaced documents was not given back", "error", err)
		}
	}
}

// collectGarbage gives back the room of each file of the value log that is known to be mostly garbage.
func (l *Ledger) collectGarbage() error {
	space := l.Space()
	if space.Full() { // what is live in a file is written anew
		return nil
	}
	if l.written.large.Load() >= collectEvery {
		if err := l.writeBallast(l.ballastSize(space)); err != nil {
			return err
		}
		l.written.large.Store(0)
		l.written.small.Store(0)
	}
	var err error
	for files := 0; err == nil && files < maxFilesCollected; files++ {
		err = l.db.RunValueLogGC(0.5)
	}
	if errors.Is(err, badger.ErrNoRewrite) || errors.Is(err, badger.ErrRejected) {
		return nil
	}
	return err
}

// ballastSize is what the next compaction still waits for, as any more would stay on the disk until the one
// after. It is less, or negative, if small values come fast enough by themselves. Ballast takes room and adds
// to the reserve, so there is none if that could stop the writes before the compaction comes.
func (l *Ledger) ballastSize(space Space) int64 {
	due, buffer := int64(l.db.Opts().NumLevelZeroTables), l.opts.buffer()
	size := min((due-int64(l.db.Levels()[0].NumTables))*buffer, (due+1)*buffer-l.written.small.Load())
	if space.Free-space.Reserve < 2*size+flushRoom {
		return 0
	}
	return size
}

// writeBallast writes a little at a time, between other changes, and leaves no record behind.
func (l *Ledger) writeBallast(size int64) error {
	const keys = 96
	load := make([]byte, 1<<10) // larger ones would treble the memory that a table takes to build
	for ; size > 0; size -= int64(keys * len(load)) {
		if err := cmp.Or(l.UpdateEach(keys, func(i int, tx *Tx) error {
			l.ballast.Put(tx, strconv.Itoa(i), load)
			return nil
		})...); err != nil {
			return err
		}
	}
	return cmp.Or(l.UpdateEach(keys, func(i int, tx *Tx) error {
		l.ballast.Delete(tx, strconv.Itoa(i))
		return nil
	})...)
}
