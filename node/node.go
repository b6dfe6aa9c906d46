// Package node runs one domain. Open wires the parts in node/internal, and a Node offers
// them to programs; docs/architecture.md shows how data flows between them.
package node

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/ratelimit"
)

// ErrDiskFull is in the error of a write that was refused for want of room.
var ErrDiskFull = ledger.ErrFull

// Clock is where a node gets the time.
type Clock interface {
	// Now returns the date and time.
	Now() time.Time
	// Uptime grows as time passes, from any start, and does not move when the clock is set.
	Uptime() time.Duration
}

// Options are what a node is opened with.
type Options struct {
	Dir    config.Dir
	Config config.Config
	// Overrides are the values that Config has beside those of config.yaml.
	Overrides []config.Value
	Log       *slog.Logger
	// LogLevel, if it is set, is moved to log.level by a reload.
	LogLevel *slog.LevelVar
	Version  string
	// Clock is the machine's if it is left out.
	Clock Clock
}

// Node is a running node.
type Node struct {
	Members  *Members
	Trust    *Trust
	Policy   *Policy
	Users    *Users
	Guests   *Guests
	Services *Services
	Grants   *Grants
	Gate     *Gate
	Feedback *Feedback
	Ingest   *Ingest
	Usage    *Usage
	Journal  *Journal
	Tokens   *Tokens

	opts    *Options
	parts   *parts
	started time.Time
	by      ledger.Actor
}

// Open starts the node of a folder that Init has made.
func Open(opts Options) (*Node, error) {
	if opts.Clock == nil {
		opts.Clock = clock.Machine{}
	}
	p := &parts{clock: clock.New(opts.Clock, opts.Config.Trust.Window)}
	var err error
	p.ledger, err = ledger.Open(opts.Dir.Path(config.LedgerDir), ledger.Options{
		Params: opts.Config.Trust, OwnWeights: opts.Config.OwnWeights, BufferMB: opts.Config.Ledger.BufferMB, Log: opts.Log, Clock: p.clock,
	})
	if errors.Is(err, ledger.ErrLocked) {
		return nil, fmt.Errorf("a node is already running in %s: check it with \"troth status --dir %[1]s\", or stop it first", opts.Dir)
	} else if err != nil {
		return nil, err
	}
	if err := p.open(opts); err != nil {
		return nil, errors.Join(err, p.ledger.Close())
	}
	if err := p.start(); err != nil {
		return nil, errors.Join(err, p.ledger.Close())
	}
	return (&Node{opts: &opts, parts: p, started: p.clock.Now()}).As(operator), nil
}

var operator = contract.Caller{Kind: contract.AdminCaller}

// As returns the same node, with a caller in place of the operator as the actor that the log names.
// It gives and takes no rights. An operation that is handed a caller names that one.
func (n *Node) As(caller contract.Caller) *Node {
	p, by := n.parts, directory.ActorOf(caller)
	return &Node{
		Members:  &Members{by: by, federation: p.federation, reputation: p.reputation},
		Trust:    &Trust{by: by, reputation: p.reputation},
		Policy:   &Policy{by: by, policy: p.policy},
		Users:    &Users{by: by, users: p.users},
		Guests:   &Guests{by: by, guests: p.guests, visitors: p.access.Visitors},
		Services: &Services{finder: p.access.Finder, probes: p.probes},
		Usage:    &Usage{meter: p.meter},
		Grants:   &Grants{Keys: &GrantKeys{keys: p.access.Keys}, grants: p.access.Grants},
		Gate:     &Gate{gate: p.access.Gate},
		Feedback: &Feedback{by: by, feedback: p.ratings, retractor: p.retractor},
		Ingest:   &Ingest{by: by, ingest: p.ingest},
		Journal:  &Journal{journal: p.journal},
		Tokens:   &Tokens{by: by, tokens: p.tokens},
		opts:     n.opts, parts: p, started: n.started, by: by,
	}
}

// Config returns the settings in force.
func (n *Node) Config() config.Config { return n.parts.reloader.Settings() }

// Now returns the time on the node's clock.
func (n *Node) Now() time.Time { return n.parts.clock.Now() }

// ChargeRequest counts one request against the rate limit of its caller, if that is a user. Past the limit it returns a
// *contract.Error with RetryAfter set. The HTTP API calls it; the other methods of a Node limit nothing but renewals.
func (n *Node) ChargeRequest(caller contract.Caller) error {
	if caller.Kind != contract.UserCaller {
		return nil
	}
	return n.parts.limits.Charge(caller.Name, ratelimit.Requests)
}

// Close stops the node. All that it has acknowledged is on disk before.
func (n *Node) Close() error { return n.parts.close() }
