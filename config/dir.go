package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Dir is a node's folder.
type Dir string

// File is the name of a file in a node's folder.
type File string

// The contents of a node's folder.
const (
	ConfigFile File = "config.yaml"
	DomainKey  File = "domain.key"
	GrantKey   File = "grant.key"
	PolicyFile File = "policy.yaml"
	AdminToken File = "admin.token"
	// AddressFile holds the URL of the running node's API and, on a second line, the path of its certificate.
	AddressFile File = "api.url"
	LedgerDir   File = "ledger"
	// RestoredFile holds the date of the backup from which the folder was restored, until the node has started.
	RestoredFile File = "restored"
)

// Path returns the path of a file in the folder.
func (d Dir) Path(f File) string { return filepath.Join(string(d), string(f)) }

// Resolve returns the path that a setting names. A relative path is relative to the node's folder.
func (d Dir) Resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(string(d), path)
}

// Has reports whether the folder holds a file.
func (d Dir) Has(f File) bool {
	_, err := os.Lstat(d.Path(f))
	return err == nil
}

// Load reads the folder's config.yaml and applies the overrides.
func (d Dir) Load(overrides []Value) (Config, error) {
	values, err := FromFile(d.Path(ConfigFile))
	if errors.Is(err, fs.ErrNotExist) {
		return Config{}, fmt.Errorf("%s holds no node: make one with \"troth init --dir %[1]s --domain NAME\"", d)
	} else if err != nil {
		return Config{}, err
	}
	c, err := Build(append(values, overrides...))
	if err == nil && c.Domain == "" {
		err = fmt.Errorf("%s: the setting \"domain\" is missing: add a line such as \"domain: example.org\"", d.Path(ConfigFile))
	}
	return c, err
}
