package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/troth-node/troth/protocol/wire/pb"
)

const (
	dialTimeout = 4 * time.Second
	// A firewall answers nothing, so a peer's relays are tried when a direct dial has taken headStart.
	headStart = time.Second
	// relayTimeout is for a relay to answer, and again for it to connect.
	relayTimeout = 3 * time.Second
	// directEvery is how often a direct dial is tried while requests go through a relay.
	directEvery = 15 * time.Second
)

// OtherKey says that another key than the peer's answers at its address.
type OtherKey struct{ Peer peer.ID }

func (o OtherKey) Error() string {
	return "a node with a different key, " + o.Peer.String() + ", answers at its address"
}

// dial connects to a peer, directly if it can, and else through one of the relays in its addresses.
func (m *Mesh) dial(ctx context.Context, to peer.AddrInfo) error {
	switch m.host.Network().Connectedness(to.ID) {
	case network.Connected:
		return nil
	case network.Limited:
		m.retryDirect(to)
		return nil
	}
	relays := relaysIn(to.Addrs)
	if len(relays) == 0 {
		return m.dialDirect(ctx, to)
	}
	// One attempt serves all who ask meanwhile, and outlasts a request that gives up.
	select {
	case result := <-m.dialling.DoChan(string(to.ID), func() (any, error) { return nil, m.dialAnyWay(to, relays) }):
		return result.Err
	case <-ctx.Done():
		return errors.New("neither the node nor a relay answered in time")
	}
}

func (m *Mesh) dialAnyWay(to peer.AddrInfo, relays []peer.AddrInfo) error {
	first, cancel := context.WithTimeout(m.ctx, headStart)
	defer cancel()
	err := m.dialDirect(first, to)
	if err == nil {
		return nil
	}
	cutShort, answers := first.Err() != nil, make(chan peer.ID, len(relays))
	for _, relay := range relays {
		go func() { answers <- m.answering(relay) }()
	}
	for range relays {
		if relay := <-answers; relay != "" && m.dialThrough(relay, to.ID) == nil {
			m.retryDirect(to)
			return nil
		}
	}
	if cutShort {
		err = m.dialDirect(m.ctx, to)
	}
	if err != nil {
		return fmt.Errorf("%w; it cannot be reached through a relay either", err)
	}
	return nil
}

// answering returns a relay's id if it answers, or "". A connection to one that has died may look alive for a long time.
func (m *Mesh) answering(relay peer.AddrInfo) peer.ID {
	ctx, cancel := context.WithTimeout(m.ctx, relayTimeout)
	defer cancel()
	if _, err := m.Ask(ctx, relay, &pb.Request{Body: &pb.Request_Probe{Probe: &pb.Probe{}}}); err != nil {
		return ""
	}
	return relay.ID
}

// dialOnly has libp2p know these addresses of a peer and no others, whatever it has picked up since. They are never taken
// out, and have a life of their own: another dial may be under way, and libp2p drops those with its usual lives when a connection closes.
func (m *Mesh) dialOnly(id peer.ID, addresses []ma.Multiaddr) {
	known := m.host.Peerstore()
	known.SetAddrs(id, slices.DeleteFunc(known.Addrs(id), func(a ma.Multiaddr) bool { return ma.Contains(addresses, a) }), 0)
	known.SetAddrs(id, addresses, 7*time.Minute)
}

func (m *Mesh) dialThrough(relay, id peer.ID) error {
	ctx, cancel := context.WithTimeout(network.WithAllowLimitedConn(m.ctx, "relay"), relayTimeout)
	defer cancel()
	m.dialOnly(id, []ma.Multiaddr{circuitVia(relay)})
	m.host.Network().(*swarm.Swarm).Backoff().Clear(id)
	return m.host.Connect(ctx, peer.AddrInfo{ID: id})
}

// retryDirect dials in the background. The requests take the new connection by themselves.
func (m *Mesh) retryDirect(to peer.AddrInfo) {
	if m.allowanceOf(to.ID).directTries.Allow() {
		m.spawn(func() { _ = m.dialDirect(m.ctx, to) }) // the relay stays in use
	}
}

// dialDirect dials the addresses that a member has signed.
func (m *Mesh) dialDirect(ctx context.Context, to peer.AddrInfo) error {
	to.Addrs = direct(to.Addrs)
	m.dialOnly(to.ID, to.Addrs)
	// The links have a back-off of their own; libp2p's grows to five minutes.
	err := m.host.Connect(network.WithForceDirectDial(ctx, "own back-off"), to)
	failed, ok := errors.AsType[*swarm.DialError](err)
	if !ok || len(failed.DialErrors) == 0 {
		return err
	}
	var causes []string
	for _, e := range failed.DialErrors {
		if manet.IsIPLoopback(e.Address) && !onlyLoopback(to.Addrs) {
			continue // the first release signs its loopback too, where someone else may answer here
		} else if mismatch, ok := errors.AsType[sec.ErrPeerIDMismatch](e.Cause); ok {
			return OtherKey{mismatch.Actual}
		}
		steps := strings.Split(e.Cause.Error(), ": ")
		causes = append(causes, fmt.Sprintf("%s: %s", e.Address, steps[len(steps)-1]))
	}
	return errors.New(cmp.Or(strings.Join(causes, "; "), "none of its addresses answers"))
}

// closeRelayed closes the connections to a peer that go through a relay.
func (m *Mesh) closeRelayed(id peer.ID) {
	for _, c := range m.host.Network().ConnsToPeer(id) {
		if c.Stat().Limited {
			_ = c.Close() // it is of no more use
		}
	}
}

// closeReplaced closes the relayed connections that are idle beside a direct one. A new one is spared: the other end may be about to use it.
func (m *Mesh) closeReplaced(now time.Time) {
	for _, c := range m.host.Network().Conns() {
		if c.Stat().Limited && m.links.isConnected(c.RemotePeer()) && len(c.GetStreams()) == 0 && now.Sub(c.Stat().Opened) > relayTimeout {
			_ = c.Close() // as above
		}
	}
}

// Path says whether a peer is connected now and, unless that is directly, through which relay.
func (m *Mesh) Path(id peer.ID) (relay peer.ID, connected bool) {
	for _, c := range m.host.Network().ConnsToPeer(id) {
		var relayed bool
		if relay, _, relayed = relayIn(c.RemoteMultiaddr()); !relayed {
			return "", true
		}
	}
	return relay, relay != ""
}

// IsDirect reports whether a peer is connected now without a relay.
func (m *Mesh) IsDirect(id peer.ID) bool { return m.links.isConnected(id) }
