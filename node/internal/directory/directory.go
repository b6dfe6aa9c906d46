// Package directory keeps who and what a domain has: its policy, users, services, guests and tokens,
// and the trust that ratings give them. It owns the tables Users, Aliases, Services, Guests, Visitors and Tokens.
package directory

import (
	"log/slog"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/gridcert"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/oidc"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/internal/tally"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
)

// Config is what a Directory needs.
type Config struct {
	Settings config.Config
	Folder   *nodedir.Folder
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Log      *slog.Logger
	Params   func() trust.Params
	Book     func() *member.Book
	// Standing returns the trust in another domain. It is called on the writer, and must not block.
	Standing func(domain string) trust.Standing
	// RoleChanged is part of each change of a user's role. It may be nil.
	RoleChanged func(*ledger.Tx, contract.RoleNotice)
	// Grants is told when some grants may no longer hold. It is not called during Open.
	Grants GrantReviews
}

// GrantReviews has the grants that no longer hold ended.
type GrantReviews struct {
	// Soon and Now wake the review, within seconds or at once. They do not block.
	Soon, Now func()
	// Run returns when the review is done. If it fails it is repeated, so there is no error to pass on.
	Run func()
}

// Directory is the parts of this package, wired to each other.
type Directory struct {
	Rulebook *Rulebook
	Policy   *Policy
	Users    *Users
	Accounts *Accounts
	Services *Services
	Guests   *Guests
	Tokens   *Tokens

	reviewer *reviewer
}

// Open reads the policy and the operator's token.
func Open(cfg Config) (*Directory, error) {
	l, rulebook := cfg.Ledger, &Rulebook{ledger: cfg.Ledger}
	d := &Directory{Rulebook: rulebook}
	d.Accounts = &Accounts{
		ledger: l, clock: cfg.Clock, params: cfg.Params, standing: cfg.Standing, grants: cfg.Grants,
		roleChanged: cfg.RoleChanged, RoleChanges: tally.New(promotion, demotion, assignment),
	}
	d.Services = &Services{ledger: l, clock: cfg.Clock, params: cfg.Params, standing: cfg.Standing, rulebook: rulebook}
	d.Guests = &Guests{ledger: l, clock: cfg.Clock, params: cfg.Params, book: cfg.Book, grants: cfg.Grants}
	d.Users = &Users{ledger: l, clock: cfg.Clock, params: cfg.Params, rulebook: rulebook, accounts: d.Accounts, grants: cfg.Grants}
	d.Tokens = &Tokens{folder: cfg.Folder, ledger: l, clock: cfg.Clock, rulebook: rulebook, users: d.Users}
	d.Users.removed = d.Tokens.dropOrphans
	if cfg.Settings.OIDC.Issuer != "" {
		d.Tokens.provider = oidc.New(cfg.Settings.OIDC, cfg.Clock.Now, cfg.Log)
	}
	var err error
	if d.Tokens.certificates, err = gridcert.Open(cfg.Folder.Dir, cfg.Settings.API); err != nil {
		return nil, err
	}
	d.reviewer = &reviewer{
		clock: cfg.Clock, params: cfg.Params, rulebook: rulebook, accounts: d.Accounts, services: d.Services, guests: d.Guests, tokens: d.Tokens, grants: cfg.Grants,
		loops: pace.NewLoops(cfg.Log), due: pace.NewSignal(), period: pace.TempoOf(cfg.Settings).EpochCheck,
	}
	d.Policy = &Policy{
		enforce: cfg.Settings.Enforce, folder: cfg.Folder, ledger: l, clock: cfg.Clock, params: cfg.Params, book: cfg.Book, standing: cfg.Standing,
		rulebook: rulebook, accounts: d.Accounts, services: d.Services, tokens: d.Tokens, reviewer: d.reviewer,
	}
	if err := d.Tokens.load(); err != nil {
		return nil, err
	}
	return d, d.Policy.load(cfg.Settings.Trust.Weights, cfg.Log)
}

// Start keeps trust and roles up to date as time passes, until Close.
func (d *Directory) Start() { d.reviewer.start() }

// ClockMoved has trust and roles brought up to date at once.
func (d *Directory) ClockMoved() { d.reviewer.due.Raise() }

// Close ends the loop.
func (d *Directory) Close() { d.reviewer.loops.Stop() }
