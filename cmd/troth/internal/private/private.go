// Package private writes files that only their owner may read, such as tokens and saved logins.
// [Write] replaces such a file atomically, and [Lock] lets processes take turns at changing one.
package private

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"

	"github.com/troth-node/troth/config/scratch"
)

// Lock takes an exclusive lock for the file at path, and creates its folder if necessary.
// If another process holds the lock, Lock waits if wait is true, and otherwise fails.
func Lock(path string, wait bool) (unlock func(), err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path+".lock", os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	how := syscall.LOCK_EX
	if !wait {
		how |= syscall.LOCK_NB
	}
	if err := syscall.Flock(int(file.Fd()), how); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() { _ = file.Close() }, nil // nothing was written to it
}

// Write atomically replaces a file with one of mode 0600, and returns once the new file is on disk.
func Write(path string, data []byte) error {
	file, err := scratch.File(filepath.Dir(path), "draft")
	if err != nil {
		return err
	}
	defer file.Close()
	defer os.Remove(file.Name())
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
