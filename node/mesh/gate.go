package mesh

import (
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// gate is libp2p's connection gater. It accepts a relayed connection only from a member and through a member,
// because each such connection starts a hole punch, in which libp2p dials whichever public addresses the other
// end names.
type gate struct {
	isMember atomic.Pointer[func(peer.ID) bool] // nil before the mesh has started
	// shut refuses every connection. See Mesh.CutOff.
	shut atomic.Bool
}

func (g *gate) admits(id peer.ID) bool {
	isMember := g.isMember.Load()
	return isMember != nil && (*isMember)(id)
}

func (g *gate) InterceptAccept(c network.ConnMultiaddrs) bool {
	relay, _, relayed := relayIn(c.RemoteMultiaddr())
	return !g.shut.Load() && (!relayed || g.admits(relay))
}

func (g *gate) InterceptSecured(direction network.Direction, id peer.ID, c network.ConnMultiaddrs) bool {
	return direction != network.DirInbound || !isCircuit(c.RemoteMultiaddr()) || g.admits(id)
}

func (g *gate) InterceptPeerDial(peer.ID) bool             { return !g.shut.Load() }
func (*gate) InterceptAddrDial(peer.ID, ma.Multiaddr) bool { return true }

func (g *gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) {
	return !g.shut.Load(), 0
}

// CutOff closes every connection and refuses new ones, or allows connections again if cut is false. A testnet
// uses it to rehearse a network partition.
func (m *Mesh) CutOff(cut bool) {
	if m.gate.shut.Store(cut); cut {
		for _, id := range m.host.Network().Peers() {
			m.Drop(id)
		}
	}
}
