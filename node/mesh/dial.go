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
	// A firewall drops packets silently, so a direct dial may hang. After headStart, the peer's relays are
	// tried.
	headStart = time.Second
	// relayTimeout is the time that a relay has to answer, and also the time that it has to connect to the
	// peer.
	relayTimeout = 3 * time.Second
	// directEvery is how often a direct dial is tried while requests go through a relay.
	directEvery = 15 * time.Second
)

// OtherKey is the error of a dial that reached a node with a different key than expected, as happens after the
// peer has rotated its key.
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
	// Concurrent requests share one attempt, which carries on even if the request that started it gives up.
	select {
	case result := <-m.dialling.DoChan(string(to.ID), func() (any, error) { return nil, m.dialAnyWay(to, relays) }):
		return result.Err
	case <-ctx.Done():
		return errors.New("neither the node nor a relay answered in time")
	}
}

// dialAnyWay tries a direct dial, then each relay that answers, and then a direct dial again if the first was
// cut short.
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

// answering returns a relay's id if the relay answers a request, and otherwise "". The request is needed
// because a connection to a dead relay can look alive for a long time.
func (m *Mesh) answering(relay peer.AddrInfo) peer.ID {
	ctx, cancel := context.WithTimeout(m.ctx, relayTimeout)
	defer cancel()
	if _, err := m.Ask(ctx, relay, &pb.Request{Body: &pb.Request_Probe{Probe: &pb.Probe{}}}); err != nil {
		return ""
	}
	return relay.ID
}

// dialOnly makes libp2p forget every address of a peer except the given ones. It does not clear the list and
// fill it again, because another dial may be using it. It gives the addresses an unusual lifetime, because
// libp2p drops addresses with its standard lifetimes when a connection closes.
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

// retryDirect tries a direct dial in the background. If it succeeds, later requests use the new connection
// automatically.
func (m *Mesh) retryDirect(to peer.AddrInfo) {
	if m.allowanceOf(to.ID).directTries.Allow() {
		m.spawn(func() { _ = m.dialDirect(m.ctx, to) }) // the relay stays in use
	}
}

// dialDirect dials the addresses that a member has signed.
func (m *Mesh) dialDirect(ctx context.Context, to peer.AddrInfo) error {
	to.Addrs = direct(to.Addrs)
	m.dialOnly(to.ID, to.Addrs)
	// Force the dial, because links has its own back-off, and libp2p's back-off grows to five minutes.
	err := m.host.Connect(network.WithForceDirectDial(ctx, "own back-off"), to)
	failed, ok := errors.AsType[*swarm.DialError](err)
	if !ok || len(failed.DialErrors) == 0 {
		return err
	}
	var causes []string
	for _, e := range failed.DialErrors {
		if manet.IsIPLoopback(e.Address) && !onlyLoopback(to.Addrs) {
			continue // old releases also announce loopback, where a different node may answer on this machine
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

// closeReplaced closes the idle relayed connections to peers that now have a direct connection. It spares a
// connection that has just opened, because the other end may be about to use it.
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
