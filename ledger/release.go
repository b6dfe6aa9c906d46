package ledger

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
	"golang.org/x/sys/unix"
)

// Badger maps its tables, and each page that it has read or written once would stay resident.
const releaseFrom = 16 << 20

// release gives disk and memory back until the ledger closes. It rests longer the more tables there are.
func (l *Ledger) release() {
	defer close(l.released)
	for rest := time.Second; ; {
		select {
		case <-l.stopped:
			return
		case <-time.After(rest):
		}
		if err := l.collectGarbage(); err != nil && !errors.Is(err, ErrClosed) && !errors.Is(err, ErrFull) {
			l.opts.Log.Warn("the room of replaced documents was not given back", "error", err)
		}
		start := time.Now()
		l.releaseTables()
		rest = min(max(time.Second/2, 20*time.Since(start)), 5*time.Second)
	}
}

// releaseTables leaves the tables' pages to the system's cache, from which they come back
// when they are needed. It works on Linux, and if it fails the process only looks larger.
func (l *Ledger) releaseTables() {
	before, size := l.db.Tables(), 0
	for _, t := range before {
		size += int(t.OnDiskSize)
	}
	dir, err := filepath.Abs(l.db.Opts().Dir)
	if size < releaseFrom || err != nil {
		return
	}
	// An iterator keeps the tables that exist when it is made from being unmapped, so that their addresses stay theirs.
	txn := l.db.NewTransaction(false)
	defer txn.Discard()
	pin := txn.NewIterator(badger.IteratorOptions{})
	defer pin.Close()
	dir, _ = filepath.EvalSymlinks(dir)
	existed, pinned := map[uint64]bool{}, map[string]bool{}
	for _, t := range before {
		existed[t.ID] = true
	}
	for _, t := range l.db.Tables() {
		pinned[table.NewFilename(t.ID, dir)] = existed[t.ID]
	}
	mappings, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(mappings)) {
		var from, to uintptr
		if at := strings.IndexByte(line, '/'); at > 0 && pinned[strings.TrimSpace(line[at:])] {
			if _, err := fmt.Sscanf(line, "%x-%x rw-s", &from, &to); err == nil {
				_, _, _ = unix.Syscall(unix.SYS_MADVISE, from, to-from, unix.MADV_DONTNEED)
			}
		}
	}
}
