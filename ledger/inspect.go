package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/troth-node/troth/config/scratch"
)

// Inspect opens the ledger in dir without writing anything there, and passes it to look. No node may have
// the ledger open.
//
// Badger deletes files that it has no use for even in read-only mode, so it is given a temporary folder of
// symbolic links. After a crash it must write in order to recover, and is then given copies.
func Inspect(dir string, opts Options, look func(*Ledger)) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	unlock, err := lockFolder(dir, syscall.LOCK_SH)
	if err != nil {
		return err
	}
	defer unlock()
	work, remove, err := scratch.Dir("", "ledger")
	if err != nil {
		return err
	}
	defer remove()
	opts.KeepWindows = true
	if opts.readOnly, err = mirror(dir, work); err != nil {
		return err
	}
	l, err := open(work, dir, opts)
	if err == nil {
		look(l)
		err = l.Close()
	}
	original := strings.NewReplacer(work, dir).Replace
	if d, ok := errors.AsType[Damage](err); ok {
		return Damage{What: original(d.What), Remedy: original(d.Remedy)}
	} else if err != nil && strings.Contains(err.Error(), work) {
		return errors.New(original(err.Error()))
	}
	return err
}

// mirror gives a temporary folder the files of a ledger: as links if it was closed cleanly, and otherwise as copies.
func mirror(dir, work string) (linked bool, err error) {
	empty, err := emptyLogs(dir)
	if err := cmp.Or(err, os.Mkdir(dbDir(work), 0o700)); err != nil {
		return false, err
	}
	entries, err := os.ReadDir(dbDir(dir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool {
		return e.IsDir() || slices.Contains(empty, filepath.Join(dbDir(dir), e.Name()))
	})
	has := func(suffix string) bool {
		return slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return strings.HasSuffix(e.Name(), suffix) })
	}
	linked = has("MANIFEST") && !has(".mem")
	place := copyFile
	if linked {
		place = os.Symlink
	}
	for _, e := range entries {
		if err := place(filepath.Join(dbDir(dir), e.Name()), filepath.Join(dbDir(work), e.Name())); err != nil {
			return false, fmt.Errorf("the ledger was not closed cleanly, so it must be copied to $TMPDIR to be checked, and the copy failed: %w", err)
		}
	}
	if err := copyFile(headPath(dir), headPath(work)); !errors.Is(err, fs.ErrNotExist) {
		return linked, err
	}
	return linked, nil
}

func copyFile(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close())
}
