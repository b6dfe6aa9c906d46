package mesh

import (
	"context"
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Dialability says whether the members that have tried could dial this node.
type Dialability string

// These are the values of Dialability.
const (
	IsDialable     Dialability = "yes"
	PartlyDialable Dialability = "partly"
	NotDialable    Dialability = "no"
	Untried        Dialability = "unknown"
)

const (
	wantedProbers = 3
	// A member's result is valid for probeLife. A member that could not dial this node, or did not answer, is
	// asked again after probeEvery.
	probeLife, probeEvery = 30 * time.Minute, 30 * time.Second
	maxProbesServed       = 8 // at a time
)

// probes finds out whether this node can be dialled, by asking linked members to dial it back.
type probes struct {
	mesh    *Mesh
	serving chan struct{}

	mu      sync.Mutex
	results map[peer.ID]probeResult
}

type probeResult struct {
	asked             time.Time
	answered, dialled bool
}

// Dialable says whether others can connect to this node at its addresses.
func (m *Mesh) Dialable() Dialability {
	p := &m.probes
	p.mu.Lock()
	defer p.mu.Unlock()
	var yes, no bool
	for _, r := range p.results {
		yes, no = yes || r.dialled, no || r.answered && !r.dialled
	}
	return map[[2]bool]Dialability{{true, false}: IsDialable, {true, true}: PartlyDialable, {false, true}: NotDialable, {false, false}: Untried}[[2]bool{yes, no}]
}

// tend asks one more member to dial back, if too few have answered or a retry is due.
func (p *probes) tend(now time.Time) {
	m := p.mesh
	linked := m.links.up()
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.results, func(id peer.ID, r probeResult) bool {
		// What was found before the node lost all its links says nothing of the present.
		return len(linked) == 0 && r.dialled || now.Sub(r.asked) > probeLife || !m.handler.IsMember(id) || !r.dialled && now.Sub(r.asked) > 4*probeEvery
	})
	counted := 0
	for _, r := range p.results {
		if r.answered || now.Sub(r.asked) < requestTimeout {
			counted++
		}
	}
	for _, i := range rand.Perm(len(linked)) {
		id := linked[i]
		if r, known := p.results[id]; !known && counted < wantedProbers || known && !r.dialled && now.Sub(r.asked) > probeEvery {
			r.asked = now
			p.results[id] = r
			m.spawn(func() { p.ask(id, now) })
			return
		}
	}
}

func (p *probes) ask(id peer.ID, now time.Time) {
	m, result := p.mesh, probeResult{asked: now, answered: true, dialled: true}
	if conns := m.host.Network().ConnsToPeer(id); len(conns) == 0 || !m.sharesLoopback([]ma.Multiaddr{conns[0].RemoteMultiaddr()}) {
		probe := &pb.Probe{}
		for _, a := range m.Addresses() {
			probe.Addresses = append(probe.Addresses, a.Bytes())
		}
		response, err := m.Ask(m.ctx, peer.AddrInfo{ID: id}, &pb.Request{Body: &pb.Request_Probe{Probe: probe}})
		result.answered, result.dialled = err == nil, response.GetDialled() // old releases refuse this request
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.results[id] = result
}

// answerProbe dials the asker back. The reply says only whether the asker's own key was reached, so a member
// cannot use a probe to learn about other hosts.
func (m *Mesh) answerProbe(ctx context.Context, s network.Stream, a *allowance, probe *pb.Probe) error {
	switch {
	case len(probe.Addresses) == 0:
		return write(s, &pb.Response{})
	case len(probe.Addresses) > wire.MaxAddresses:
		return wire.Oversized
	case !a.probes.Allow():
		return wire.OverRate
	}
	select {
	case m.probes.serving <- struct{}{}:
		defer func() { <-m.probes.serving }()
	case <-ctx.Done():
		return ctx.Err()
	}
	asker := peer.AddrInfo{ID: s.Conn().RemotePeer()}
	for _, encoded := range probe.Addresses {
		if address, err := ma.NewMultiaddrBytes(encoded); err == nil {
			asker.Addrs = append(asker.Addrs, address)
		}
	}
	// Dial from a temporary host. It uses a new port, for which no NAT has a mapping, and it does not disturb
	// the existing connection.
	stranger, err := libp2p.New(append(plainHost(), libp2p.DisableRelay(), libp2p.ResourceManager(&network.NullResourceManager{}))...)
	if err != nil {
		return err
	}
	defer stranger.Close()
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	return write(s, &pb.Response{Body: &pb.Response_Dialled{Dialled: stranger.Connect(ctx, asker) == nil}})
}
