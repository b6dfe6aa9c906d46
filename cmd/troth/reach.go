package main

import (
	"cmp"
	"errors"
	"os"
	"strings"
	"sync"

	"github.com/troth-node/troth/cmd/troth/internal/login"
	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

// This file decides which node a command reaches, and how it signs in there.

// remoteURL returns the node that --node names or, unless --dir is given, TROTH_NODE.
func (c *cli) remoteURL() string {
	if c.nodeURL == "" && c.dirFlag != "" {
		return ""
	}
	return strings.TrimRight(cmp.Or(c.nodeURL, os.Getenv("TROTH_NODE")), "/")
}

func (c *cli) trustedCAs() string { return cmp.Or(c.caFile, os.Getenv("TROTH_CA_FILE")) }

func checkURL(what, url string) error {
	if !strings.HasPrefix(url, "http://") && !strings.HasPrefix(url, "https://") {
		return usage("%s takes a URL such as https://node.example.org:7401", what)
	}
	return nil
}

// remembered returns the saved login that a command uses, or nil. A folder named by --dir or TROTH_DIR takes precedence
// over a login. So does a node in the default folder, except in the commands that are meant for researchers.
func (c *cli) remembered() (*login.Login, login.Store, error) {
	url := c.remoteURL()
	inFolder := c.dirFlag != "" || os.Getenv("TROTH_DIR") != "" || !c.personal && c.dir().Has(config.ConfigFile)
	store, err := login.DefaultStore()
	if err != nil || c.tokenFile != "" || url == "" && inFolder { // without a home folder, no login is kept
		return nil, store, nil
	}
	l, err := store.Find(url)
	return l, store, err
}

// signedInUser returns the name of the user whose login a command uses, or "".
func (c *cli) signedInUser() string {
	if l, _, _ := c.remembered(); l != nil && l.Kind == contract.UserCaller { // an unreadable store is reported later, by client
		return l.Name
	}
	return ""
}

func (c *cli) readToken() (string, error) {
	token, err := client.ReadToken(c.tokenFile)
	if err == nil && token == "" {
		err = errors.New(c.tokenFile + " holds no token: put the API token in that file, on one line")
	}
	return token, err
}

func (c *cli) client() (*client.Client, error) {
	node, err := c.findNode()
	if err == nil {
		var once sync.Once
		node.OnWait(func(cause error) { once.Do(func() { c.note("Waiting for the node, because %v.", cause) }) })
	}
	return node, err
}

func (c *cli) findNode() (*client.Client, error) {
	l, store, err := c.remembered()
	if err != nil {
		return nil, err
	} else if l != nil {
		l.CAFile = cmp.Or(c.trustedCAs(), l.CAFile)
		return store.Client(*l)
	}
	var token string
	if c.tokenFile != "" {
		if token, err = c.readToken(); err != nil {
			return nil, err
		}
	}
	url := c.remoteURL()
	switch {
	case url == "" && c.personal && c.dirFlag == "" && !c.dir().Has(config.ConfigFile):
		return nil, errors.New(`you are not signed in: run "troth login URL"`)
	case url == "":
		return client.InDir(c.dir(), token)
	case checkURL("", url) != nil:
		return nil, checkURL("--node or TROTH_NODE", url)
	case token == "":
		return nil, usage("--node needs --token-file, or first \"troth login %s\"", url)
	}
	return store.Client(login.Login{URL: url, Token: token, CAFile: c.trustedCAs()})
}
