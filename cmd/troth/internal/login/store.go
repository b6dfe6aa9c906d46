// Package login saves how a user has signed in at each node, for "troth login" and the commands that follow it.
//
// A [Login] holds a node's URL and one credential: a troth token, the path of a certificate, or a [Session] at an
// OpenID provider, which [ByDevice] starts. A [Store] is the file that holds the logins. [Store.Client] returns
// a client that uses a login, and that refreshes a session's tokens when they are about to expire.
package login

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/troth-node/troth/cmd/troth/internal/private"
	"github.com/troth-node/troth/node/contract"
)

// Login is how to sign in at one node. It has one of Token, Certificate and OIDC. Its tags are the stored format.
type Login struct {
	URL    string `json:"url"`
	CAFile string `json:"ca_file,omitempty"`
	// Kind and Name are the identity that the node reported at sign-in.
	Kind contract.CallerKind `json:"kind"`
	Name string              `json:"name"`

	Token string `json:"token,omitempty"`
	// Certificate and Key are paths, so that a new proxy in the same place is used.
	Certificate string   `json:"certificate,omitempty"`
	Key         string   `json:"key,omitempty"`
	OIDC        *Session `json:"oidc,omitempty"`
}

// Store is the path of a file of logins, the latest first.
type Store string

// DefaultStore returns the store in the user's configuration folder.
func DefaultStore() (Store, error) {
	dir, err := os.UserConfigDir()
	return Store(filepath.Join(dir, "troth", "login.json")), err
}

func (s Store) read() (logins []Login, _ error) {
	text, err := os.ReadFile(string(s))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err == nil {
		err = json.Unmarshal(text, &logins)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot be read, so remove it and sign in again: %w", s, err)
	}
	return logins, nil
}

// change edits the logins under a lock. Two processes must not refresh a session at once, because a refresh token may work only once.
func (s Store) change(edit func([]Login) ([]Login, error)) error {
	unlock, err := private.Lock(string(s), true)
	if err != nil {
		return err
	}
	defer unlock()
	logins, err := s.read()
	if err == nil {
		logins, err = edit(logins)
	}
	if err != nil {
		return err
	} else if len(logins) == 0 {
		return os.Remove(string(s))
	}
	text, err := json.MarshalIndent(logins, "", " ")
	if err != nil {
		return err
	}
	return private.Write(string(s), text)
}

func indexOf(logins []Login, url string) int {
	return slices.IndexFunc(logins, func(l Login) bool { return url == "" || l.URL == url })
}

// Find returns the login at a URL, or the latest one for "". It is nil if there is none.
func (s Store) Find(url string) (*Login, error) {
	logins, err := s.read()
	if i := indexOf(logins, url); i >= 0 {
		return &logins[i], nil
	}
	return nil, err
}

// Remember makes a login the latest.
func (s Store) Remember(l Login) error {
	return s.change(func(logins []Login) ([]Login, error) {
		return append([]Login{l}, slices.DeleteFunc(logins, func(old Login) bool { return old.URL == l.URL })...), nil
	})
}

// ErrNone says that the user has not signed in.
var ErrNone = errors.New("you are not signed in")

// Forget removes the login that Find returns.
func (s Store) Forget(url string) (forgotten Login, _ error) {
	err := s.change(func(logins []Login) ([]Login, error) {
		i := indexOf(logins, url)
		if i < 0 {
			return nil, ErrNone
		}
		forgotten = logins[i]
		return slices.Delete(logins, i, i+1), nil
	})
	return forgotten, err
}
