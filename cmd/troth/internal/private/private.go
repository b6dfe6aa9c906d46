// Package private keeps files that only their owner may read.
package private

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"

	"github.com/troth-node/troth/config/scratch"
)

// Lock keeps other processes from the file at a path, and makes its folder. Unless it is to wait, it fails if another has the lock.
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

// Write replaces a file whole, with one of mode 0600, and returns once that is on disk.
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
