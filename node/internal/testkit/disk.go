package testkit

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// Need runs a command that a test depends on. If it fails the test is skipped, or under CI=true fails.
func Need(t testing.TB, command ...string) {
	t.Helper()
	Long(t)
	out, err := exec.Command(command[0], command[1:]...).CombinedOutput()
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("CI needs %s: %v: %s", command[0], err, out)
	} else if err != nil {
		t.Skipf("this test needs %s: %v: %s", command[0], err, out)
	}
}

// Disk is a small file system in memory.
type Disk string

// NewDisk mounts a disk of 64 MiB until the test ends.
func NewDisk(t testing.TB) Disk {
	t.Helper()
	dir := t.TempDir()
	Need(t, "mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", dir)
	t.Cleanup(func() { Check(t, exec.Command("umount", dir).Run()) })
	return Disk(dir)
}

// Fill takes enough of the disk that a ledger refuses writes, and leaves room for small files.
func (d Disk) Fill(t testing.TB) (empty func()) {
	t.Helper()
	return d.leave(t, 10<<20)
}

// Exhaust takes so much of the disk that not even the ledger's reserve can be used.
func (d Disk) Exhaust(t testing.TB) (empty func()) {
	t.Helper()
	return d.leave(t, 3<<20)
}

func (d Disk) leave(t testing.TB, free uint64) (empty func()) {
	t.Helper()
	var room syscall.Statfs_t
	Check(t, syscall.Statfs(string(d), &room))
	filler := filepath.Join(string(d), fmt.Sprint("filler", free))
	Check(t, os.WriteFile(filler, make([]byte, room.Bavail*uint64(room.Bsize)-free), 0o600))
	return func() { Check(t, os.Remove(filler)) }
}

// Files describes every file and folder below a folder, by its path from there: its mode, its date and its content.
// It leaves out the folders that are named in except.
func Files(t testing.TB, dir string, except ...string) map[string]string {
	t.Helper()
	files := map[string]string{}
	Check(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		} else if slices.Contains(except, path) {
			return fs.SkipDir
		}
		info := Must(entry.Info())
		files[path] = fmt.Sprint(info.Mode(), info.ModTime())
		if !entry.IsDir() {
			files[path] += fmt.Sprintf(" %x", sha256.Sum256(Must(os.ReadFile(filepath.Join(dir, path)))))
		}
		return nil
	}))
	return files
}
