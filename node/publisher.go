package node

import (
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// publisher signs this domain's vector and roster when they change, and gossips them.
type publisher struct {
	*core
	mu             sync.Mutex
	vector, roster publication
	// told is what the roster says of the members, as of its source.
	told   wire.Roster
	source rosterSource
}

type rosterSource struct {
	book    *member.Book
	rosters uint64
}

// publication is the state of one kind of document in this run.
type publication struct {
	stamp  wire.Stamp // of the last one signed
	signed time.Time
	unsent []byte
}

func (p *publisher) run() {
	p.repeat(p.publishDue, min(p.epochCheck(), p.heartbeat()), func() time.Duration {
		sent, err := p.publish()
		p.report("this domain's vector was not published", err)
		if sent || err != nil {
			// Chance keeps the many members of a large federation from publishing in step.
			return p.cfg.Mesh.Coalesce + rand.N(1+p.cfg.Mesh.Coalesce/200*time.Duration(min(len(p.book().Members()), 200)))
		}
		return 0
	})
}

func (p *publisher) heartbeat() time.Duration { return min(p.cfg.Mesh.Heartbeat, p.cfg.Trust.Window/4) }

func (p *publisher) publish() (sent bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	err = errors.Join(p.signRoster(), p.signVector())
	for _, state := range []*publication{&p.roster, &p.vector} {
		if state.unsent == nil {
			continue
		}
		if err := p.mesh().Publish(state.unsent); err != nil {
			return sent, err
		}
		sent, state.unsent = true, nil
	}
	return sent, err
}

// currentRoster returns the signed roster, brought up to date.
func (p *publisher) currentRoster() ([]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.signRoster(); err != nil {
		return nil, err
	}
	p.publishDue.raise()
	return p.archive.signed(wire.KindRoster, p.cfg.Domain)
}

func (p *publisher) signRoster() error {
	if from := (rosterSource{p.book(), p.archive.rosterChanges.Load()}); from != p.source {
		p.source, p.told = from, from.book.Roster(p.archive.roster)
	}
	roster := p.told
	roster.Addresses, roster.Successions = p.mesh().Addresses(), p.identity.Load().chain
	if held := p.archive.document(wire.KindRoster, p.cfg.Domain); p.roster.is(held) && held.Roster.Equal(roster) {
		return nil
	}
	return p.sign(&p.roster, wire.Document{Kind: wire.KindRoster, Roster: roster})
}

func (p *publisher) signVector() error {
	all := p.ownVector(time.Now()).Entries
	entries := trust.Pack(all[:min(len(all), wire.MaxEntries)])
	held := p.archive.document(wire.KindVector, p.cfg.Domain)
	if p.vector.is(held) && held.Entries.Equal(entries) && time.Since(p.vector.signed) < p.heartbeat() {
		return nil
	}
	return p.sign(&p.vector, wire.Document{Kind: wire.KindVector, Entries: entries})
}

func (s publication) is(d *wire.Document) bool { return d != nil && d.Stamp == s.stamp }

// sign numbers a document by the clock, so that a restored node is heard at
// once, and never below the last, so that a clock set back does no harm.
func (p *publisher) sign(state *publication, d wire.Document) error {
	d.Domain, d.Time, d.Generation = p.cfg.Domain, time.Now(), p.book().Self.Generation
	d.Sequence = max(p.archive.stamp(d.Kind, d.Domain).Sequence+1, uint64(max(0, d.Time.UnixMilli())))
	signed, err := d.Sign(p.identity.Load().key)
	if err != nil {
		return err
	}
	stamp, err := p.archive.keepOwn(signed)
	if err == nil {
		*state = publication{stamp, d.Time, signed}
	}
	return err
}
