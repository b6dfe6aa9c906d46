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

// flushRoom is what Badger needs to flush its memtables. To compact it needs as much as its tables take: it copies
// them before it deletes them, and one table that ends in the newest page of the journal overlaps all the older ones.
const flushRoom = 12 << 20

// leastRoom is what Badger needs to flush one memtable. Below it nothing is written, and no ledger opens.
const leastRoom = flushRoom / 2

// urgentRoom is where even the changes that may use the reserve stop. It is above leastRoom, so that the node can still start.
const urgentRoom = leastRoom + 2<<20

// deleteRoom is enough to go on pruning, which is how a large ledger gets below its reserve again.
const deleteRoom = 64 << 20

// Space is the room on the ledger's disk, in bytes.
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

// Space returns the room on the disk. If that cannot be told, there is none.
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

// Writable returns an error that holds ErrFull if writes are refused. A change that
// begins outside the ledger, as at another domain, asks before it takes its first step.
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

// checkSpace refuses a change if the reserve is reached. An urgent one may use nearly all of it, one that only deletes much of it,
// and the rest of a batch a little, so that a batch is not cut in two. Once a batch has been cut, only its urgent changes pass.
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
