package node

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/libp2p/go-libp2p/core/crypto"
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
	_, domainKey, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return "", err
	}
	domainPEM, err := encodeKey(domainKey)
	if err != nil {
		return "", err
	}
	for _, f := range []struct {
		name config.File
		data string
	}{
		{config.DomainKey, domainPEM},
		{config.AdminToken, newToken() + "\n"},
		{config.ConfigFile, config.Template(values)},
	} {
		if err := createFile(dir.Path(f.name), f.data); err != nil && !errors.Is(err, fs.ErrExist) {
			return "", err
		}
	}
	key, err := readDomainKey(dir)
	if err != nil {
		return "", err
	}
	return peer.IDFromPrivateKey(key)
}

// createFile makes a file of mode 0600, whole or not at all, and fails if it exists.
func createFile(path, data string) error { return placeFile(path, data, os.Link) }

func placeFile(path, data string, place func(from, to string) error) error {
	draft, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = draft.WriteString(data)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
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

func encodeKey[K ed25519.PrivateKey](key K) (string, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})), err
}

// readKey reads a PKCS #8 key in PEM form.
func readKey[K ed25519.PrivateKey](path string) (key K, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return key, err
	}
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(K); ok {
			return key, nil
		}
	}
	return key, fmt.Errorf("%s is damaged, or holds the wrong kind of key: put it back from a backup", path)
}

func readDomainKey(dir config.Dir) (crypto.PrivKey, error) {
	key, err := readKey[ed25519.PrivateKey](dir.Path(config.DomainKey))
	if err != nil {
		return nil, err
	}
	return crypto.UnmarshalEd25519PrivateKey(key)
}
