// Package nodedir manages a node's folder: its keys, its settings files and its backups.
//
// [Init] creates a folder, and [Restore] creates one from a backup. A running node holds a [Folder], through
// which it makes each [Change] that affects both a file and the ledger, such as a new key or policy. After a
// crash, such a change has either happened completely or not at all.
package nodedir

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"syscall"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/config/scratch"
	"github.com/troth-node/troth/ledger"
)

// Folder is the folder of a running node.
type Folder struct {
	config.Dir
	ledger *ledger.Ledger
	log    *slog.Logger
	// changing is held while the files and the ledger may disagree.
	changing sync.Mutex
}

// Open returns the folder of a node, after finishing any change of files that a crash interrupted.
func Open(dir config.Dir, l *ledger.Ledger, log *slog.Logger) (*Folder, error) {
	f := &Folder{Dir: dir, ledger: l, log: log}
	if owner, err := Owner(dir); err == nil && owner != os.Geteuid() && os.Geteuid() == 0 {
		log.Warn("the node is running as root in another user's folder, and will create files that the owner cannot use; run it as the folder's owner", "owner", owner)
	}
	return f, f.finish()
}

// Tidy removes the temporary files of changes that were never committed. Call it only after the keys have been
// read, because loading a key may promote a file that Tidy would remove.
func (f *Folder) Tidy() {
	f.changing.Lock()
	defer f.changing.Unlock()
	scratch.Sweep(string(f.Dir), draftKind)
	for _, name := range []config.File{config.DomainKey, config.GrantKey, config.PolicyFile, config.AdminToken} {
		_, _ = os.Remove(f.Path(Next(name))), os.Remove(f.Path(name+probeSuffix)) // mostly there is neither
	}
	_ = os.RemoveAll(f.Resolve(restoreDraft))
}

// Change is new text for some files, and the change of the ledger that goes with it.
type Change struct {
	Files  map[config.File]string
	Record func(*ledger.Tx) error
	// UseReserve lets the change be made on a disk that is nearly full. See ledger.Tx.UseReserve.
	UseReserve bool
}

// By returns an empty change that names an actor. When it is combined with other changes by And, their log
// entries name that actor.
func By(actor ledger.Actor) Change {
	return Change{Record: func(tx *ledger.Tx) error {
		tx.Act(actor)
		return nil
	}}
}

// And returns a change that makes both.
func (c Change) And(other Change) Change {
	both := Change{UseReserve: c.UseReserve || other.UseReserve, Files: map[config.File]string{}, Record: func(tx *ledger.Tx) error {
		return errors.Join(c.record(tx), other.record(tx))
	}}
	for _, files := range []map[config.File]string{c.Files, other.Files} {
		for name, text := range files {
			both.Files[name] = text
		}
	}
	return both
}

func (c Change) record(tx *ledger.Tx) error {
	if c.UseReserve {
		tx.UseReserve()
	}
	if c.Record == nil {
		return nil
	}
	return c.Record(tx)
}

// Next returns the name of the temporary file that holds a file's new text until the change is committed.
func Next(name config.File) config.File { return name + ".next" }

// Update makes a change completely or not at all. It writes each new text to a temporary file, commits the
// text's hash to the ledger together with the rest of the change, and then renames the file into place. If the
// node crashes after the commit, Open finds the hash and finishes the renaming.
func (f *Folder) Update(c Change) error {
	if len(c.Files) == 0 {
		return f.ledger.Update(c.record)
	}
	f.changing.Lock()
	defer f.changing.Unlock()
	writable := f.ledger.Writable
	if c.UseReserve {
		writable = f.ledger.WritableFromReserve
	}
	if err := errors.Join(writable(), f.finish()); err != nil {
		return err
	}
	if err := f.commit(c); err != nil {
		for name := range c.Files {
			_ = os.Remove(f.Path(Next(name))) // a file that is left behind has no hash in the ledger, and is ignored
		}
		return err
	}
	if err := f.finish(); err != nil {
		f.log.Error("a change has taken effect, but its file could not be replaced yet; the node tries again at the next change of a file, backup or start", "error", err)
	}
	return nil
}

func (f *Folder) commit(c Change) error {
	for name, text := range c.Files {
		if err := f.checkReplaceable(name); err != nil {
			return err
		}
		if err := replaceFile(f.Path(Next(name)), text); err != nil {
			return err
		}
	}
	return f.ledger.Update(func(tx *ledger.Tx) error {
		for name, text := range c.Files {
			sum := sha256.Sum256([]byte(text))
			f.ledger.NextFiles.Put(tx, string(name), sum[:])
		}
		return c.record(tx)
	})
}

const probeSuffix = ".probe"

// checkReplaceable returns an error if a file is a mount point, as is common in containers, because such a
// file cannot be replaced by renaming. It finds that out by trying to make a hard link to the file.
func (f *Folder) checkReplaceable(name config.File) error {
	if target, err := os.Readlink(f.Path(name)); err == nil {
		f.log.Warn("a symbolic link is being replaced by a regular file; the file that it pointed to is not updated", "file", f.Path(name), "target", target)
		return nil
	}
	probe := f.Path(name + probeSuffix)
	if err := os.Link(f.Path(name), probe); errors.Is(err, syscall.EXDEV) {
		return fmt.Errorf("%s is mounted as a single file, so the node cannot replace it: mount its folder instead", f.Path(name))
	}
	_ = os.Remove(probe) // there is none if the link has failed for another cause
	return nil
}

// finish renames into place each temporary file whose hash the ledger has committed.
func (f *Folder) finish() error {
	for name, committed := range f.ledger.NextFiles.All() {
		text, err := os.ReadFile(f.Path(Next(config.File(name))))
		if sum := sha256.Sum256(text); err == nil && bytes.Equal(sum[:], committed) {
			err = f.Promote(config.File(name))
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// Promote replaces a file with the temporary file that holds its new text.
func (f *Folder) Promote(name config.File) error {
	if err := os.Rename(f.Path(Next(name)), f.Path(name)); err != nil {
		return err
	}
	return syncDir(string(f.Dir))
}
