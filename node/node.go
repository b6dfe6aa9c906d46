// Package node is one domain's use cases. A Node is a set of parts, each with
// one job; docs/architecture.md shows how data flows between them.
package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/oidc"
	"github.com/troth-node/troth/node/mesh"
)

// ErrDiskFull is in the error of a write that was refused for want of room.
var ErrDiskFull = ledger.ErrFull

// Options are what a node is opened with.
type Options struct {
	Dir    config.Dir
	Config config.Config
	// Overrides are the values that Config has beside those of config.yaml.
	Overrides []config.Value
	Log       *slog.Logger
	Version   string
}

// Node is a running node.
type Node struct {
	Members  *Members
	Trust    *Trust
	Policy   *Policy
	Users    *Users
	Services *Services
	Grants   *Grants
	Gate     *Gate
	Feedback *Feedback
	Ingest   *Ingest
	Journal  *Journal
	Tokens   *Tokens

	*core
	publisher *publisher
	catchUp   *catchUp
	accounts  *accounts
	live      *liveGrants
	courier   *courier
}

// Open starts the node of a folder that Init has made.
func Open(opts Options) (*Node, error) {
	c, err := openCore(opts)
	if err != nil {
		return nil, err
	}
	n := &Node{core: c}
	if err := n.start(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func openCore(opts Options) (*core, error) {
	l, err := ledger.Open(opts.Dir.Path(config.LedgerDir), ledger.Options{Params: opts.Config.Trust, BufferMB: opts.Config.Ledger.BufferMB, Log: opts.Log})
	if errors.Is(err, ledger.ErrLocked) {
		return nil, fmt.Errorf("a node is already running in %s: ask it with \"troth status --dir %[1]s\", or stop it first", opts.Dir)
	} else if err != nil {
		return nil, err
	}
	c := &core{
		opts: opts, cfg: opts.Config, log: opts.Log, ledger: l, started: time.Now(),
		viewDue: newSignal(), publishDue: newSignal(), followDue: newSignal(), catchUpDue: newSignal(),
	}
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.archive = newArchive(c)
	return c, nil
}

// wire makes the parts, and hands each the others that it needs.
func (n *Node) wire() {
	c := n.core
	n.publisher = &publisher{core: c}
	n.Members = &Members{core: c, publisher: n.publisher}
	n.catchUp = &catchUp{core: c, members: n.Members}
	n.Trust = &Trust{core: c, history: &history{core: c}}
	if n.Tokens = (&Tokens{core: c}); c.cfg.OIDC.Issuer != "" {
		n.Tokens.provider = oidc.New(c.cfg.OIDC, c.log)
	}
	decide := decider{c, n.Trust}
	n.courier = &courier{core: c, members: n.Members, due: newSignal(), rounds: map[string]*round{}}
	n.live = &liveGrants{core: c, decider: decide, courier: n.courier, due: newSignal(), held: map[holder]int{}}
	n.Members.catchUp, n.Members.live, c.archive.members = n.catchUp, n.live, n.Members
	n.accounts = &accounts{c, n.live, n.Trust}
	n.Policy = &Policy{c, n.accounts, n.Tokens}
	n.Users = &Users{c, n.accounts, n.Tokens}
	n.Services = &Services{c, decide, n.Members}
	n.Grants = &Grants{core: c, Keys: &GrantKeys{core: c}, decider: decide, live: n.live, members: n.Members}
	n.Gate = &Gate{c, decide, n.Grants.Keys, n.live}
	n.Feedback = &Feedback{c, n.accounts, n.live, n.courier}
	n.Ingest = &Ingest{c, n.Users, n.Feedback}
	n.Journal = &Journal{c, n.courier, n.Trust}
}

func (n *Node) start() error {
	c := n.core
	n.wire()
	for _, load := range []func() error{
		n.Members.load, c.archive.load, n.Tokens.load, n.Policy.load, n.Grants.Keys.load, n.live.load, n.courier.load, n.Trust.history.load, n.Trust.refresh,
	} {
		if err := load(); err != nil {
			return err
		}
	}
	m, err := mesh.Listen(c.identity.Load().key, c.cfg.Mesh, c.log)
	if err != nil {
		return err
	}
	c.links.Store(m)
	if err := c.mesh().Start(peers{n}); err != nil {
		return err
	}
	c.followDue.raise()
	c.publishDue.raise()
	for _, loop := range []func(){n.Members.run, n.Trust.run, n.Trust.history.run, n.publisher.run, n.catchUp.run, n.accounts.run, n.live.run, n.courier.run, c.upkeep} {
		c.loops.Go(loop)
	}
	return nil
}

// Config returns the node's settings.
func (n *Node) Config() config.Config { return n.cfg }

// Close stops the node. All that it has acknowledged is on disk before.
func (n *Node) Close() error {
	n.stop()
	n.loops.Wait()
	n.keyUse.Lock()
	defer n.keyUse.Unlock()
	var err error
	if n.mesh() != nil {
		err = n.mesh().Close()
	}
	return errors.Join(err, n.ledger.Close())
}
