package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
)

// valueThreshold is the size from which Badger keeps a value in its value log.
const valueThreshold = 32 << 10

func dbDir(dir string) string { return filepath.Join(dir, "db") }

// badgerOptions sizes Badger for tens of megabytes of memory, not its default
// of several hundred, and turns on the syncing and checking that it leaves off.
func badgerOptions(dir string, opts Options) badger.Options {
	o := badger.DefaultOptions(dbDir(dir))
	o.TableSizeMultiplier = 1 // a table is built in memory
	return o.
		WithReadOnly(opts.readOnly).
		WithSyncWrites(true).
		WithChecksumVerificationMode(options.OnBlockRead).
		WithVerifyValueChecksum(true).
		WithMemTableSize(opts.buffer()).
		WithBaseTableSize(min(opts.buffer()/2, 2<<20)).
		WithNumLevelZeroTables(16). // users' records are spread over all of the next level, so each compaction rewrites it
		WithNumLevelZeroTablesStall(24).
		WithBaseLevelSize(10 * opts.buffer()).
		WithBlockSize(16 << 10).       // a page of the journal leaves half of a smaller block unused while a table is built
		WithValueLogFileSize(4 << 20). // the newest file is never collected, and must fit a small disk
		WithValueThreshold(opts.threshold()).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithNumCompactors(2).
		WithDetectConflicts(false).
		WithMetricsEnabled(false).
		WithLogger(badgerLog{opts.Log})
}

func openBadger(dir string, opts Options) (*badger.DB, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	if err := cmp.Or(needRoom(dir, leastRoom), removeEmptyLogs(dir), checkTables(dbDir(dir))); err != nil {
		return nil, err
	}
	// After a crash, the logs may be too large for a small memtable. Recover them with the default size first.
	if logs, _ := fs.Glob(os.DirFS(dir), "db/*.mem"); len(logs) > 0 && opts.buffer() < (Options{}).buffer() {
		db, err := openBadger(dir, Options{Log: opts.Log})
		if err != nil {
			return nil, err
		} else if err := db.Close(); err != nil {
			return nil, err
		}
	}
	db, err := badger.Open(badgerOptions(dir, opts))
	if err != nil {
		return nil, openError(dir, err)
	}
	return db, nil
}

// systemErrors are failures of the operating system, which do not mean that the data is damaged. Badger
// passes them on only as text.
var systemErrors = []syscall.Errno{
	syscall.EACCES, syscall.EPERM, syscall.EROFS, syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ENOSPC,
	syscall.EDQUOT, syscall.EIO, syscall.ENODEV, syscall.ENOLCK, syscall.ESTALE, syscall.EISDIR, syscall.ENOTDIR, syscall.ELOOP,
}

func fromSystem(err error) bool {
	return err != nil && slices.ContainsFunc(systemErrors, func(e syscall.Errno) bool { return strings.Contains(err.Error(), e.Error()) })
}

// openError says why Badger did not open, and what to do.
func openError(dir string, err error) error {
	first, _, _ := strings.Cut(err.Error(), "\n")
	switch {
	case strings.Contains(first, "Cannot acquire directory lock"):
		return ErrLocked
	case fromSystem(err):
		return fmt.Errorf("open the ledger: %s", first)
	case !soundRegistry(dir):
		return Damage{
			What:   filepath.Join(dbDir(dir), badger.KeyRegistryFileName) + " is unreadable",
			Remedy: "delete that file: it holds no data, and the node will create it again",
		}
	}
	return Damage{What: first, Remedy: "if that names a file that was put there by mistake, move it out; otherwise " + restoreRemedy}
}

func soundRegistry(dir string) bool {
	registry, err := badger.OpenKeyRegistry(badger.KeyRegistryOptions{Dir: dbDir(dir), ReadOnly: true})
	return err == nil && registry.Close() == nil
}

// logNames holds how Badger names each kind of log.
var logNames = map[string]string{".mem": "%05d.mem", ".vlog": "%06d.vlog"}

// emptyLogs lists Badger's empty log files. A crash can leave such files, and Badger refuses to open while
// they exist. emptyLogs returns an error for a foreign file that Badger would mistake for one of its logs.
func emptyLogs(dir string) (paths []string, err error) {
	entries, err := os.ReadDir(dbDir(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		path, ext := filepath.Join(dbDir(dir), entry.Name()), filepath.Ext(entry.Name())
		if logNames[ext] == "" {
			continue
		}
		info, err := os.Stat(path)
		if err != nil {
			return nil, err
		}
		number, _ := strconv.ParseUint(strings.TrimSuffix(entry.Name(), ext), 10, 32)
		switch regular := info.Mode().IsRegular(); {
		case regular && info.Size() == 0:
			paths = append(paths, path)
		case !regular || fmt.Sprintf(logNames[ext], number) != entry.Name():
			return nil, fmt.Errorf("%s does not belong to the ledger, and keeps the ledger from opening: move it out of that folder", path)
		}
	}
	return paths, err
}

// removeEmptyLogs deletes the empty log files. It holds the folder's lock while it does so, because each
// new log of a running node is empty for an instant.
func removeEmptyLogs(dir string) error {
	unlock, err := lockFolder(dir, syscall.LOCK_EX)
	if err != nil {
		return err
	}
	defer unlock()
	paths, err := emptyLogs(dir)
	for _, path := range paths {
		err = errors.Join(err, os.Remove(path))
	}
	return err
}

// lockFolder takes the lock that Badger takes, which writes nothing.
func lockFolder(dir string, how int) (unlock func(), err error) {
	folder, err := os.Open(dbDir(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return func() {}, nil
	} else if err != nil {
		return nil, err
	}
	unlock = func() { _ = syscall.Flock(int(folder.Fd()), syscall.LOCK_UN); _ = folder.Close() }
	if err = syscall.Flock(int(folder.Fd()), how|syscall.LOCK_NB); err == nil {
		return unlock, nil
	}
	unlock()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, ErrLocked
	}
	return nil, fmt.Errorf("lock %s: %w", folder.Name(), err)
}

// badgerLog passes on Badger's warnings and drops its chatter.
type badgerLog struct{ log *slog.Logger }

func (b badgerLog) Errorf(format string, args ...any) {
	b.log.Error("badger: " + strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (b badgerLog) Warningf(format string, args ...any) {
	b.log.Warn("badger: " + strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (badgerLog) Infof(string, ...any)  {}
func (badgerLog) Debugf(string, ...any) {}
