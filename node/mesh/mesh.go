// Package mesh is the network layer between nodes, built on libp2p.
//
// A [Mesh] gossips signed documents, carries requests and their responses ([Mesh.Ask]), and keeps a limited
// number of direct connections to members, called links. Members relay connections for nodes that cannot be
// dialled, such as nodes behind a firewall. Each member's traffic is rate limited.
//
// The package does not interpret documents or decide who is a member. It leaves both to a [Handler], and it
// discovers no peers by itself: it contacts only the peers that it is told about.
package mesh

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/singleflight"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Handler is what a Mesh needs from the rest of the node: who the members are, and what to do with their
// messages.
type Handler interface {
	IsMember(peer.ID) bool
	// Peers returns the members and their addresses, as AddressesOf gives them.
	Peers() []peer.AddrInfo
	// Gossiped accepts a signed document, or returns a wire.Reason for refusing it.
	Gossiped(signed []byte) error
	// Dropped counts a message that the mesh itself has refused.
	Dropped(wire.Reason)
	// Serve answers a request, from a member or not.
	Serve(ctx context.Context, from peer.ID, request *pb.Request) *pb.Response
	// Greet sends a first request over a new connection. The connection counts as a link if Greet returns nil.
	Greet(ctx context.Context, m *Mesh, with peer.AddrInfo) error
}

// Mesh is one libp2p host with its gossip.
type Mesh struct {
	host      host.Host
	topic     *pubsub.Topic
	handler   Handler
	settings  config.Mesh
	log       *slog.Logger
	links     *links
	strangers shares[string]

	gate         *gate
	dialling     singleflight.Group
	probes       probes
	reservations reservations
	relaying     *relaying // nil if that is switched off

	ctx  context.Context
	stop context.CancelFunc
	// mu guards the fields below, and keeps work from being added once it is awaited.
	mu        sync.Mutex
	work      sync.WaitGroup
	changed   chan struct{} // closed and replaced when the members change
	allowance map[peer.ID]*allowance
}

// Listen starts a host. It serves nothing and dials no one before Start.
func Listen(key crypto.PrivKey, settings config.Mesh, log *slog.Logger) (*Mesh, error) {
	gate := &gate{}
	h, err := newHost(key, settings, gate)
	if err != nil {
		return nil, err
	}
	m := &Mesh{
		host: h, gate: gate, settings: settings, log: log, changed: make(chan struct{}),
		allowance: map[peer.ID]*allowance{},
	}
	m.ctx, m.stop = context.WithCancel(context.Background())
	m.links = newLinks(m)
	m.probes = probes{mesh: m, serving: make(chan struct{}, maxProbesServed), results: map[peer.ID]probeResult{}}
	m.reservations = reservations{mesh: m, peers: map[peer.ID]*reservation{}}
	return m, nil
}

// Start joins the gossip, serves requests and keeps links up, until Close.
func (m *Mesh) Start(handler Handler) (err error) {
	m.handler = handler
	m.gate.isMember.Store(new(handler.IsMember))
	if err := m.joinGossip(); err != nil {
		return err
	}
	if m.settings.Relay {
		if m.relaying, err = startRelaying(m); err != nil {
			return err
		}
	}
	m.host.SetStreamHandler(requestProtocol, m.serve)
	m.host.Network().Notify(&network.NotifyBundle{
		ConnectedF:    func(_ network.Network, c network.Conn) { m.links.connected(c) },
		DisconnectedF: func(_ network.Network, c network.Conn) { m.links.disconnected(c.RemotePeer()) },
	})
	for _, c := range m.host.Network().Conns() {
		m.links.connected(c)
	}
	m.spawn(m.links.keep)
	m.spawn(m.keepReachable)
	return nil
}

// keepReachable is the loop that keeps this node reachable. It checks whether members can dial the node,
// renews its reservations at relays, releases the expired reservations of others, and closes relayed
// connections that are no longer needed.
func (m *Mesh) keepReachable() {
	tick := time.NewTicker(2 * firstRetry)
	defer tick.Stop()
	var members []peer.AddrInfo
	var listed time.Time
	for {
		select {
		case <-m.ctx.Done():
			return
		case now := <-tick.C:
			m.probes.tend(now)
			m.reservations.tend(now, func() []peer.AddrInfo {
				if now.Sub(listed) > min(time.Duration(len(members))*100*time.Millisecond, time.Minute) { // listing the members of a large federation is costly
					members, listed = m.handler.Peers(), now
				}
				return members
			})
			m.Relaying()
			m.closeReplaced(now)
		}
	}
}

// Close stops the host and waits for the work under way.
func (m *Mesh) Close() error {
	m.mu.Lock()
	m.stop()
	m.mu.Unlock()
	if m.relaying != nil {
		_ = m.relaying.service.Close() // it never fails
	}
	err := m.host.Close()
	m.work.Wait()
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// enter registers work that Close must wait for, unless the mesh is closing.
func (m *Mesh) enter() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() != nil {
		return false
	}
	m.work.Add(1)
	return true
}

func (m *Mesh) spawn(f func()) {
	if m.enter() {
		go func() {
			defer m.work.Done()
			f()
		}()
	}
}

// Addresses returns where others reach this node.
func (m *Mesh) Addresses() []ma.Multiaddr {
	if len(m.settings.Announce) > 0 {
		return m.settings.Announce
	}
	return reachable(m.host)
}

// Listening returns the addresses listened on, with the ports that were taken.
func (m *Mesh) Listening() []ma.Multiaddr { return direct(m.host.Network().ListenAddresses()) }

// Linked returns the members with which a link is up.
func (m *Mesh) Linked() []peer.ID { return m.links.up() }

// Trouble returns why the last attempt to link with a member failed, or nil.
func (m *Mesh) Trouble(id peer.ID) error { return m.links.trouble(id) }

// MembersChanged tells the mesh that the list of members has changed. The mesh drops its links to former
// members, and admits waiting connections from new members.
func (m *Mesh) MembersChanged() {
	m.mu.Lock()
	close(m.changed)
	m.changed = make(chan struct{})
	for id := range m.allowance {
		if !m.handler.IsMember(id) {
			delete(m.allowance, id)
		}
	}
	m.mu.Unlock()
	m.links.review()
}

// awaitMember waits up to strangerGrace for a connected peer to become a member, and reports whether it did. A
// peer can connect just before it is admitted, when it is joining or its introduction is still on the way.
func (m *Mesh) awaitMember(ctx context.Context, id peer.ID) bool {
	ctx, cancel := context.WithTimeout(ctx, strangerGrace)
	defer cancel()
	for {
		m.mu.Lock()
		changed := m.changed
		m.mu.Unlock()
		if m.handler.IsMember(id) {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// recoverPanic keeps a panic in the handling of a peer's message from ending the process.
func (m *Mesh) recoverPanic(from peer.ID) {
	if cause := recover(); cause != nil {
		m.log.Error("a peer's message could not be handled", "peer", from, "panic", cause)
	}
}
