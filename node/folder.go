package node

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
)

// ErrExists says that Init found a node in the folder.
var ErrExists = errors.New("it already holds a node, and init never overwrites one")

// Init makes a node's folder with the given settings, and returns its key's
// id. It keeps any file that is there, so an interrupted run can be repeated.
func Init(dir config.Dir, values []config.Value) (peer.ID, error) {
	cfg, err := config.Build(values)
	if err != nil {
		return "", err
	}
	if cfg.Domain == "" {
		return "", errors.New("a node needs the name of its domain")
	}
	if dir.Has(config.ConfigFile) && dir.Has(config.DomainKey) {
		return "", fmt.Errorf("%s: %w: use another --dir, or edit %s", dir, ErrExists, dir.Path(config.ConfigFile))
	}
	if err := os.MkdirAll(string(dir), 0o700); err != nil {
		return "", err
	}
	domainPEM, err := newDomainKey()
	if err != nil {
		return "", err
	}
	grantPEM, err := newGrantKey()
	if err != nil {
		return "", err
	}
	for _, f := range []struct {
		name config.File
		data string
	}{
		{config.DomainKey, domainPEM},
		{config.GrantKey, grantPEM},
		{config.PolicyFile, config.StarterPolicy(cfg.Trust.Weights)},
		{config.AdminToken, newToken() + "\n"},
		{config.ConfigFile, config.Template(values)},
	} {
		if err := createFile(dir.Path(f.name), f.data); err != nil && !errors.Is(err, fs.ErrExist) {
			return "", err
		}
	}
	key, err := readDomainKey(dir.Path(config.DomainKey))
	if err != nil {
		return "", err
	}
	return peer.IDFromPrivateKey(key)
}

// createFile makes a file of mode 0600, whole or not at all, and fails if it exists.
func createFile(path, data string) error { return placeFile(path, os.Link, writing(data)) }

// replaceFile is createFile for a file that may exist.
func replaceFile(path, data string) error { return placeFile(path, os.Rename, writing(data)) }

func writing(data string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, data)
		return err
	}
}

func placeFile(path string, place func(from, to string) error, fill func(io.Writer) error) error {
	draft, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := errors.Join(fill(draft), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := place(draft.Name(), path); err != nil {
		return err
	}
	return syncDir(filepath.Dir(path))
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
