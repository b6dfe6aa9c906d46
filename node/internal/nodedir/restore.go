package nodedir

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
)

// A restore unpacks into the folder restoreDraft. Before it moves anything out of there, it lists what it will move in movingList.
// Earlier releases added a number to the folder's name.
const restoreDraft, movingList = ".restore", ".moving"

var draftName = regexp.MustCompile(`^\.restore(-\d+)?$`)

// Restore makes a node's folder from a backup, and returns the domain's name. The folder must be empty
// or new, and stays so if anything fails. What a restore that was killed has left there is cleared away.
func Restore(dir config.Dir, backup io.ReadSeeker) (domain string, err error) {
	if err := readBackup(backup, func(backupFile) error { return nil }); err != nil {
		return "", err
	}
	if _, err := backup.Seek(0, io.SeekStart); err != nil {
		return "", err
	}
	if err := os.MkdirAll(string(dir), 0o700); err != nil {
		return "", err
	}
	folder, err := os.Open(string(dir))
	if err != nil {
		return "", err
	}
	defer folder.Close()
	if err := syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return "", fmt.Errorf("another restore into %s is under way", dir)
	}
	if err := clearUnfinished(dir); err != nil {
		return "", err
	}
	entries, err := os.ReadDir(string(dir))
	if err != nil || slices.ContainsFunc(entries, func(e os.DirEntry) bool { return e.Name() != "lost+found" }) {
		return "", cmp.Or(err, fmt.Errorf("%s is not empty: move it aside, or restore into another --dir", dir))
	}
	draft := config.Dir(dir.Resolve(restoreDraft))
	if domain, err = restoreThrough(draft, dir, backup); err != nil {
		return "", errors.Join(err, clearUnfinished(dir))
	}
	return domain, os.RemoveAll(string(draft))
}

func restoreThrough(draft, dir config.Dir, backup io.Reader) (string, error) {
	if err := cmp.Or(os.Mkdir(string(draft), 0o700), unpack(draft, backup)); err != nil {
		return "", err
	}
	cfg, err := draft.Load(nil)
	if err != nil {
		return "", err
	}
	entries, err := os.ReadDir(string(draft))
	var names []string
	for _, e := range entries {
		if e.Name() != string(config.ConfigFile) {
			names = append(names, e.Name())
		}
	}
	if err := cmp.Or(err, createFile(draft.Resolve(movingList), strings.Join(names, "/"))); err != nil {
		return "", err
	}
	// config.yaml goes last: without it no node starts on a folder that is half restored.
	for _, name := range append(names, string(config.ConfigFile)) {
		if err := os.Rename(draft.Resolve(name), dir.Resolve(name)); err != nil {
			return "", err
		}
	}
	return cfg.Domain, syncDir(string(dir))
}

// clearUnfinished removes what an interrupted restore left behind: its temporary folder, and the files already
// moved out of that. It does nothing in a folder that holds a node.
func clearUnfinished(dir config.Dir) error {
	entries, err := os.ReadDir(string(dir))
	if err != nil || dir.Has(config.ConfigFile) {
		return err
	}
	moved, _ := os.ReadFile(filepath.Join(string(dir), restoreDraft, movingList)) // without it nothing has been moved
	for _, e := range entries {
		if slices.Contains(strings.Split(string(moved), "/"), e.Name()) {
			err = errors.Join(err, os.RemoveAll(dir.Resolve(e.Name())))
		}
	}
	for _, e := range entries {
		if err == nil && draftName.MatchString(e.Name()) {
			err = os.RemoveAll(dir.Resolve(e.Name()))
		}
	}
	return err
}

// RestoredFrom returns the date of the backup from which a folder was restored. It reports false if the folder has no such mark.
func RestoredFrom(dir config.Dir) (taken time.Time, restored bool, err error) {
	text, err := os.ReadFile(dir.Path(config.RestoredFile))
	if errors.Is(err, fs.ErrNotExist) {
		return taken, false, nil
	} else if err != nil {
		return taken, false, err
	}
	if taken, err = time.Parse(time.RFC3339, strings.TrimSpace(string(text))); err != nil {
		return taken, false, fmt.Errorf("%s must hold a time such as 2026-12-01T09:00:00Z", dir.Path(config.RestoredFile))
	}
	return taken, true, nil
}

// ForgetRestore removes the mark that RestoredFrom reads.
func (f *Folder) ForgetRestore() error { return os.Remove(f.Path(config.RestoredFile)) }

func unpack(dir config.Dir, backup io.Reader) error {
	dump, parts := io.Pipe()
	loaded := make(chan error, 1)
	go func() {
		err := ledger.Load(dir.Path(config.LedgerDir), dump, slog.New(slog.DiscardHandler))
		dump.CloseWithError(err)
		loaded <- err
	}()
	var taken time.Time
	err := readBackup(backup, func(f backupFile) error {
		if taken = f.date; f.name == dumpName {
			_, err := parts.Write(f.data)
			return err
		}
		path := dir.Resolve(f.name)
		return cmp.Or(os.MkdirAll(filepath.Dir(path), 0o700), createFile(path, string(f.data)))
	})
	parts.CloseWithError(err)
	if taken.Nanosecond() == 0 { // earlier releases rounded the date to a second
		taken = taken.Add(time.Second)
	}
	return cmp.Or(err, <-loaded, replaceFile(dir.Path(config.RestoredFile), taken.UTC().Format(time.RFC3339Nano)+"\n"))
}
