package nodedir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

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
	domainPEM, err := NewDomainKey()
	if err != nil {
		return "", err
	}
	grantKeys, err := NewGrantKeys()
	if err != nil {
		return "", err
	}
	for _, f := range []struct {
		name config.File
		data string
	}{
		{config.DomainKey, domainPEM},
		{config.GrantKey, grantKeys.Text()},
		{config.PolicyFile, config.StarterPolicy(cfg.Trust.Weights)},
		{config.AdminToken, NewToken() + "\n"},
		{config.ConfigFile, config.Template(values)},
	} {
		if err := createFile(dir.Path(f.name), f.data); err != nil && !errors.Is(err, fs.ErrExist) {
			return "", err
		}
	}
	return KeyOf(dir)
}

// KeyOf returns the id of the domain's key.
func KeyOf(dir config.Dir) (peer.ID, error) {
	key, err := ReadDomainKey(dir.Path(config.DomainKey))
	if err != nil {
		return "", err
	}
	return peer.IDFromPrivateKey(key)
}
