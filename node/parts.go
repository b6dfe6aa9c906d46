package node

import (
	"cmp"
	"errors"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/apicert"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/federation"
	"github.com/troth-node/troth/node/internal/ingest"
	"github.com/troth-node/troth/node/internal/journal"
	"github.com/troth-node/troth/node/internal/meter"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/notify"
	"github.com/troth-node/troth/node/internal/outbox"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/probes"
	"github.com/troth-node/troth/node/internal/ratelimit"
	"github.com/troth-node/troth/node/internal/ratings"
	"github.com/troth-node/troth/node/internal/recovery"
	"github.com/troth-node/troth/node/internal/reload"
	"github.com/troth-node/troth/node/internal/reputation"
	"github.com/troth-node/troth/node/internal/retraction"
	"github.com/troth-node/troth/node/internal/signin"
	"github.com/troth-node/troth/node/internal/standing"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// parts holds the parts of a node, and wires them together. No part sees this struct. Each is given the lower
// parts that it needs, and callbacks for anything that it must tell a higher part.
type parts struct {
	clock       *clock.Clock
	ledger      *ledger.Ledger
	folder      *nodedir.Folder
	certificate apicert.Certificate
	federation  *federation.Federation
	timekeeper  *clock.Keeper
	reputation  *reputation.Reputation
	outbox      *outbox.Outbox
	rulebook    *policy.Rulebook
	standing    *standing.Standing
	users       *directory.Users
	guests      *directory.Guests
	tokens      *signin.Tokens
	policy      *policy.Policy
	limits      *ratelimit.Limits
	access      *access.Access
	ratings     *ratings.Ratings
	ingest      *ingest.Ingest
	meter       *meter.Meter
	probes      *probes.Probes
	retractor   *retraction.Retractor
	recovery    *recovery.Recovery
	notifier    *notify.Notifier
	reloader    *reload.Reloader
	journal     *journal.Journal

	closing sync.Once
}

// open builds the parts, from the lowest up. No part may use a callback to a higher part before start, because
// the higher part may not exist yet.
func (p *parts) open(opts Options) (err error) {
	if p.folder, err = nodedir.Open(opts.Dir, p.ledger, opts.Log); err != nil {
		return err
	}
	p.certificate = apicert.Of(opts.Dir, opts.Config.API)
	p.rulebook = policy.NewRulebook(p.ledger)
	for _, open := range []func(Options) error{p.openFederation, p.openProbes, p.openReputation, p.openOutbox, p.openNotifier, p.openMeter, p.openDirectory, p.openAccess} {
		if err := open(opts); err != nil {
			return err
		}
	}
	p.ratings = ratings.New(ratings.Config{
		Settings: opts.Config, Clock: p.clock, Rulebook: p.rulebook, Grants: p.access.Live, Standing: p.standing, Outbox: p.outbox,
		Sources: []string{ingest.FileSource, ingest.JobSource, meter.Source}, CountForPartner: p.reputation.CountDealing,
		Params: p.federation.Members.Params, UserName: p.users.Name, ForgiveUse: p.meter.Forgive, HearSuspension: p.users.HearSuspension, MayBeCloned: p.federation.MayBeCloned,
		OrderRetraction: func(tx *ledger.Tx, r ledger.Retraction) { p.retractor.Order(tx, r) },
	})
	p.meter.Use(p.access.Live, p.ratings)
	p.ingest = ingest.New(ingest.Config{
		Domain: opts.Config.Domain, Clock: p.clock, Params: p.federation.Members.Params, Rulebook: p.rulebook,
		Users: p.users, Ratings: p.ratings, HasRoomFor: p.reputation.HasRoomFor, ReadGrant: p.access.Live.Read, SchedulerSince: p.tokens.SchedulerSince,
	})
	p.retractor = retraction.New(retraction.Config{
		Domain: opts.Config.Domain, Ledger: p.ledger, Clock: p.clock, Log: opts.Log, Rulebook: p.rulebook, UserName: p.users.Name,
		Grant: p.access.Live.Stored, MarkGrant: p.ratings.Retract, Standing: p.standing, Partners: p.reputation, Done: func() {
			p.standing.Wake()
			p.access.Live.ReviewNow()
		},
		IsMember: func(domain string) bool { return p.federation.Members.Book().IsMember(domain) },
	})
	p.recovery = recovery.New(recovery.Config{
		Window: opts.Config.Trust.Window, Folder: p.folder, Ledger: p.ledger, Clock: p.clock, Log: opts.Log, Book: p.federation.Members.Book,
		Ask: p.federation.Links.Ask, GrantNotice: p.access.Live.NoticeOf, RatingNotice: ratings.NoticeOf, Outbox: p.outbox,
	})
	p.reloader = reload.New(reload.Config{
		Dir: opts.Dir, Overrides: opts.Overrides, Settings: opts.Config, Ledger: p.ledger, Clock: p.clock, Rulebook: p.rulebook, Policy: p.policy,
		Apply: func(settings config.Config, target *notify.Target) {
			p.access.Grants.Use(settings.Grants)
			p.notifier.Use(target)
			p.probes.Use(settings.Probes)
			p.federation.PublishSoon()
			if opts.LogLevel != nil {
				opts.LogLevel.Set(settings.Log.Level)
			}
		},
	})
	p.journal = journal.New(journal.Config{
		Settings: opts.Config, Ledger: p.ledger, Clock: p.clock, Log: opts.Log, UserName: p.users.Name,
		Alerts: []func() []contract.Alert{
			p.timekeeper.Alerts, p.federation.Alerts, p.outbox.Alerts, p.notifier.Alerts, p.access.Visitors.Alerts, p.access.Live.Alerts,
			p.standing.Users.Alerts, p.tokens.Alerts, p.meter.Alerts, p.ingest.Scheduler.Alerts, p.limits.Alerts, p.recovery.Alerts, p.users.SuspensionAlerts,
			func() []contract.Alert { return p.certificate.Alerts(p.clock.Now()) },
		},
		ViewAlerts: p.reputation.Alerts, ContactOf: p.federation.Members.ContactOf,
	})
	return nil
}

// openFederation opens the federation, and then restores the steady time, which all the higher parts read.
func (p *parts) openFederation(opts Options) (err error) {
	p.federation, err = federation.Open(federation.Config{
		Settings: opts.Config, Folder: p.folder, Ledger: p.ledger, Clock: p.clock, Log: opts.Log,
		OwnVector:      func() trust.Vector { return p.reputation.Own() },
		Contact:        func() string { return p.reloader.Settings().Contact },
		Serve:          p.serveMember,
		MembersChanged: func() { p.reputation.RefreshLater() },
		Listings:       func() []wire.Listing { return p.probes.Listings() },
		ProbeResults:   func() []wire.ProbeResult { return p.probes.Results() },
		DocumentTaken: func() {
			p.reputation.RefreshSoon()
			p.probes.Heard()
		},
		OperatorChanged: func() {
			p.standing.Wake()
			p.access.Live.Review()
			_ = p.guests.ForgetAbsent() // each epoch's review does so too, and reports a failure
		},
		Drained: func(domain string) bool { return p.outbox.Drained(domain) },
	})
	if err != nil {
		return err
	}
	p.timekeeper = clock.Resume(clock.Config{
		Clock: p.clock, Ledger: p.ledger, Log: opts.Log,
		LastRun: p.federation.LastSigned(), Confirmed: p.federation.Links.ClockConfirmed, Moved: p.clockMoved,
	})
	return nil
}

// serveMember passes a member's request to the part that handles it.
func (p *parts) serveMember(from peer.ID, domain string, request *pb.Request) (*pb.Response, error) {
	switch body := request.Body.(type) {
	case *pb.Request_Grant:
		response, err := p.access.Grants.Receive(from, domain, body.Grant)
		return &pb.Response{Body: &pb.Response_Grant{Grant: response}}, err
	case *pb.Request_Notices:
		response, err := p.ratings.Receive(domain, body.Notices)
		return &pb.Response{Body: &pb.Response_Notices{Notices: response}}, err
	case *pb.Request_Resend:
		return &pb.Response{}, p.recovery.Receive(domain, body.Resend)
	case *pb.Request_Find:
		return &pb.Response{Body: &pb.Response_Find{Find: p.access.Finder.Offer(domain, body.Find)}}, nil
	}
	// Older releases recognise this refusal by its words, so the text must not change.
	return nil, mesh.WithCode(pb.RefusalCode_REFUSAL_CODE_UNKNOWN_REQUEST, errors.New("this node does not know that kind of request"))
}

// clockMoved wakes the parts whose state depends on the time, after the clock has changed abruptly.
func (p *parts) clockMoved() {
	p.federation.PublishSoon()
	p.reputation.RefreshSoon()
	p.standing.Wake()
	p.access.Live.ClockMoved()
	p.journal.PruneSoon()
}

func (p *parts) openProbes(opts Options) error {
	p.probes = probes.New(probes.Config{
		Settings: opts.Config, Ledger: p.ledger, Clock: p.clock, Log: opts.Log, Rulebook: p.rulebook,
		Book: p.federation.Members.Book, Document: p.federation.Archive.Document, Connected: p.federation.Links.AnyAnswers, Publish: p.federation.PublishSoon,
		Doubted: func(domain string) bool { return p.reputation.Doubted(domain) },
		Changed: func() { p.reputation.RefreshSoon() },
	})
	return nil
}

func (p *parts) openMeter(opts Options) (err error) {
	p.meter, err = meter.Open(meter.Config{Domain: opts.Config.Domain, Issuer: opts.Config.API.URL, Ledger: p.ledger, Clock: p.clock, Log: opts.Log, Rulebook: p.rulebook})
	return err
}

func (p *parts) openReputation(opts Options) (err error) {
	p.reputation, err = reputation.Open(reputation.Config{
		Domain: opts.Config.Domain, Tempo: pace.TempoOf(opts.Config), Ledger: p.ledger, Clock: p.clock, Log: opts.Log,
		Members: p.federation.Members, Documents: p.federation.Archive, OwnVectorChanged: p.federation.PublishSoon, Availability: p.probes.Availability,
	})
	return err
}

func (p *parts) openOutbox(opts Options) (err error) {
	p.outbox, err = outbox.Open(outbox.Config{
		Window: opts.Config.Trust.Window, Tempo: pace.TempoOf(opts.Config), Ledger: p.ledger, Clock: p.clock, Log: opts.Log,
		Links: p.federation.Links,
		IsMember: func(domain string) bool {
			return p.federation.Members.Book().IsMember(domain) || p.federation.Leaving.Owes(domain) // ratings go out before a farewell
		},
		GrantExpired: func(id string) bool { return p.access.Live.Expired(id) },
	})
	return err
}

func (p *parts) openNotifier(opts Options) error {
	p.notifier = notify.New(notify.Config{
		Domain: opts.Config.Domain, Ledger: p.ledger, Clock: p.clock, Log: opts.Log, Alerts: func() contract.Alerts { return p.journal.LatestAlerts() },
	})
	target, err := notify.NewTarget(opts.Dir, opts.Config.Notify)
	p.notifier.Use(target)
	return err
}

// openDirectory builds the parts that keep the users, the guests and the services, and then puts the policy in force.
func (p *parts) openDirectory(opts Options) (err error) {
	members := p.federation.Members
	trustIn := func(domain string) trust.Standing { return p.reputation.Standing(domain, p.clock.Steady()) }
	reviews := standing.GrantReviews{
		Soon: func() { p.access.Live.ReviewSoon() },
		Now:  func() { p.access.Live.ReviewNow() },
		Run:  func() { p.access.Live.Review() },
	}
	p.standing = standing.New(standing.Config{
		Tempo: pace.TempoOf(opts.Config), Ledger: p.ledger, Clock: p.clock, Log: opts.Log, Params: members.Params, Rulebook: p.rulebook,
		Hosts: p.reputation, RoleChanged: p.notifier.RoleChanged, Wasted: p.notifier.Wasted, Grants: reviews,
		Tidy: func() error {
			return cmp.Or(p.guests.ForgetAbsent(), p.users.ForgetSuspensions(), p.tokens.DropOrphans())
		},
	})
	p.users, p.guests = directory.New(directory.Config{
		Ledger: p.ledger, Clock: p.clock, Params: members.Params, Book: members.Book, Rulebook: p.rulebook, Standing: p.standing, Grants: reviews,
		Domain: opts.Config.Domain, Budgets: p.meter, Outbox: p.outbox, GuestChanged: p.reputation.LinksChanged,
		UserRemoved: func() { _ = p.tokens.DropOrphans() }, // the user's tokens are refused even before they are deleted
	})
	if err := p.users.UpdateAliases(opts.Log); err != nil { // a node with a full disk must still start
		opts.Log.Warn("some users that an earlier release stored could not be updated, and cannot sign in by certificate until the node is restarted", "error", err)
	}
	if p.tokens, err = signin.Open(signin.Config{
		Settings: opts.Config, Folder: p.folder, Ledger: p.ledger, Clock: p.clock, Log: opts.Log, Rulebook: p.rulebook, Users: p.users,
	}); err != nil {
		return err
	}
	p.policy, err = policy.Open(policy.Config{
		Settings: opts.Config, Folder: p.folder, Clock: p.clock, Log: opts.Log, Params: members.Params, Book: members.Book, TrustIn: trustIn,
		Rulebook: p.rulebook, Users: p.standing.Users, AdoptServices: p.standing.Services.Adopt, DropOrphanedTokens: p.tokens.DropOrphans,
		Changed: func() {
			p.standing.Review("the policy has changed")
			p.federation.PublishSoon()
			p.probes.Heard()
		},
	})
	return err
}

func (p *parts) openAccess(opts Options) (err error) {
	p.limits = ratelimit.New(opts.Config.API, p.clock)
	p.access, err = access.Open(access.Config{
		Settings: opts.Config, Folder: p.folder, Ledger: p.ledger, Clock: p.clock, Log: opts.Log,
		Rulebook: p.rulebook, Users: p.users, Guests: p.guests, Services: p.standing.Services,
		Members: p.federation.Members, Links: p.federation.Links, Trust: p.reputation, Outbox: p.outbox, Budgets: p.meter, Statuses: p.probes,
		ChargeRenewal: func(user string) error { return p.limits.Charge(user, ratelimit.Renewals) },
	})
	return err
}

// start opens the ports and starts the loops. If it fails, none has started.
func (p *parts) start() error {
	p.folder.Tidy()
	if err := p.federation.Start(); err != nil {
		return err
	}
	p.timekeeper.Start()
	p.reputation.Start()
	p.outbox.Start()
	p.standing.Start()
	p.access.Start()
	p.meter.Start()
	p.probes.Start()
	p.retractor.Start()
	p.recovery.Start()
	p.journal.Start()
	p.notifier.Start()
	return nil
}

// close first stops the loops that use the links, then the links, and then the parts that peers' requests use.
func (p *parts) close() (err error) {
	p.closing.Do(func() {
		p.notifier.Close()
		p.recovery.Close()
		p.retractor.Close()
		p.probes.Close()
		p.meter.Close()
		p.timekeeper.Close()
		p.outbox.Close()
		err = p.federation.Close()
		p.journal.Close()
		p.standing.Close()
		p.access.Close()
		p.reputation.Close()
		err = errors.Join(err, p.ledger.Close())
	})
	return err
}
