// Package federation connects a domain to the other domains in its federation.
//
// A [Federation] wires several parts together. [Members] keeps the list of known domains, which the code calls
// the book. [Invitations] admits new members and redeems other domains' invitations. [Links] holds the
// domain's key and its network host, and sends requests to members. [Leaving] takes the domain out of the
// federation.
//
// In the background the package publishes this domain's two signed documents: the vector, which holds its
// trust in other domains, and the roster, which holds its members and addresses. Documents spread by gossip,
// which can lose messages, so nodes also compare what they hold and fetch what they lack. That exchange is
// called catch-up.
//
// The package owns the ledger tables Membership, Invitations, Warnings and Former.
package federation

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/archive"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Config is what a Federation needs. None of its functions is called before Start.
type Config struct {
	Settings config.Config
	Folder   *nodedir.Folder
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Log      *slog.Logger
	// OwnVector returns this domain's trust in other domains, for publishing.
	OwnVector func() trust.Vector
	// Listings returns the probes and downtime of this domain's services. ProbeResults returns what this
	// node's probes have found. Both are published.
	Listings     func() []wire.Listing
	ProbeResults func() []wire.ProbeResult
	// Contact returns how this domain's operator is reached.
	Contact func() string
	// Serve handles the members' requests that belong to other packages, such as grants, searches and notices.
	Serve func(from peer.ID, domain string, request *pb.Request) (*pb.Response, error)
	// MembersChanged is called when the list of members changes, and DocumentTaken when a member's document is
	// accepted. Neither may block.
	MembersChanged, DocumentTaken func()
	// OperatorChanged is called when the operator has changed a domain's state, before the reply.
	OperatorChanged func()
	// Drained reports whether no notice waits for a domain.
	Drained func(domain string) bool
}

// Federation holds the parts of this package, wired to each other.
type Federation struct {
	Members     *Members
	Invitations *Invitations
	Links       *Links
	Archive     *archive.Archive
	Leaving     *Leaving

	isolation *isolation
	clones    *clones
	publisher *publisher
	catchUp   *catchUp
	handler   *peers
	loops     *pace.Loops
}

// Open loads the domain's key, members and documents. It opens no port before Start.
func Open(cfg Config) (*Federation, error) {
	f, settings := &Federation{loops: pace.NewLoops(cfg.Log)}, cfg.Settings
	key, self, err := loadKey(settings.Domain, cfg.Folder, cfg.Ledger.Membership.Get())
	if err != nil {
		return nil, err
	}
	f.Members = &Members{
		settings: settings, folder: cfg.Folder, ledger: cfg.Ledger, clock: cfg.Clock, log: cfg.Log,
		followDue: pace.NewSignal(), operatorChanged: cfg.OperatorChanged,
		changed: func() {
			f.Links.membersChanged()
			f.PublishSoon()
			f.catchUp.due.Raise()
			cfg.MembersChanged()
		},
	}
	if err := f.Members.load(self); err != nil {
		return nil, err
	}
	f.Archive, err = archive.Open(archive.Config{
		Domain: settings.Domain, Window: settings.Trust.Window, Ledger: cfg.Ledger, Clock: cfg.Clock, Book: f.Members.Book,
		KeyChanged: func(chain []wire.Succession) {
			f.loops.Report("a member's new key could not be stored", f.Members.succeed(chain))
		},
		Taken: func(d *wire.Document) {
			if d.Domain == settings.Domain {
				if d.Kind == wire.KindRoster {
					f.clones.meet(d.Roster)
				}
				f.PublishSoon()
				return
			}
			cfg.DocumentTaken()
			if d.Kind == wire.KindRoster {
				f.Members.followDue.Raise()
			}
		},
	})
	if err != nil {
		return nil, err
	}
	f.clones = newClones(cfg.Clock, settings.Mesh, !f.LastSigned().IsZero())
	f.Links = &Links{settings: settings.Mesh, members: f.Members, archive: f.Archive, clock: cfg.Clock, log: cfg.Log}
	f.Links.absences = &absences{links: f.Links, suspects: map[peer.ID]absence{}}
	f.Links.key.Store(key)
	f.Members.archive, f.Members.links = f.Archive, f.Links
	f.publisher = &publisher{
		settings: settings, members: f.Members, archive: f.Archive, links: f.Links, clock: cfg.Clock, clones: f.clones,
		ownVector: cfg.OwnVector, listings: cfg.Listings, probeResults: cfg.ProbeResults, contact: cfg.Contact, due: pace.NewSignal(),
	}
	f.catchUp = &catchUp{
		settings: settings, members: f.Members, archive: f.Archive, links: f.Links, clock: cfg.Clock,
		loops: f.loops, due: pace.NewSignal(),
	}
	f.Invitations = &Invitations{
		ledger: cfg.Ledger, members: f.Members, archive: f.Archive, links: f.Links, clock: cfg.Clock,
		publisher: f.publisher, catchUp: f.catchUp,
	}
	f.Leaving = &Leaving{ledger: cfg.Ledger, members: f.Members, invitations: f.Invitations, links: f.Links, clock: cfg.Clock, drained: cfg.Drained}
	f.isolation = &isolation{members: f.Members, links: f.Links, clock: cfg.Clock}
	f.handler = &peers{
		members: f.Members, archive: f.Archive, links: f.Links, clock: cfg.Clock,
		invitations: f.Invitations, catchUp: f.catchUp, leaving: f.Leaving, serveOther: cfg.Serve,
	}
	return f, nil
}

// Start opens the ports, and keeps linking, publishing and catching up until Close.
func (f *Federation) Start() error {
	if err := f.Links.listen(f.handler); err != nil {
		return err
	}
	f.Members.start(f.loops)
	f.publisher.start(f.loops)
	f.catchUp.start()
	f.loops.Repeat(nil, time.Second, func() time.Duration {
		f.reopenLinks()
		f.isolation.check()
		if !slices.Equal(f.Links.mesh().Relays(), f.Archive.Roster(f.Members.Book().Self.Domain).Relays) {
			f.PublishSoon()
		}
		return 0
	})
	f.loops.Repeat(nil, time.Second, func() time.Duration {
		if f.clones.takeAnswerDue() {
			f.loops.Report("this domain's list of members could not be signed", f.publisher.handOutRoster(f.loops.Context()))
		}
		return 0
	})
	f.loops.Repeat(nil, min(max(time.Second, f.Links.settings.UnreachableAfter/8), 15*time.Second), func() time.Duration {
		f.Links.absences.recheck(f.loops.Context())
		return 0
	})
	f.loops.Repeat(nil, farewellRetry, func() time.Duration {
		f.Leaving.tell(f.loops.Context())
		return 0
	})
	return nil
}

// Close ends the loops and the links. It waits for a rotation, and for the peers' requests under way.
func (f *Federation) Close() error {
	f.loops.Stop()
	return f.Links.close()
}

// Alerts returns the alerts about copied nodes, lost connections, other operators' warnings and pending
// domains.
func (f *Federation) Alerts() []contract.Alert {
	return slices.Concat(f.cloneAlerts(), f.isolation.alerts(), f.absenceAlerts(), f.Members.warningAlerts(), f.Members.pendingAlerts())
}

// PublishSoon has this domain's documents signed and gossiped, if they have changed.
func (f *Federation) PublishSoon() { f.publisher.due.Raise() }

// LastSigned returns the date of this domain's last vector, or zero. A running node signs one every heartbeat.
func (f *Federation) LastSigned() time.Time {
	if d := f.Archive.Document(wire.KindVector, f.Members.Book().Self.Domain); d != nil {
		return d.Time
	}
	return time.Time{}
}

// stuckAfter is how long a step that normally takes milliseconds may last before Ready reports an error.
const stuckAfter = 30 * time.Second

// Ready returns an error if the node's ports could not be reopened after a key rotation, or if rotating or
// publishing is stuck.
func (f *Federation) Ready() error {
	if err := f.Links.trouble(); err != nil {
		return fmt.Errorf("the node is cut off from the other domains: %w", err)
	}
	switch {
	case f.Links.rotating.Running() > stuckAfter:
		return fmt.Errorf("replacing the key has not finished within %s", stuckAfter)
	case f.publisher.publishing.Running() > stuckAfter:
		return fmt.Errorf("publishing this domain's report has not finished within %s", stuckAfter)
	}
	return nil
}
