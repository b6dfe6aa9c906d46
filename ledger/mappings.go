package ledger

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/dgraph-io/badger/v4/table"
	"golang.org/x/sys/unix"
)

// mapping is where one of Badger's tables lies in memory.
type mapping struct {
	table      uint64
	from, size uintptr
}

// tableMappings returns those of the tables in a folder, or none if the system does not tell.
func tableMappings(dir string) (found []mapping) {
	dir, _ = filepath.Abs(dir)
	dir, _ = filepath.EvalSymlinks(dir)
	text, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(text)) {
		path := strings.TrimSpace(line[max(0, strings.IndexByte(line, '/')):])
		if filepath.Dir(path) != dir {
			continue
		}
		var from, to uintptr
		id, isTable := table.ParseFileID(path)
		if _, err := fmt.Sscanf(line, "%x-%x rw-s", &from, &to); isTable && err == nil {
			found = append(found, mapping{id, from, to - from})
		}
	}
	return found
}

// leaveToCache gives the pages to the system's cache, from which they come back when they are
// needed. The table must be pinned: this would wipe whatever else had come to lie at its address.
func (m mapping) leaveToCache() { m.advise(unix.MADV_DONTNEED) }

// pageOut is harmless at any address, but the pages must then be read from the disk.
func (m mapping) pageOut() {
	const linuxPageOut = 21
	m.advise(linuxPageOut)
}

// advise keeps its processor. Among busy compactors it would otherwise wait for its turn after each table.
func (m mapping) advise(advice uintptr) {
	_, _, _ = unix.RawSyscall(unix.SYS_MADVISE, m.from, m.size, advice)
}

// residentFiles returns how many bytes of mapped files the process holds, or 0 if the system does not tell.
func residentFiles() int64 {
	var total, resident, shared int64
	text, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Sscan(string(text), &total, &resident, &shared)
	return shared * int64(os.Getpagesize())
}
