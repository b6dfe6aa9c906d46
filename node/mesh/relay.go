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

// What this node does as a relay. A hop is a member's request for a reservation or a circuit.
const (
	maxReservations, reservationLife = 256, 2 * time.Minute
	maxCircuits, circuitLife         = 1024, 24 * time.Hour
	// A peer takes 64 connections from one address, and 10 new ones a second. Those through a relay count as the relay's.
	maxHopsPerMember, maxCircuitsToMember, maxCircuitsPerPair = 48, 48, 2
	hopsPerSecond                                             = 4
	// Only what a member sends into its own circuits counts as its share, so no other can use that up.
	relayedBytesPerMember, bytesPerCircuit = 4 << 20, 1 << 20
	// A circuit whose caller reads nothing is cut, since over QUIC it would hold up all that the other end sends.
	maxStall   = 3 * time.Second
	maxHopSize = 4096
)

// relaying is libp2p's circuit relay, for members only. That counts a member's circuits together with
// those that others open to it, and has no rates, so the limits are held here, on the streams that it is handed.
type relaying struct {
	host.Host
	mesh    *Mesh
	service *relay.Relay
	open    shares[route]

	mu       sync.Mutex
	reserved map[peer.ID]time.Time // until when each is kept connected
}

// route is the two ends of circuits. An empty one stands for any.
type route struct{ from, to peer.ID }

func startRelaying(m *Mesh) (r *relaying, err error) {
	r = &relaying{Host: m.host, mesh: m, reserved: map[peer.ID]time.Time{}}
	r.service, err = relay.New(r, relay.WithACL(r), relay.WithResources(relay.Resources{
		// With any limit, libp2p keeps gossip off a circuit, and prefers a direct connection.
		Limit: &relay.RelayLimit{Duration: circuitLife, Data: 1 << 50}, MaxCircuits: maxCircuits, BufferSize: 8 << 10,
		ReservationTTL: reservationLife, MaxReservations: maxReservations, MaxReservationsPerIP: maxReservations, MaxReservationsPerASN: maxReservations,
	}))
	return r, err
}

// AllowReserve refuses all if no one could dial this node to get through.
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

// release lets the connections of those go whose reservations are over, and returns how many are left.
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

// SetStreamHandler is how the relay asks for the hops.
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

// admit reads what a hop asks for, and leaves it to be read again.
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

// hop is the caller's stream. Each byte of a circuit passes it, one way or the other.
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

// Relaying returns how many members this node is a relay of.
func (m *Mesh) Relaying() int {
	if m.relaying == nil {
		return 0
	}
	return m.relaying.release(time.Now())
}
