package mesh

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	hoppb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/multiformats/go-multistream"
)

const (
	wantedRelays = 3
	// A reservation is renewed often while this node depends on it, which also finds a relay that has died.
	renewOften, renewSeldom = 3 * time.Second, reservationLife / 4
	// A member that did not relay is not asked again for a while. The wait doubles from firstRest up to
	// lastRest.
	firstRest, lastRest = time.Second, 5 * time.Minute
)

// reservations keeps a few members reserved as this node's relays. Every node does so, because being dialable
// by one member does not prove that the next member can dial it.
type reservations struct {
	mesh *Mesh

	mu    sync.Mutex
	peers map[peer.ID]*reservation
}

type reservation struct {
	held, asking bool
	asked        time.Time
	rest         time.Duration
	// refusal is why the member last refused a reservation. It is nil if the member was not reached.
	refusal error
}

// Relays returns the members through which this node can be reached, in order.
func (m *Mesh) Relays() (ids []peer.ID) {
	r := &m.reservations
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, p := range r.peers {
		if p.held {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// tend renews the reservations that are due, and asks for those that are missing.
func (r *reservations) tend(now time.Time, members func() []peer.AddrInfo) {
	m, every := r.mesh, renewSeldom
	if m.Dialable() != IsDialable || slices.ContainsFunc(m.host.Network().Conns(), func(c network.Conn) bool { return c.Stat().Limited }) {
		every = renewOften
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.peers, func(id peer.ID, p *reservation) bool {
		if p.held && (!m.handler.IsMember(id) || !m.links.isConnected(id)) { // a reservation ends with its connection
			r.settle(id, p, false)
		}
		return !p.held && !p.asking && now.Sub(p.asked) > 2*lastRest
	})
	missing := wantedRelays
	for id, p := range r.peers {
		if p.held && !p.asking && now.Sub(p.asked) > every {
			r.ask(peer.AddrInfo{ID: id}, p, now)
		}
		if p.held || p.asking {
			missing--
		}
	}
	if missing <= 0 {
		return
	}
	for _, candidate := range r.candidates(members(), now, missing) {
		r.peers[candidate.ID] = cmp.Or(r.peers[candidate.ID], &reservation{})
		r.ask(candidate, r.peers[candidate.ID], now)
	}
}

// candidates returns up to most members to ask for a reservation. It prefers members with a public address,
// then members that were not asked recently, and then members that are already connected.
func (r *reservations) candidates(members []peer.AddrInfo, now time.Time, most int) []peer.AddrInfo {
	m, ranks := r.mesh, map[peer.ID]int{}
	for _, member := range members {
		signed, p := direct(member.Addrs), r.peers[member.ID]
		if len(signed) == 0 || m.sharesLoopback(signed) || !m.handler.IsMember(member.ID) || p != nil && (p.held || p.asking || now.Sub(p.asked) < p.rest) {
			continue
		}
		ranks[member.ID] = 1
		if slices.ContainsFunc(signed, manet.IsPublicAddr) {
			ranks[member.ID] += 4
		}
		if p == nil {
			ranks[member.ID] += 2
		}
		if m.links.isConnected(member.ID) {
			ranks[member.ID]++
		}
	}
	best := slices.DeleteFunc(slices.Clone(members), func(member peer.AddrInfo) bool { return ranks[member.ID] == 0 })
	rand.Shuffle(len(best), func(i, j int) { best[i], best[j] = best[j], best[i] })
	slices.SortStableFunc(best, func(a, b peer.AddrInfo) int { return ranks[b.ID] - ranks[a.ID] })
	return best[:min(len(best), most)]
}

// sharesLoopback reports whether a member with some addresses is on this machine, and so can dial what this node listens on.
func (m *Mesh) sharesLoopback(addresses []ma.Multiaddr) bool {
	return len(m.settings.Announce) == 0 && onlyLoopback(m.settings.Listen) && onlyLoopback(addresses)
}

// ask reserves in the background. The caller holds the lock.
func (r *reservations) ask(relay peer.AddrInfo, p *reservation, now time.Time) {
	p.asking, p.asked = true, now
	r.mesh.spawn(func() {
		err := r.reserve(relay)
		r.mu.Lock()
		defer r.mu.Unlock()
		p.asking = false
		r.settle(relay.ID, p, err == nil)
		refusal := refusalOfReservation(err)
		if refusal != nil && p.refusal == nil && (errors.Is(refusal, errExpired) || r.mesh.Dialable() == NotDialable) {
			r.mesh.log.Warn("a member does not relay for this node", "peer", relay.ID, "cause", refusal)
		}
		p.refusal = refusal
	})
}

var errExpired = errors.New("its relay reservation had already expired on arrival, which happens if this machine's clock is two minutes or more ahead of the relay's")

// refusalOfReservation says in plain words why a member has given no reservation. It returns nil if it has given one, or was not reached.
func refusalOfReservation(err error) error {
	refused, ok := errors.AsType[client.ReservationError](err)
	_, unsupported := errors.AsType[multistream.ErrNotSupported[protocol.ID]](err)
	switch {
	case !ok:
		return nil
	case unsupported:
		return errors.New("it has mesh.relay switched off")
	case refused.Status == hoppb.Status_MALFORMED_MESSAGE:
		return errExpired
	case refused.Status == hoppb.Status_PERMISSION_DENIED:
		return errors.New("it refuses, because its own port cannot be reached, it has no room for more nodes, or it has not admitted this domain")
	}
	return err
}

// RelayRefusals returns, for each member that refused to relay for this node, the reason.
func (m *Mesh) RelayRefusals() map[peer.ID]error {
	r, refusals := &m.reservations, map[peer.ID]error{}
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, p := range r.peers {
		if p.refusal != nil {
			refusals[id] = p.refusal
		}
	}
	return refusals
}

func (r *reservations) reserve(relay peer.AddrInfo) error {
	m := r.mesh
	defer m.links.use(relay.ID)()
	if !m.links.isConnected(relay.ID) {
		if err := m.dialDirect(m.ctx, relay); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(network.WithNoDial(m.ctx, "dialled"), relayTimeout)
	defer cancel()
	// Reserve honours its context only until the stream is open. After that, closing the connection is what
	// interrupts it.
	defer context.AfterFunc(ctx, func() {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			m.Drop(relay.ID)
		}
	})()
	_, err := client.Reserve(ctx, m.host, peer.AddrInfo{ID: relay.ID})
	return err
}

// settle records whether a reservation is held and, if it is not, how long to wait before asking again.
func (r *reservations) settle(id peer.ID, p *reservation, held bool) {
	if p.held = held; held {
		p.rest = 0
		r.mesh.host.ConnManager().Protect(id, "relay")
		return
	}
	p.rest = min(max(firstRest, 2*p.rest), lastRest)
	if len(r.peers) < 4*wantedRelays { // there are few to choose from, and one that restarts is soon needed again
		p.rest = min(p.rest, lastRetry)
	}
	r.mesh.host.ConnManager().Unprotect(id, "relay")
}
