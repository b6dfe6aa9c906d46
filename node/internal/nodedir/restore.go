package nodedir

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
)

// Restore makes a node's folder from a backup, and returns the domain's name.
// The folder must be empty or new, and stays so if anything fails.
func Restore(dir config.Dir, backup io.ReadSeeker) (string, error) {
	entries, _ := os.ReadDir(string(dir))
	if slices.ContainsFunc(entries, func(e os.DirEntry) bool { return e.Name() != "lost+found" }) {
		return "", fmt.Errorf("%s is not empty: move it aside, or restore into another --dir", dir)
	}
	if err := readBackup(backup, func(backupFile) error { return nil }); err != nil {
		return "", err
	}
	if _, err := backup.Seek(0, io.SeekStart); err != nil {
		return "", err
	}
	if err := os.MkdirAll(string(dir), 0o700); err != nil {
		return "", err
	}
	draft, err := os.MkdirTemp(string(dir), ".restore-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(draft)
	if err := unpack(config.Dir(draft), backup); err != nil {
		return "", err
	}
	cfg, err := config.Dir(draft).Load(nil)
	if err != nil {
		return "", err
	}
	if entries, err = os.ReadDir(draft); err != nil {
		return "", err
	}
	// config.yaml goes last: without it no node starts on a folder that is half restored.
	for _, e := range entries {
		if e.Name() != string(config.ConfigFile) {
			err = errors.Join(err, os.Rename(filepath.Join(draft, e.Name()), dir.Resolve(e.Name())))
		}
	}
	if err != nil {
		return "", err
	}
	return cfg.Domain, cmp.Or(os.Rename(config.Dir(draft).Path(config.ConfigFile), dir.Path(config.ConfigFile)), syncDir(string(dir)))
}

func unpack(dir config.Dir, backup io.Reader) error {
	dump, parts := io.Pipe()
	loaded := make(chan error, 1)
	go func() {
		err := ledger.Load(dir.Path(config.LedgerDir), dump, slog.New(slog.DiscardHandler))
		dump.CloseWithError(err)
		loaded <- err
	}()
	err := readBackup(backup, func(f backupFile) error {
		if f.name == dumpName {
			_, err := parts.Write(f.data)
			return err
		}
		path := dir.Resolve(f.name)
		return cmp.Or(os.MkdirAll(filepath.Dir(path), 0o700), createFile(path, string(f.data)))
	})
	parts.CloseWithError(err)
	return cmp.Or(err, <-loaded)
}
