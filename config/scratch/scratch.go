// Package scratch makes temporary files and folders that do not pile up when processes are killed.
//
// [File] and [Dir] lock what they create for as long as the process has it open. Before they create
// anything, they remove the unlocked files of the same kind from the same folder, which a killed process
// must have left.
package scratch

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
)

// prefixOf begins the names of one kind. It holds the machine's name, since a lock on a shared file system may not be seen from other machines.
func prefixOf(kind string) string {
	machine, _ := os.Hostname()
	return ".troth-" + kind + "-" + strings.ReplaceAll(machine, "/", "") + "-"
}

// File makes a file of mode 0600 in a folder, which is the system's temporary one if it is "". Rename or remove the file before closing it.
func File(folder, kind string) (*os.File, error) {
	return create(folder, kind, os.CreateTemp)
}

// Dir makes a folder of mode 0700 within another, as File does, and returns the function that removes it with all that it holds.
func Dir(folder, kind string) (path string, remove func(), err error) {
	dir, err := create(folder, kind, func(folder, prefix string) (*os.File, error) {
		path, err := os.MkdirTemp(folder, prefix)
		if err != nil {
			return nil, err
		}
		return os.Open(path)
	})
	if err != nil {
		return "", nil, err
	}
	return dir.Name(), func() { _, _ = os.RemoveAll(dir.Name()), dir.Close() }, nil // what stays is swept later
}

// create tries again if another process has swept the new file away before it was locked.
func create(folder, kind string, open func(folder, prefix string) (*os.File, error)) (f *os.File, err error) {
	const tries = 10
	if folder == "" {
		folder = os.TempDir()
	}
	sweep(folder, regexp.QuoteMeta(prefixOf(kind)))
	for range tries {
		if f, err = open(folder, prefixOf(kind)); err == nil {
			_ = syscall.Flock(int(f.Fd()), syscall.LOCK_EX) // where there are no locks, nothing is swept either
			if _, err = os.Lstat(f.Name()); err == nil {
				return f, nil
			}
			_ = f.Close() // nothing was written
		}
		if !errors.Is(err, os.ErrNotExist) {
			break
		}
	}
	return nil, fmt.Errorf("make a temporary file in %s: %w", folder, err)
}

// Sweep removes the files of one kind that killed processes have left, whichever machine they ran on. Use
// it only on a folder that one machine uses at a time.
func Sweep(folder, kind string) { sweep(folder, regexp.QuoteMeta(".troth-"+kind+"-")+".*-") }

// InUse returns this user's files and folders of one kind that are in use on this machine.
func InUse(folder, kind string) []string {
	return sweep(cmp.Or(folder, os.TempDir()), regexp.QuoteMeta(prefixOf(kind)))
}

// sweep removes the unlocked files whose names are the pattern followed by a number, and returns the paths
// of the locked ones.
func sweep(folder, pattern string) (locked []string) {
	ours := regexp.MustCompile("^" + pattern + `\d+$`)
	entries, _ := os.ReadDir(folder) // a folder that cannot be read is left as it is
	for _, e := range entries {
		if path := filepath.Join(folder, e.Name()); ours.MatchString(e.Name()) && removeUnlessLocked(path) {
			locked = append(locked, path)
		}
	}
	return locked
}

// removeUnlessLocked follows no link and touches nothing of another user's, since anyone can write to the system's temporary folder.
func removeUnlessLocked(path string) (locked bool) {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer f.Close()
	if info, err := f.Stat(); err != nil || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
		return false
	}
	if locked = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil; !locked {
		_ = os.RemoveAll(path) // the next sweep tries again
	}
	return locked
}
