package node

import (
	"errors"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/federation"
	"github.com/troth-node/troth/node/internal/ingest"
	"github.com/troth-node/troth/node/internal/journal"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/notify"
	"github.com/troth-node/troth/node/internal/outbox"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/internal/reload"
	"github.com/troth-node/troth/node/internal/reputation"
	"github.com/troth-node/troth/node/internal/retraction"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// parts is the wiring of a node. No part sees it: each is handed the lower parts
// that it needs, and functions for what it must tell a higher one.
type parts struct {
	clock      *clock.Clock
	ledger     *ledger.Ledger
	folder     *nodedir.Folder
	federation *federation.Federation
	timekeeper *clock.Keeper
	reputation *reputation.Reputation
	outbox     *outbox.Outbox
	directory  *directory.Directory
	access     *access.Access
	ingest     *ingest.Ingest
	retractor  *retraction.Retractor
	notifier   *notify.Notifier
	reloader   *reload.Reloader
	journal    *journal.Journal

	closing sync.Once
}

// open builds the parts from the lowest up. None calls a higher one before start.
func (p *parts) open(opts Options) (err error) {
	if p.folder, err = nodedir.Open(opts.Dir, p.ledger, opts.Log); err != nil {
		return err
	}
	for _, open := range []func(Options) error{p.openFederation, p.openReputation, p.openOutbox, p.openNotifier, p.openDirectory, p.openAccess} {
		if err := open(opts); err != nil {
			return err
		}
	}
	dir := p.directory
	p.ingest = ingest.New(ingest.Config{
		Domain: opts.Config.Domain, Clock: p.clock, Params: p.federation.Members.Params,
		Rulebook: dir.Rulebook, Users: dir.Users, Accounts: dir.Accounts, Partners: p.reputation, Grants: p.access.Live, Feedback: p.access.Feedback,
	})
	p.retractor = retraction.New(retraction.Config{
		Domain: opts.Config.Domain, Ledger: p.ledger, Clock: p.clock, Log: opts.Log, Rulebook: dir.Rulebook, UserName: dir.Users.Name,
		Grants: p.access.Feedback, Directory: dir, Partners: p.reputation, Done: p.access.Live.ReviewNow,
		IsMember: func(domain string) bool { return p.federation.Members.Book().IsMember(domain) },
	})
	p.reloader = reload.New(reload.Config{
		Dir: opts.Dir, Overrides: opts.Overrides, Settings: opts.Config, Ledger: p.ledger, Clock: p.clock, Rulebook: dir.Rulebook, Policy: dir.Policy,
		Apply: func(settings config.Config, target *notify.Target) {
			p.access.Grants.Use(settings.Grants)
			p.notifier.Use(target)
			if opts.LogLevel != nil {
				opts.LogLevel.Set(settings.Log.Level)
			}
		},
	})
	p.journal = journal.New(journal.Config{
		Settings: opts.Config, Ledger: p.ledger, Clock: p.clock, Log: opts.Log, UserName: dir.Users.Name,
		Alerts:     []func() []contract.Alert{p.timekeeper.Alerts, p.federation.Alerts, p.outbox.Alerts, p.notifier.Alerts, dir.Users.Alerts, dir.Tokens.Alerts},
		ViewAlerts: p.reputation.Alerts,
	})
	return nil
}

// openFederation also resumes the steady time, which all the higher parts read.
func (p *parts) openFederation(opts Options) (err error) {
	p.federation, err = federation.Open(federation.Config{
		Settings: opts.Config, Folder: p.folder, Ledger: p.ledger, Clock: p.clock, Log: opts.Log,
		OwnVector: func() trust.Vector { return p.reputation.Own() },
		Serve: func(from peer.ID, domain string, request *pb.Request) (*pb.Response, error) {
			return p.access.Serve(from, domain, request)
		},
		MembersChanged:  func() { p.reputation.RefreshLater() },
		DocumentTaken:   func() { p.reputation.RefreshSoon() },
		OperatorChanged: func() { p.access.Live.Review() },
		Drained:         func(domain string) bool { return p.outbox.Drained(domain) },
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

func (p *parts) clockMoved() {
	p.federation.PublishSoon()
	p.reputation.RefreshSoon()
	p.directory.ClockMoved()
	p.access.Live.ClockMoved()
	p.journal.PruneSoon()
}

func (p *parts) openReputation(opts Options) (err error) {
	p.reputation, err = reputation.Open(reputation.Config{
		Domain: opts.Config.Domain, Tempo: pace.TempoOf(opts.Config), Ledger: p.ledger, Clock: p.clock, Log: opts.Log,
		Members: p.federation.Members, Documents: p.federation.Archive, OwnVectorChanged: p.federation.PublishSoon,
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

func (p *parts) openDirectory(opts Options) (err error) {
	p.directory, err = directory.Open(directory.Config{
		Settings: opts.Config, Folder: p.folder, Ledger: p.ledger, Clock: p.clock, Log: opts.Log,
		Params: p.federation.Members.Params, Book: p.federation.Members.Book,
		Standing:    func(domain string) trust.Standing { return p.reputation.Standing(domain, p.clock.Steady()) },
		RoleChanged: p.notifier.RoleChanged,
		Grants: directory.GrantReviews{
			Soon: func() { p.access.Live.ReviewSoon() },
			Now:  func() { p.access.Live.ReviewNow() },
			Run:  func() { p.access.Live.Review() },
		},
	})
	return err
}

func (p *parts) openAccess(opts Options) (err error) {
	dir := p.directory
	p.access, err = access.Open(access.Config{
		Settings: opts.Config, Folder: p.folder, Ledger: p.ledger, Clock: p.clock, Log: opts.Log,
		Rulebook: dir.Rulebook, Users: dir.Users, Accounts: dir.Accounts, Guests: dir.Guests, Services: dir.Services,
		Members: p.federation.Members, Links: p.federation.Links, Trust: p.reputation, Outbox: p.outbox,
		Retractions: func(tx *ledger.Tx, r ledger.Retraction) { p.retractor.Order(tx, r) },
	})
	return err
}

// start opens the ports and starts the loops. If it fails, none has started.
func (p *parts) start() error {
	if err := p.federation.Start(); err != nil {
		return err
	}
	p.timekeeper.Start()
	p.reputation.Start()
	p.outbox.Start()
	p.directory.Start()
	p.access.Start()
	p.retractor.Start()
	p.journal.Start()
	p.notifier.Start()
	return nil
}

// close first stops the loops that use the links, then the links, and then the parts that peers' requests use.
func (p *parts) close() (err error) {
	p.closing.Do(func() {
		p.notifier.Close()
		p.retractor.Close()
		p.timekeeper.Close()
		p.outbox.Close()
		err = p.federation.Close()
		p.journal.Close()
		p.directory.Close()
		p.access.Close()
		p.reputation.Close()
		err = errors.Join(err, p.ledger.Close())
	})
	return err
}
