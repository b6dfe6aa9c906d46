package mesh

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/wire/pb"
)

const (
	// strangerGrace is how long a connection may last without its peer being a member.
	strangerGrace    = 15 * time.Second
	firstRetry       = 250 * time.Millisecond
	lastRetry        = 8 * time.Second
	lastRequestGrace = time.Second
	// relayedRest is how long to wait before dialling a member again after it has answered only through a
	// relay. Gossip does not use a relayed connection, so that does not count as a link.
	relayedRest = 10 * time.Minute
	// The connections to up to maxPartners are kept for partnerLife after a grant.
	maxPartners, partnerLife = 256, time.Minute
)

// links keeps links to enough members. A link is a direct connection over which the member has answered a
// first request, called the greeting. A connection alone is not enough, because libp2p reports it before the
// other side has decided whether to admit this node.
type links struct {
	mesh *Mesh
	wake chan struct{}

	mu    sync.Mutex
	peers map[peer.ID]*link
	users map[peer.ID]int // the requests under way
	dealt map[peer.ID]time.Time
}

// link is the state of the link to one member.
type link struct {
	up       bool
	greeting bool
	stale    bool // a connection has opened since the last greeting began
	// relayed says that the last greeting was answered through a relay.
	relayed  bool
	failures int
	retry    time.Time
	trouble  error
}

func newLinks(m *Mesh) *links {
	return &links{mesh: m, wake: make(chan struct{}, 1), peers: map[peer.ID]*link{}, users: map[peer.ID]int{}, dealt: map[peer.ID]time.Time{}}
}

func (l *links) poke() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *links) connected(c network.Conn) {
	m, id := l.mesh, c.RemotePeer()
	m.spawn(func() {
		if !m.awaitMember(m.ctx, id) {
			_ = c.Close()
			return
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		if p := l.get(id); c.Stat().Limited {
			p.trouble = nil
		} else if !p.greeting || c.Stat().Direction == network.DirInbound {
			p.stale = true
			l.poke()
		}
	})
}

func (l *links) disconnected(id peer.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if p := l.peers[id]; p != nil && p.up && !l.isConnected(id) {
		p.up, p.retry = false, time.Now().Add(firstRetry)
		l.mesh.log.Debug("link down", "peer", id)
	}
}

func (l *links) isConnected(id peer.ID) bool {
	return l.mesh.host.Network().Connectedness(id) == network.Connected
}

func (l *links) get(id peer.ID) *link {
	if l.peers[id] == nil {
		l.peers[id] = &link{}
	}
	return l.peers[id]
}

// review closes the connections to former members. A request in progress is given a moment to finish, because
// it may be the member's farewell, which could not be sent again through a relay.
func (l *links) review() {
	m, busy := l.mesh, map[peer.ID]bool{}
	l.mu.Lock()
	for id := range l.peers {
		if !m.handler.IsMember(id) {
			delete(l.peers, id)
			busy[id] = l.users[id] > 0
		}
	}
	l.mu.Unlock()
	for id := range busy {
		if !busy[id] {
			m.Drop(id)
			continue
		}
		m.spawn(func() {
			if pace.Wait(m.ctx, lastRequestGrace) && !m.handler.IsMember(id) {
				m.Drop(id)
			}
		})
	}
	l.poke()
}

// Drop closes the connections to a peer, so that the next request dials anew.
func (m *Mesh) Drop(id peer.ID) { _ = m.host.Network().ClosePeer(id) }

// keep is the loop that maintains the links until the mesh closes.
func (l *links) keep() {
	tick := time.NewTicker(2 * firstRetry)
	defer tick.Stop()
	for {
		l.tend(time.Now())
		select {
		case <-l.mesh.ctx.Done():
			return
		case <-l.wake:
		case <-tick.C:
		}
	}
}

// tend greets new connections, and dials random members while links are missing.
func (l *links) tend(now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.releasePartners(now)
	missing, relayed, linked, stale := l.mesh.settings.Links, 0, false, false
	for id, p := range l.peers {
		// A member that refuses has usually not heard of this node yet, and will greet it once it has. Its
		// connection therefore counts as a link.
		if _, refused := errors.AsType[Refusal](p.trouble); p.up || p.greeting && p.failures == 0 || refused && l.isConnected(id) {
			missing--
		} else if p.relayed && now.Before(p.retry) {
			relayed++
		}
		linked, stale = linked || p.up, stale || p.stale
	}
	if linked { // if most members are behind a few relays, dialling them all would overload the relays
		missing -= relayed
	}
	if missing <= 0 && !stale {
		return
	}
	peers, dials := l.mesh.handler.Peers(), 2*l.mesh.settings.Links
	for _, i := range rand.Perm(len(peers)) {
		p := l.get(peers[i].ID)
		wanted := missing > 0 && dials > 0 && !p.up && len(peers[i].Addrs) > 0 && now.After(p.retry)
		if p.greeting || !p.stale && !wanted {
			continue
		}
		if !p.up && p.failures == 0 {
			missing-- // a member that has failed before is not counted, so that another is tried too
		}
		dials--
		p.greeting, p.stale = true, false
		l.mesh.spawn(func() { l.greet(p, peers[i]) })
	}
}

func (l *links) greet(p *link, with peer.AddrInfo) {
	m := l.mesh
	err := m.handler.Greet(m.ctx, m, with)
	if errors.Is(err, context.DeadlineExceeded) {
		m.Drop(with.ID)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.poke()
	p.greeting, p.trouble, p.up = false, err, err == nil && l.isConnected(with.ID)
	if p.relayed = err == nil && !p.up && m.host.Network().Connectedness(with.ID) == network.Limited; p.relayed {
		p.failures, p.retry = 0, time.Now().Add(relayedRest+rand.N(relayedRest))
		m.log.Debug("reached through a relay", "peer", with.ID)
		return
	} else if p.up {
		p.failures, p.retry = 0, time.Time{}
		m.log.Debug("link up", "peer", with.ID)
		return
	}
	wait := min(lastRetry, firstRetry<<min(p.failures, 10))
	p.failures, p.retry = p.failures+1, time.Now().Add(wait/2+rand.N(wait/2))
	m.log.Debug("no link", "peer", with.ID, "error", err)
}

// use stops libp2p's connection manager from closing the connection to a peer, until done is called.
func (l *links) use(id peer.ID) (done func()) {
	trimmer := l.mesh.host.ConnManager()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.users[id]++; l.users[id] == 1 {
		trimmer.Protect(id, "request")
	}
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.users[id]--; l.users[id] == 0 {
			delete(l.users, id)
			trimmer.Unprotect(id, "request")
		}
	}
}

// keepForGrant keeps the connection to a member open for a while after a request for a grant, because ratings and more
// requests usually follow.
func (l *links) keepForGrant(id peer.ID, request *pb.Request) {
	if request.GetGrant() == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, known := l.dealt[id]; known || len(l.dealt) < maxPartners {
		l.dealt[id] = time.Now()
		l.mesh.host.ConnManager().Protect(id, "partner")
	}
}

func (l *links) releasePartners(now time.Time) {
	for id, last := range l.dealt {
		if now.Sub(last) > partnerLife {
			delete(l.dealt, id)
			l.mesh.host.ConnManager().Unprotect(id, "partner")
		}
	}
}

func (l *links) up() []peer.ID {
	l.mu.Lock()
	defer l.mu.Unlock()
	var ids []peer.ID
	for id, p := range l.peers {
		if p.up {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

func (l *links) trouble(id peer.ID) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if p := l.peers[id]; p != nil {
		return p.trouble
	}
	return nil
}
