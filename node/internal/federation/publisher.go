package federation

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/archive"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// publisher signs this domain's vector and roster when they change, and gossips them.
type publisher struct {
	settings     config.Config
	members      *Members
	archive      *archive.Archive
	links        *Links
	clock        *clock.Clock
	clones       *clones
	ownVector    func() trust.Vector
	listings     func() []wire.Listing
	probeResults func() []wire.ProbeResult
	contact      func() string

	due        pace.Signal
	publishing pace.Stopwatch

	mu             sync.Mutex
	vector, roster publication
	// turns limits how often a changed vector is signed. waiting is set while a change is delayed by that
	// limit.
	turns   *rate.Limiter
	waiting bool
	// memberList caches the part of the roster that lists the members, which is costly to compute. listSource
	// identifies the state from which it was computed.
	memberList wire.Roster
	listSource rosterSource
}

type rosterSource struct {
	book          *member.Book
	rosterChanges uint64
}

// publication is the state of one kind of document in this run.
type publication struct {
	stamp  wire.Stamp // of the last one signed
	unsent []byte
}

// is reports whether d is the last document that this run signed, and not, for example, one from before a
// restore.
func (s publication) is(d *wire.Document) bool { return d != nil && d.Stamp == s.stamp }

func (p *publisher) start(loops *pace.Loops) {
	coalesce := p.settings.Mesh.Coalesce
	p.turns = rate.NewLimiter(1, burstOfVectors)
	p.due.Raise()
	loops.Repeat(p.due, min(pace.TempoOf(p.settings).EpochCheck, p.heartbeat()), func() time.Duration {
		sent, err := p.publish()
		loops.Report("this domain's report could not be published", err)
		if p.waiting {
			p.due.Raise()
		} else if !sent && err == nil {
			return 0
		}
		// The random delay keeps the members of a large federation from all publishing at the same moment.
		return coalesce + rand.N(1+coalesce/200*time.Duration(min(len(p.members.Book().Members()), 200)))
	})
}

// Every member verifies every vector, so the work of the whole federation grows with the square of its size.
// To make up for that, the time between two vectors of a busy domain also grows with the square, up to
// longestGap. A domain whose trust seldom changes publishes at once, using its burst.
const burstOfVectors, longestGap = 3, time.Minute

// vectorGap returns the time between two vectors of a busy domain: about a second with 32 members, and 40
// seconds with 200.
func vectorGap(members int) time.Duration {
	return min(time.Duration(members*members)*time.Millisecond, longestGap)
}

func (p *publisher) takeTurn() bool {
	now := pace.Now()
	p.turns.SetLimitAt(now, rate.Every(min(vectorGap(1+len(p.members.Book().Members())), p.heartbeat())))
	return p.turns.AllowN(now, 1)
}

func (p *publisher) heartbeat() time.Duration {
	return min(p.settings.Mesh.Heartbeat, p.settings.Trust.Window/4)
}

func (p *publisher) publish() (sent bool, err error) {
	defer p.publishing.Start()()
	p.mu.Lock()
	defer p.mu.Unlock()
	err = errors.Join(p.signRoster(), p.signVector())
	for _, state := range []*publication{&p.roster, &p.vector} {
		if state.unsent == nil || !p.links.up() {
			continue
		}
		if err := p.links.mesh().Publish(state.unsent); err != nil {
			return sent, err
		}
		sent, state.unsent = true, nil
	}
	return sent, err
}

// withNewKey runs a change of key. Nothing is signed meanwhile, because the key and its generation number
// disagree until the change is complete.
func (p *publisher) withNewKey(change func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := change(); err != nil {
		return err
	}
	p.vector, p.roster = publication{}, publication{}
	_ = p.signRoster() // the loop tries again, and reports a failure
	return nil
}

// currentRoster returns the signed roster, brought up to date.
func (p *publisher) currentRoster() ([]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.signRoster(); err != nil {
		return nil, err
	}
	p.due.Raise()
	return p.archive.Signed(wire.KindRoster, p.settings.Domain)
}

// handOutRoster sends the roster directly to each linked member. That is needed while two nodes run with one
// key, because a member then exchanges gossip and catch-up with only one of them.
func (p *publisher) handOutRoster(ctx context.Context) error {
	roster, err := p.currentRoster()
	if err != nil {
		return err
	}
	var asking sync.WaitGroup
	for _, name := range p.members.namesOf(p.links.Linked()) {
		asking.Go(func() {
			_, _ = p.links.Ask(ctx, name, &pb.Request{Body: &pb.Request_Successor{Successor: roster}}) // the next catch-up leads to another try
		})
	}
	asking.Wait()
	return nil
}

// signRoster signs a new roster if its contents have changed. It also replaces a roster that is dated in the
// future, which every peer would refuse.
func (p *publisher) signRoster() error {
	if source := (rosterSource{p.members.Book(), p.archive.RosterChanges()}); source != p.listSource {
		p.listSource, p.memberList = source, source.book.Roster(p.archive.Roster)
	}
	roster := p.memberList
	roster.Addresses, roster.Successions = p.links.Addresses(), p.links.key.Load().chain
	roster.Warnings, roster.Relays, roster.Listings = p.members.warnings(), p.links.mesh().Relays(), p.listings()
	roster.Contact = p.contact()
	p.clones.mark(&roster)
	held := p.archive.Document(wire.KindRoster, p.settings.Domain)
	if p.roster.is(held) && held.Roster.Equal(roster) && held.Time.Sub(p.clock.Now()) < time.Minute {
		return nil
	}
	return p.sign(&p.roster, wire.Document{Kind: wire.KindRoster, Roster: roster})
}

// signVector signs a new vector if its contents have changed or a heartbeat is due, as far as the rate limit
// allows.
func (p *publisher) signVector() error {
	if p.waiting && p.turns.TokensAt(pace.Now()) < 1 {
		return nil
	}
	p.waiting = false
	all := p.ownVector().Entries
	entries, probes := trust.Pack(all[:min(len(all), wire.MaxEntries)]), wire.FitProbeResults(p.probeResults(), len(all))
	held := p.archive.Document(wire.KindVector, p.settings.Domain)
	if p.vector.is(held) && held.Entries.Equal(entries) && slices.Equal(held.Probes, probes) && p.clock.Now().Sub(held.Time).Abs() < p.heartbeat() {
		return nil
	}
	if p.waiting = !p.takeTurn(); p.waiting {
		return nil
	}
	return p.sign(&p.vector, wire.Document{Kind: wire.KindVector, Entries: entries, Probes: probes})
}

// sign signs and stores a document. The sequence number follows the clock, so that peers accept a restored
// node's documents at once. It is always higher than the last number, so that setting the clock back does no
// harm.
func (p *publisher) sign(state *publication, d wire.Document) error {
	now := p.clock.Read()
	d.Domain, d.Time, d.Generation = p.settings.Domain, now.Machine, p.members.Book().Self.Generation
	d.Sequence = max(p.archive.Stamp(d.Kind, d.Domain).Sequence+1, uint64(max(0, now.Earliest().UnixMilli())))
	signed, err := d.Sign(p.links.key.Load().private)
	if err != nil {
		return err
	}
	stamp, err := p.archive.KeepOwn(signed)
	if err == nil {
		*state = publication{stamp: stamp, unsent: signed}
	}
	return err
}
