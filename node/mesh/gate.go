package mesh

import (
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// gate takes a relayed connection only from a member and through a member. Each begins a
// hole punch, in which libp2p dials the public addresses that the other end names.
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

// CutOff closes every connection and refuses new ones, or ends that. A testnet rehearses a partition with it.
func (m *Mesh) CutOff(cut bool) {
	if m.gate.shut.Store(cut); cut {
		for _, id := range m.host.Network().Peers() {
			m.Drop(id)
		}
	}
}
