package member

import (
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/protocol/wire"
)

// Lineage is a domain's former keys, the oldest first. It is text, so that records can be compared.
type Lineage string

func (l Lineage) keys() []string { return strings.Fields(string(l)) }

// Holds reports whether a key is among the former ones.
func (l Lineage) Holds(key peer.ID) bool { return l != "" && slices.Contains(l.keys(), key.String()) }

// Knows reports whether a key is a domain's, or has been.
func (r Record) Knows(key peer.ID) bool { return r.Peer == key || r.Former.Holds(key) }

// Succeed updates a member's key from a verified chain of successions. If the chain shows that a former key
// has named two successors, one of them may belong to a thief. The name is then frozen until the operator
// approves one of the keys.
func (b *Book) Succeed(chain []wire.Succession) {
	if len(chain) == 0 {
		return
	}
	newest := chain[len(chain)-1].To
	r := b.records[newest.Domain]
	if holder, taken := b.names[newest.Peer]; r.State != Member && r.State != Blocked || newest.Peer == b.Self.Peer || taken && holder != r.Domain {
		return
	}
	// A chain that ends in a key which is already known says nothing new.
	if r.Knows(newest.Peer) {
		return
	}
	for _, s := range chain {
		switch {
		case s.From == r.Peer && !r.Knows(s.To.Peer) && len(r.Former.keys()) < wire.MaxSuccessions:
			r.Former, r.Identity = r.Former+Lineage(" "+r.Peer.String()), s.To
		case r.Former.Holds(s.From) && !r.Knows(s.To.Peer) && r.State == Member:
			r.State, r.Rival = Frozen, newest
			b.put(r)
			return
		}
	}
	if r.Identity == newest {
		b.put(r)
	}
}

// rivals returns the two claims to a frozen name.
func (r Record) rivals() []Record {
	claim := Record{Identity: r.Identity, State: Pending, IntroducedBy: r.IntroducedBy, Through: r.Through}
	other := claim
	other.Identity = r.Rival
	return []Record{claim, other}
}
