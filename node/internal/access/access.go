// Package access decides who may use which service. It gives, renews and revokes grants, both for this domain's users
// and for guests, and it finds the services of all members.
//
// Open returns an Access, which holds the parts:
//
//   - Grants handles requests for grants. For a service at another domain, it sends the host a voucher, which is a
//     signed statement of the user's trust.
//   - Live holds the valid grants in memory, and revokes those that the policy no longer allows.
//   - Gate answers applications, reverse proxies and schedulers that ask about a single request.
//   - Keys signs grants and publishes the keys that verify them.
//   - Finder searches the members' services, and Visitors describes guests to the operator.
//
// They all share one decider, which reads only memory, so a decision never waits for the disk or the network. The
// package owns the ledger's tables Grants, Renewable and RetiredKeys.
package access

import (
	"context"
	"log/slog"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/tally"
	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Config is what Access needs.
type Config struct {
	Settings config.Config
	Folder   *nodedir.Folder
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Log      *slog.Logger

	Rulebook *policy.Rulebook
	Users    Users
	Guests   Guests
	Services Services
	Members  Members
	Links    Links
	Trust    Trust
	Outbox   Outbox
	Budgets  Budgets
	Statuses Statuses
	// ChargeRenewal counts a renewal against the rate limit of its user, and returns an error if that is passed.
	ChargeRenewal func(user string) error
}

// Users finds this domain's users.
type Users interface {
	Name(name string) string
	Names() []string
	Acting(caller contract.Caller, name string) (string, error)
	Reading(caller contract.Caller, name string) (string, error)
	Record(name string) (ledger.User, bool)
	OfLogin(login string) (name string, known bool)
	// RoleReturns forecasts when a demoted user gets the lost role back. It returns nil if time alone does not bring the role back.
	RoleReturns(name string) *time.Time
	Get(caller contract.Caller, q contract.UserQuery) (contract.User, error)
}

// Guests keeps the records of other domains' users.
type Guests interface {
	Record(home, user string) trust.Conduct
	Visitor(home, user string) (ledger.Visitor, bool)
	Names() []string
	NoteVisit(tx *ledger.Tx, g *ledger.Grant)
}

// Services keeps the trust of this domain's services.
type Services interface {
	All() []contract.Service
}

// Members lists the other domains, and holds the parameters of the trust model that this node shares with them.
type Members interface {
	Book() *member.Book
	ContactOf(domain string) string
	Params() trust.Params
}

// Links signs vouchers and sends requests to other domains.
type Links interface {
	Sign(wire.Voucher) ([]byte, error)
	Ask(ctx context.Context, domain string, request *pb.Request) (*pb.Response, error)
}

// Trust is this domain's trust in the others.
type Trust interface {
	// Recomputations counts the views that have been computed.
	Recomputations() uint64
	Standing(domain string, now time.Time) trust.Standing
}

// Outbox carries notices to other domains.
type Outbox interface {
	Post(tx *ledger.Tx, domain string, n *pb.Notice) error
}

// Budgets counts what each user uses of the services that have a budget. None of its methods waits for the disk.
type Budgets interface {
	Count(id string, g *ledger.Grant, use budget.Amounts)
	// Stopped says why a user has lost a service, and Excess by how much the user is past its budget. Each returns "" if that is not so.
	Stopped(service, home, user string) string
	Excess(service, home, user string) string
	Of(home, user string) []contract.BudgetUse
}

// Statuses knows whether the services of all members are up.
type Statuses interface {
	Status(domain, service string) (contract.ServiceStatus, *contract.Downtime)
}

// Access holds the parts of this package, wired to each other.
type Access struct {
	Keys     *Keys
	Live     *Live
	Grants   *Grants
	Gate     *Gate
	Finder   *Finder
	Visitors *Visitors

	loops *pace.Loops
}

// Open reads the grant key and the grants that are live.
func Open(cfg Config) (*Access, error) {
	a, domain, l := &Access{loops: pace.NewLoops(cfg.Log)}, cfg.Settings.Domain, cfg.Ledger
	decide := &decider{domain: domain, clock: cfg.Clock, rulebook: cfg.Rulebook, users: cfg.Users, guests: cfg.Guests, members: cfg.Members, trust: cfg.Trust, budgets: cfg.Budgets}
	decide.suspended = "the user is suspended: ask the operator of " + domain + " why, and to lift the suspension"
	a.Keys = &Keys{issuer: cfg.Settings.API.URL, ledger: l, clock: cfg.Clock}
	a.Live = &Live{
		domain: domain, ledger: l, clock: cfg.Clock, decider: decide, outbox: cfg.Outbox, loops: a.loops, due: pace.NewSignal(),
		grants: xsync.NewMap[string, *ledger.Grant](), held: map[holder]int{},
	}
	a.Grants = &Grants{
		Given: tally.New(local, guest, abroad, renewal), Refused: tally.New(verdict, outage),
		domain: domain, ledger: l, clock: cfg.Clock, rulebook: cfg.Rulebook, users: cfg.Users, members: cfg.Members,
		links: cfg.Links, keys: a.Keys, decider: decide, live: a.Live, refusals: newRefusalLog(l, cfg.Clock), guests: cfg.Guests,
		chargeRenewal: cfg.ChargeRenewal,
	}
	a.Grants.Use(cfg.Settings.Grants)
	a.Visitors = &Visitors{decider: decide}
	a.Gate = &Gate{clock: cfg.Clock, rulebook: cfg.Rulebook, users: cfg.Users, keys: a.Keys, decider: decide, live: a.Live, grants: a.Grants}
	a.Finder = &Finder{
		domain: domain, clock: cfg.Clock, rulebook: cfg.Rulebook, users: cfg.Users, services: cfg.Services, members: cfg.Members,
		links: cfg.Links, trust: cfg.Trust, decider: decide, statuses: cfg.Statuses,
	}
	if err := a.Keys.load(cfg.Folder, cfg.Log); err != nil {
		return nil, err
	}
	return a, a.Live.load()
}

// Start runs the background loops, which revoke grants and summarise unlogged refusals, until Close.
func (a *Access) Start() {
	a.Live.start()
	a.loops.Repeat(nil, summaryEvery, func() time.Duration {
		a.loops.Report("the number of refusals over the log's rate limit could not be recorded", a.Grants.refusals.summarise())
		return 0
	})
}

// Close ends the loops.
func (a *Access) Close() {
	a.loops.Stop()
	_ = a.Grants.refusals.summarise() // only a count depends on it
}
