package mesh

import (
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/troth-node/troth/protocol/wire/pb"
)

// What one member may send or forward in a second. A burst may hold two seconds' worth.
const (
	messagesPerSecond     = 250
	gossipBytesPerSecond  = 2 << 20
	requestsPerSecond     = 5000
	requestBytesPerSecond = 8 << 20
	// penalty is how many messages a peer is charged for forwarding a message that no honest node would
	// forward.
	penalty = 25
	// maxConcurrentRequests keeps an honest burst below the peer's limit of streams.
	maxConcurrentRequests = maxStreamsPerPeer / 2
)

// allowance holds the rate limits for one member: on what it may ask of this node, and on what this node asks
// of it.
type allowance struct {
	messages, gossipBytes  *rate.Limiter
	requests, requestBytes *rate.Limiter
	answers                *rate.Limiter // in bytes
	syncing, noticing      chan struct{} // each holds a value while such a request is served
	asking                 chan struct{} // holds one value for each of our requests under way
	probes, directTries    *rate.Limiter
	hops, relayedBytes     *rate.Limiter // limit the member's use of this node as a relay
}

func perSecond(n int) *rate.Limiter { return rate.NewLimiter(rate.Limit(n), 2*n) }

func (m *Mesh) allowanceOf(id peer.ID) *allowance {
	m.mu.Lock()
	defer m.mu.Unlock()
	a := m.allowance[id]
	if a == nil {
		a = &allowance{
			messages: perSecond(messagesPerSecond), gossipBytes: perSecond(gossipBytesPerSecond),
			requests: perSecond(requestsPerSecond), requestBytes: perSecond(requestBytesPerSecond), answers: perSecond(requestBytesPerSecond),
			syncing: make(chan struct{}, 1), noticing: make(chan struct{}, 1), asking: make(chan struct{}, maxConcurrentRequests),
			probes: rate.NewLimiter(rate.Every(probeEvery/2), 3), directTries: rate.NewLimiter(rate.Every(directEvery), 1),
			hops: rate.NewLimiter(hopsPerSecond, maxHopsPerMember), relayedBytes: perSecond(relayedBytesPerMember),
		}
		m.allowance[id] = a
	}
	return a
}

func (a *allowance) request(now time.Time, size int) bool {
	return a.requests.AllowN(now, 1) && a.requestBytes.AllowN(now, size)
}

// penalise charges the member a penalty. The debt is capped at about ten seconds' worth of messages.
func (a *allowance) penalise(now time.Time) {
	if a.messages.TokensAt(now) > -10*messagesPerSecond {
		a.messages.ReserveN(now, penalty)
	}
}

// turnFor returns the semaphore that lets only one request of this kind be served at a time, or nil if the
// kind has no such limit.
func (a *allowance) turnFor(request *pb.Request) chan struct{} {
	switch request.Body.(type) {
	case *pb.Request_Sync:
		return a.syncing
	case *pb.Request_Notices:
		return a.noticing
	}
	return nil
}

// How many requests of non-members are served at a time.
const maxStrangers, maxStrangersPerIP, maxStrangersPerPeer = 64, 16, 2

// enterAsStranger reserves a slot for serving a non-member's request. The slots are limited for each address
// and each peer, so that one stranger cannot keep other domains from joining.
func (m *Mesh) enterAsStranger(c network.Conn) (leave func(), ok bool) {
	return m.strangers.take(map[string]int{"": maxStrangers, c.RemoteMultiaddr()[:1].String(): maxStrangersPerIP, c.RemotePeer().String(): maxStrangersPerPeer})
}

// shares counts how much of a limited resource each holder is using.
type shares[Holder comparable] struct {
	mu   sync.Mutex
	held map[Holder]int
}

// take counts one more unit for every holder in limits, unless any of them is at its limit. The caller calls
// giveBack to release the units.
func (s *shares[Holder]) take(limits map[Holder]int) (giveBack func(), ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for who, limit := range limits {
		if s.held[who] >= limit {
			return nil, false
		}
	}
	if s.held == nil {
		s.held = map[Holder]int{}
	}
	for who := range limits {
		s.held[who]++
	}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		for who := range limits {
			if s.held[who]--; s.held[who] == 0 {
				delete(s.held, who)
			}
		}
	}, true
}
