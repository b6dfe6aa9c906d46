package federation

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/wire"
)

// path returns how a member is connected now and, for a relayed connection, the name of the relay.
func (l *Links) path(id peer.ID) (how contract.Path, via string) {
	relay, connected := l.mesh().Path(id)
	switch {
	case !connected:
		return "", ""
	case relay == "":
		return contract.Direct, ""
	}
	via, _ = l.members.Book().MemberAt(relay)
	return contract.Relayed, via
}

const maxRefusalsShown = 3

// Reach reports whether others can connect to this node, which members relay for it, and how much it relays for
// others.
func (l *Links) Reach() contract.Reach {
	m := l.mesh()
	out := contract.Reach{Dialable: string(m.Dialable()), Relays: l.members.namesOf(m.Relays()), Relaying: m.Relaying(), Relayed: []string{}}
	refusals := m.RelayRefusals()
	for _, r := range l.members.Book().Members() {
		if refusal := refusals[r.Peer]; refusal != nil && len(out.Relays) < 2 && len(out.Refusals) < maxRefusalsShown {
			out.Refusals = append(out.Refusals, r.Domain+" does not relay for this node: "+wire.Plain(refusal.Error()))
		}
		if how, _ := l.path(r.Peer); how == contract.Relayed {
			out.Relayed = append(out.Relayed, r.Domain)
		}
	}
	return out
}
