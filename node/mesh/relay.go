package mesh

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"io"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	hoppb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/encoding/protodelim"
)

// These are the limits of this node as a relay. A reservation lets a member be reached through the relay, and
// a circuit is one relayed connection. A hop is a member's request for either.
const (
	maxReservations, reservationLife = 256, 2 * time.Minute
	maxCircuits, circuitLife         = 1024, 24 * time.Hour
	// A peer accepts 64 connections from one address, and 10 new ones a second. Relayed connections all count
	// against the relay's address, so these limits stay below those.
	maxHopsPerMember, maxCircuitsToMember, maxCircuitsPerPair = 48, 48, 2
	hopsPerSecond                                             = 4
	// A member is charged only for what it sends into circuits that it opened, so that no other member can use
	// up its allowance.
	relayedBytesPerMember, bytesPerCircuit = 4 << 20, 1 << 20
	// A circuit is closed if its caller reads nothing for maxStall. Over QUIC it would otherwise hold up
	// everything that the other end sends.
	maxStall   = 3 * time.Second
	maxHopSize = 4096
)

// relaying wraps libp2p's circuit relay, and restricts it to members. libp2p's relay has no rate limits, and
// counts a member's own circuits together with the circuits that others open to it. The limits are therefore
// enforced here, on the streams before they are passed to libp2p.
type relaying struct {
	host.Host
	mesh    *Mesh
	service *relay.Relay
	open    shares[route]

	mu       sync.Mutex
	reserved map[peer.ID]time.Time // until when each is kept connected
}

// route names the two ends of a circuit, for counting circuits. An empty end matches any peer.
type route struct{ from, to peer.ID }

func startRelaying(m *Mesh) (r *relaying, err error) {
	r = &relaying{Host: m.host, mesh: m, reserved: map[peer.ID]time.Time{}}
	r.service, err = relay.New(r, relay.WithACL(r), relay.WithResources(relay.Resources{
		// Setting a limit, however large, makes libp2p keep gossip off the circuit and prefer a direct
		// connection.
		Limit: &relay.RelayLimit{Duration: circuitLife, Data: 1 << 50}, MaxCircuits: maxCircuits, BufferSize: 8 << 10,
		ReservationTTL: reservationLife, MaxReservations: maxReservations, MaxReservationsPerIP: maxReservations, MaxReservationsPerASN: maxReservations,
	}))
	return r, err
}

// AllowReserve reports whether a peer may reserve this node as its relay. It refuses everyone if this node
// cannot be dialled, since it would be useless as a relay.
func (r *relaying) AllowReserve(id peer.ID, _ ma.Multiaddr) bool {
	if !r.mesh.handler.IsMember(id) || r.mesh.Dialable() == NotDialable {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, held := r.reserved[id]; !held && len(r.reserved) >= maxReservations {
		return false
	}
	r.reserved[id] = time.Now().Add(reservationLife)
	r.ConnManager().Protect(id, "reserved")
	return true
}

func (r *relaying) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
	return r.mesh.handler.IsMember(from) && r.mesh.handler.IsMember(to)
}

// release forgets the reservations that have expired or lost their connection, and returns how many remain.
func (r *relaying) release(now time.Time) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, until := range r.reserved {
		if now.After(until) || r.Network().Connectedness(id) != network.Connected {
			delete(r.reserved, id)
			r.ConnManager().Unprotect(id, "reserved")
		}
	}
	return len(r.reserved)
}

// SetStreamHandler intercepts the handler that libp2p's relay registers, so that each hop passes admit first.
func (r *relaying) SetStreamHandler(name protocol.ID, serve network.StreamHandler) {
	r.Host.SetStreamHandler(name, func(s network.Stream) {
		h := &hop{Stream: s, ctx: r.mesh.ctx}
		if r.admit(h) {
			serve(h)
		} else {
			_ = h.Reset()
		}
	})
}

// admit reads a hop's request and checks it against the limits. It puts the bytes back, so that libp2p's relay
// can read the request too.
func (r *relaying) admit(h *hop) bool {
	from := h.Conn().RemotePeer()
	if !r.mesh.handler.IsMember(from) {
		return false
	}
	a := r.mesh.allowanceOf(from)
	if !a.hops.Allow() || !h.hold(r.open.take(map[route]int{{from: from}: maxHopsPerMember})) || h.SetReadDeadline(time.Now().Add(relayTimeout)) != nil {
		return false
	}
	var seen bytes.Buffer
	var request hoppb.HopMessage
	if (protodelim.UnmarshalOptions{MaxSize: maxHopSize}).UnmarshalFrom(bufio.NewReaderSize(io.TeeReader(h.Stream, &seen), 16), &request) != nil {
		return false
	}
	h.in, h.share, h.up, h.down = io.MultiReader(&seen, h.Stream), a.relayedBytes, perSecond(bytesPerCircuit), perSecond(bytesPerCircuit)
	if request.GetType() != hoppb.HopMessage_CONNECT {
		return true
	}
	to := peer.ID(request.GetPeer().GetId())
	return to != "" && h.hold(r.open.take(map[route]int{{}: maxCircuits, {to: to}: maxCircuitsToMember, {from: from, to: to}: maxCircuitsPerPair})) &&
		h.hold(r.mesh.links.use(from), true)
}

// hop is the stream from the member that asked for a circuit. Every byte of the circuit passes through it, in
// either direction, so the rate limits are applied here.
type hop struct {
	network.Stream
	ctx             context.Context
	in              io.Reader
	share, up, down *rate.Limiter

	held  []func()
	ended sync.Once
}

func (h *hop) hold(giveBack func(), ok bool) bool {
	if ok {
		h.held = append(h.held, giveBack)
	}
	return ok
}

func (h *hop) end() {
	h.ended.Do(func() {
		for _, giveBack := range h.held {
			giveBack()
		}
	})
}

func (h *hop) Read(p []byte) (int, error) {
	n, err := h.in.Read(p)
	return n, cmp.Or(err, h.up.WaitN(h.ctx, n), h.share.WaitN(h.ctx, n))
}

func (h *hop) Write(p []byte) (int, error) {
	if err := cmp.Or(h.down.WaitN(h.ctx, len(p)), h.SetWriteDeadline(time.Now().Add(maxStall))); err != nil {
		return 0, err
	}
	return h.Stream.Write(p)
}

func (h *hop) Close() error {
	defer h.end()
	return h.Stream.Close()
}

func (h *hop) Reset() error {
	defer h.end()
	return h.Stream.Reset()
}

// Relaying returns the number of members for which this node is a relay.
func (m *Mesh) Relaying() int {
	if m.relaying == nil {
		return 0
	}
	return m.relaying.release(time.Now())
}
