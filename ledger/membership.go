package ledger

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Membership is a domain's list of the others.
type Membership struct {
	Domain  string         `cbor:"domain"`
	Records []memberRecord `cbor:"records"`
	// Successions lead from this domain's former keys to its present one, as signed.
	Successions [][]byte `cbor:"successions,omitempty"`
	// WeightMin and WeightMax are the bounds inherited from the first inviter, or zero.
	WeightMin float64 `cbor:"wmin,omitempty"`
	WeightMax float64 `cbor:"wmax,omitempty"`
	// Round counts how often this domain has left a federation, which voids the invitations made before.
	Round uint32 `cbor:"round,omitempty"`
}

// memberRecord is the stored form of a member.Record.
type memberRecord struct {
	Domain          string `cbor:"domain"`
	Peer            []byte `cbor:"peer"`
	Generation      uint32 `cbor:"generation,omitempty"`
	State           string `cbor:"state"`
	IntroducedBy    string `cbor:"by,omitempty"`
	Introducer      bool   `cbor:"introducer,omitempty"`
	Through         string `cbor:"through,omitempty"`
	Forgot          bool   `cbor:"forgot,omitempty"`
	Former          string `cbor:"former,omitempty"`
	RivalPeer       []byte `cbor:"rival,omitempty"`
	RivalGeneration uint32 `cbor:"rival_generation,omitempty"`
}

// Book returns the stored list as a book.
func (m Membership) Book(self wire.Identity) *member.Book {
	records := make([]member.Record, len(m.Records))
	for i, r := range m.Records {
		records[i] = member.Record{
			Identity: wire.Identity{Domain: r.Domain, Peer: peer.ID(r.Peer), Generation: r.Generation},
			State:    member.State(r.State), IntroducedBy: r.IntroducedBy, Introducer: r.Introducer, Through: r.Through, Forgot: r.Forgot,
			Former: member.Lineage(r.Former),
		}
		if r.RivalPeer != nil {
			records[i].Rival = wire.Identity{Domain: r.Domain, Peer: peer.ID(r.RivalPeer), Generation: r.RivalGeneration}
		}
	}
	return member.NewBook(self, records)
}

// With returns the membership with a book's list in place of its own.
func (m Membership) With(book *member.Book) Membership {
	m.Domain, m.Records = book.Self.Domain, nil
	for _, r := range book.Records() {
		m.Records = append(m.Records, memberRecord{
			r.Domain, []byte(r.Peer), r.Generation, string(r.State), r.IntroducedBy, r.Introducer, r.Through, r.Forgot,
			string(r.Former), []byte(r.Rival.Peer), r.Rival.Generation,
		})
	}
	return m
}

// Params returns the settings of the model, with the bounds of the weights that the domain has inherited from its inviter.
func (l *Ledger) Params() trust.Params {
	p := l.opts.Params
	if stored := l.Membership.Get(); !l.opts.OwnWeights && stored.WeightMax > 0 {
		p.Weights = trust.Bounds{Min: stored.WeightMin, Max: stored.WeightMax}
	}
	return p
}
