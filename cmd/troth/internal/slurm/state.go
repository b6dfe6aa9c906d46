package slurm

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// place is one field of one association.
type place struct {
	Association
	Field string `json:"field"`
}

func (p place) compare(other place) int {
	return cmp.Or(cmp.Compare(p.Cluster, other.Cluster), cmp.Compare(p.User, other.User), cmp.Compare(p.Account, other.Account),
		cmp.Compare(p.Partition, other.Partition), slices.Index(fields, p.Field)-slices.Index(fields, other.Field))
}

// mark says that a sync has set a field. Its tags are the stored format.
type mark struct {
	place
	// Before is the value to put back, which is empty if there was none.
	Before string `json:"before"`
	// Set holds the value that was set and, until the next one is known to have been, that one too.
	Set []string `json:"set"`
}

// state is what tells a sync's own changes from an administrator's.
type state map[place]mark

// lock keeps a second sync out.
func lock(path string) (unlock func(), err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path+".lock", os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("another sync is running with %s: %w", path, err), file.Close())
	}
	return func() { _ = file.Close() }, nil // nothing was written to it
}

func loadState(path string) (state, error) {
	s := state{}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	}
	var marks []mark
	if err := cmp.Or(err, json.Unmarshal(text, &marks)); err != nil {
		return nil, fmt.Errorf("%s, which lists what has been changed in Slurm, cannot be read: %w", path, err)
	}
	for _, m := range marks {
		s[m.place] = m
	}
	return s, nil
}

// save replaces the file whole, and returns once it is on disk.
func (s state) save(path string) error {
	marks := slices.SortedFunc(maps.Values(s), func(a, b mark) int { return a.compare(b.place) })
	text, err := json.MarshalIndent(append([]mark{}, marks...), "", " ")
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path+".new", os.O_CREATE|os.O_WRONLY|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(path+".new", path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
