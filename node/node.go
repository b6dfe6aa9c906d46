// Package node runs the node of one domain inside a Go program. A node grants access by role and trust,
// records ratings of use, and exchanges trust with the other domains in its federation.
//
// [Init] creates a node's folder, and [Open] starts the node. The fields of a [Node] group its operations by
// subject. The main path is to add a user with [Users], ask for a grant with [Grants], and rate the use with
// [Feedback], which moves the user's trust. [Members] joins a federation, [Trust] shows the trust in other
// domains, and [Journal] holds the log and the alerts. Requests and results are the types of package contract.
//
// A Node serves no HTTP. Package daemon runs a node together with its API, and package client calls that API
// from another process. The parts behind a Node are in node/internal, and docs/architecture.md shows how data
// flows between them.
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

// ErrDiskFull is wrapped in the error of a write that was refused because the disk is nearly full.
var ErrDiskFull = ledger.ErrFull

// Clock is where a node gets the time.
type Clock interface {
	// Now returns the date and time.
	Now() time.Time
	// Uptime grows as time passes, from any start, and does not move when the clock is set.
	Uptime() time.Duration
}

// Options configure Open. Dir, Config and Log are required.
type Options struct {
	Dir    config.Dir
	Config config.Config
	// Overrides holds the values in Config that did not come from config.yaml, such as flags. A reload applies
	// them again.
	Overrides []config.Value
	Log       *slog.Logger
	// LogLevel, if it is not nil, is set to log.level on each reload.
	LogLevel *slog.LevelVar
	Version  string
	// Clock is the source of time. If it is nil, the machine's clock is used.
	Clock Clock
}

// Node is a running node. Each field groups the operations on one subject. A Node is safe for concurrent use.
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

// Open starts the node in a folder that Init has created. The caller must Close it. Only one node can run in a
// folder at a time.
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

// As returns the same node, set up so that its log entries name caller as the actor instead of the operator.
// It does not change what is permitted. A method that takes a caller as an argument logs that caller instead.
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

// ChargeRequest counts one request against the caller's rate limit, if the caller is a user. Over the limit,
// it returns a *contract.Error with RetryAfter set. The HTTP API calls it for each request. The other methods
// of a Node apply the rate limit only to renewals.
func (n *Node) ChargeRequest(caller contract.Caller) error {
	if caller.Kind != contract.UserCaller {
		return nil
	}
	return n.parts.limits.Charge(caller.Name, ratelimit.Requests)
}

// Close stops the node. Every change that the node has acknowledged is already on disk.
func (n *Node) Close() error { return n.parts.close() }
