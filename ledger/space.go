package ledger

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/dgraph-io/badger/v4"
)

// ErrFull says that a write was refused to keep the disk from filling. Badger
// writes through memory maps, so a full disk would kill the process.
var ErrFull = errors.New("the disk is nearly full")

// flushRoom is the space that Badger needs to flush its memtables. A compaction also needs as much space as
// all the tables take. It copies tables before it deletes them, and a table that ends in the newest page of
// the journal overlaps all the older tables.
const flushRoom = 12 << 20

// leastRoom is what Badger needs to flush one memtable. Below it nothing is written, and no ledger opens.
const leastRoom = flushRoom / 2

// urgentRoom is the free space below which even changes that may use the reserve are refused. It is above
// leastRoom, so that the node can still start.
const urgentRoom = leastRoom + 2<<20

// deleteRoom is the free space that pruning needs. Pruning must go on when the disk is nearly full, because
// it is how a large ledger frees space again.
const deleteRoom = 64 << 20

// Space is the free space on the ledger's disk, and the part of it that the ledger keeps in reserve, in
// bytes.
type Space struct {
	Free, Reserve int64
}

// Full reports whether writes are refused.
func (s Space) Full() bool { return s.Free < s.Reserve }

func (s Space) err(dir string) error {
	return fmt.Errorf("%w: %d MiB are free in %s and the ledger keeps %d MiB in reserve; free some space, and the ledger will accept writes again", ErrFull, s.Free>>20, dir, s.Reserve>>20)
}

func freeSpace(dir string) (int64, error) {
	var fs syscall.Statfs_t
	if err := syscall.Statfs(dir, &fs); err != nil {
		return 0, fmt.Errorf("find the free space in %s: %w", dir, err)
	}
	return int64(min(fs.Bavail*uint64(fs.Bsize), 1<<62)), nil
}

// Space returns the space on the disk. If the free space cannot be read, it is reported as zero.
func (l *Ledger) Space() Space {
	free, _ := freeSpace(l.home)
	return l.spaceWith(free)
}

func (l *Ledger) spaceWith(free int64) Space {
	tables := tablesSize(l.db)
	space := Space{free, flushRoom + tables}
	if space.Full() { // what a compaction has copied so far is taken from the reserve, as meant
		space.Reserve -= min(max(0, tableFilesSize(dbDir(l.dir))-tables), tables)
	}
	return space
}

func tablesSize(db *badger.DB) (size int64) {
	for _, level := range db.Levels() {
		size += level.Size
	}
	return size
}

func tableFilesSize(dir string) (size int64) {
	files, _ := os.ReadDir(dir)
	for _, file := range files {
		if info, err := file.Info(); err == nil && filepath.Ext(file.Name()) == ".sst" {
			size += info.Size()
		}
	}
	return size
}

// Writable returns an error that wraps ErrFull if writes are being refused. Call it before an operation
// whose first step is outside the ledger, such as a request to another domain.
func (l *Ledger) Writable() error {
	if space := l.Space(); space.Full() {
		return space.err(l.dir)
	}
	return nil
}

// WritableFromReserve is Writable for a change that calls Tx.UseReserve.
func (l *Ledger) WritableFromReserve() error {
	if space := l.Space(); space.Free < urgentRoom {
		return space.err(l.dir)
	}
	return nil
}

// checkSpace refuses a change if only the reserve is left, with three exceptions. An urgent change may use
// nearly all of the reserve. A change that only deletes may use much of it. The rest of a batch may use a
// little, so that the batch is not cut in two. cut is set once a change of the batch has been refused, and
// then only its urgent changes pass.
func (l *Ledger) checkSpace(tx *Tx, cut bool) error {
	g := tx.group
	if g.space == nil {
		g.space = new(l.Space())
		l.noteSpace(*g.space)
	}
	switch space := *g.space; {
	case tx.urgent && space.Free >= urgentRoom:
		return nil
	case cut:
	case !space.Full(), g.continues && space.Free >= space.Reserve-flushRoom/2, tx.onlyDeletes() && space.Free >= min(space.Reserve/2, deleteRoom):
		return nil
	}
	return g.space.err(l.dir)
}

// noteSpace logs when writes stop and when they resume.
func (l *Ledger) noteSpace(space Space) {
	if space.Full() == l.full {
		return
	}
	if l.full = space.Full(); l.full {
		l.opts.Log.Error("the disk is nearly full, so the ledger refuses all writes except those that remove access", "cause", space.err(l.dir))
	} else {
		l.opts.Log.Info("there is room on the disk again")
	}
}

func (tx *Tx) onlyDeletes() bool {
	return len(tx.entries) == 0 && !slices.ContainsFunc(tx.writes, func(w write) bool { return w.data != nil })
}

func needRoom(dir string, room int64) error {
	free, err := freeSpace(dir)
	if space := (Space{free, room}); err == nil && space.Full() {
		return space.err(dir)
	}
	return err
}
