package federation

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/archive"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Links holds the domain's key and the libp2p host that uses it, and sends requests to members. A key rotation
// replaces both the key and the host.
type Links struct {
	settings config.Mesh
	members  *Members
	archive  *archive.Archive
	clock    *clock.Clock
	log      *slog.Logger
	absences *absences
	// cutOff is the value last passed to CutOff. It is kept here so that it also applies to the host that a
	// rotation starts.
	cutOff atomic.Bool

	key  atomic.Pointer[domainKey]
	host atomic.Pointer[host]
	// keyUse is locked for writing to replace or close the host, and for reading by work that needs the key to
	// stay the same. Closing a host waits for the peers' requests to finish, so a handler of such a request
	// must never wait for this lock.
	keyUse   sync.RWMutex
	closed   bool
	rotating pace.Stopwatch
}

// host is a mesh, which may have been closed for a rotation.
type host struct {
	*mesh.Mesh
	// addresses holds the addresses that the host had. It is set only once the host is closed.
	addresses []ma.Multiaddr
	closed    bool
	// trouble is the error that has kept a new host from being started.
	trouble error
}

func (l *Links) mesh() *mesh.Mesh { return l.host.Load().Mesh }

func (l *Links) up() bool { return !l.host.Load().closed }

func (l *Links) trouble() error { return l.host.Load().trouble }

func (l *Links) membersChanged() { l.mesh().MembersChanged() }

// listen starts a host with the present key.
func (l *Links) listen(handler mesh.Handler) error {
	m, err := mesh.Listen(l.key.Load().private, l.settings, l.log)
	if err != nil {
		return err
	}
	m.CutOff(l.cutOff.Load())
	// The first host is stored before it starts, because its request handlers read l.host. A replacement is
	// stored only after it has started.
	l.host.CompareAndSwap(nil, &host{Mesh: m})
	if err := m.Start(handler); err != nil {
		return errors.Join(err, m.Close())
	}
	l.settings.Listen = m.Listening() // a later host takes the same ports
	l.host.Store(&host{Mesh: m})
	return nil
}

// shut closes the host. The caller holds keyUse.
func (l *Links) shut() error {
	h := l.host.Load()
	if h == nil || h.closed {
		return nil
	}
	l.host.Store(&host{Mesh: h.Mesh, addresses: h.Addresses(), closed: true})
	return h.Close()
}

func (l *Links) close() error {
	l.keyUse.Lock()
	defer l.keyUse.Unlock()
	l.closed = true
	return l.shut()
}

// Addresses returns where others reach this node.
func (l *Links) Addresses() []ma.Multiaddr {
	h := l.host.Load()
	addresses := h.Addresses()
	if now := l.host.Load(); now.closed {
		return now.addresses
	} else if now != h {
		return now.Addresses()
	}
	return addresses
}

// CutOff makes the node behave as if its network had failed, or reconnects it if cut is false.
func (l *Links) CutOff(cut bool) {
	l.cutOff.Store(cut)
	l.mesh().CutOff(cut)
}

// Linked returns the members with which a link is up.
func (l *Links) Linked() []peer.ID { return l.mesh().Linked() }

// Sign signs a voucher with the domain's key.
func (l *Links) Sign(v wire.Voucher) ([]byte, error) { return v.Sign(l.key.Load().private) }

// Ask sends a request to a member, and returns the response.
func (l *Links) Ask(ctx context.Context, domain string, request *pb.Request) (*pb.Response, error) {
	to := l.members.address(domain)
	response, err := l.mesh().Ask(ctx, to, request)
	l.absences.suspect(to.ID, err)
	return response, err
}

// Notify sends notices to a member, or to a domain that was a member until recently.
func (l *Links) Notify(ctx context.Context, domain string, notices *pb.NoticeRequest) (*pb.NoticeResponse, error) {
	response, err := l.askFormer(ctx, domain, &pb.Request{Body: &pb.Request_Notices{Notices: notices}})
	return response.GetNotices(), err
}

// askFormer is Ask for a domain that may have ceased to be a member.
func (l *Links) askFormer(ctx context.Context, domain string, request *pb.Request) (*pb.Response, error) {
	to := l.members.lastAddress(domain)
	if to.ID == "" {
		return nil, errors.New("that domain is not a member, and its address is not known")
	}
	response, err := l.mesh().Ask(ctx, to, request)
	// No link is kept to a former member, so it may have missed a key rotation. If it refuses, prove the new
	// key to it and try again.
	if _, refused := errors.AsType[mesh.Refusal](err); refused && !l.members.Book().IsMember(domain) && l.showNewKey(ctx, l.mesh(), to) {
		response, err = l.mesh().Ask(ctx, to, request)
	}
	l.dropIfSilent(to.ID, err)
	return response, err
}

// showNewKey sends a peer this domain's roster, which proves the change from an earlier key to the present
// one. It reports whether the peer accepted the roster. It does nothing if the key has never been rotated.
func (l *Links) showNewKey(ctx context.Context, m *mesh.Mesh, to peer.AddrInfo) bool {
	if len(l.key.Load().chain) == 0 {
		return false
	}
	roster, err := l.archive.Signed(wire.KindRoster, l.members.Book().Self.Domain)
	if err == nil {
		_, err = m.Ask(ctx, to, &pb.Request{Body: &pb.Request_Successor{Successor: roster}})
	}
	return err == nil
}

// dropIfSilent closes the connections to a peer whose request timed out. After a network partition, dead
// connections can still look alive.
func (l *Links) dropIfSilent(id peer.ID, err error) {
	l.absences.suspect(id, err)
	if errors.Is(err, context.DeadlineExceeded) {
		l.mesh().Drop(id)
	}
}

// When all members are asked the time, at most maxAsking are asked at once, and each has clockTimeout to
// answer.
const maxAsking, clockTimeout = 64, 4 * time.Second

// MemberClock is a member's answer to a request for its time. Trouble is set if the request failed.
type MemberClock struct {
	Domain string
	// Skew is how far its clock is ahead of this machine's.
	Skew time.Duration
	// Steady is set if the member checks its clock for jumps, and has found none.
	Steady  bool
	Trouble error
	// Via is the relay through which it was reached, if any.
	Via string
}

// Clocks asks every member the time.
func (l *Links) Clocks(ctx context.Context) []MemberClock {
	members := l.members.Book().Members()
	clocks := make([]MemberClock, len(members))
	var asking errgroup.Group
	asking.SetLimit(maxAsking)
	for i, r := range members {
		asking.Go(func() error {
			clocks[i] = l.clockOf(ctx, r.Domain)
			return nil
		})
	}
	_ = asking.Wait() // none fails
	return clocks
}

func (l *Links) clockOf(ctx context.Context, domain string) MemberClock {
	ctx, cancel := context.WithTimeout(ctx, clockTimeout)
	defer cancel()
	sent := pace.Now()
	response, err := l.Ask(ctx, domain, &pb.Request{Body: &pb.Request_Clock{Clock: &pb.Clock{}}})
	if err != nil {
		return MemberClock{Domain: domain, Trouble: err}
	}
	theirs, ours := response.GetClock(), l.clock.Now().Add(-pace.Since(sent)/2)
	_, via := l.path(l.members.Book().Record(domain).Peer)
	return MemberClock{Domain: domain, Via: via, Skew: time.UnixMilli(theirs.GetUnixMilli()).Sub(ours), Steady: theirs.GetSteady()}
}

// AnyAnswers reports whether any member answers a request now. It asks only a few members, preferring those
// with a link.
func (l *Links) AnyAnswers(ctx context.Context) bool {
	const asked = 8
	members, linked := slices.Clone(l.members.Book().Members()), l.Linked()
	rand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	unlinked := func(r member.Record) int {
		if slices.Contains(linked, r.Peer) {
			return 0
		}
		return 1
	}
	slices.SortStableFunc(members, func(a, b member.Record) int { return unlinked(a) - unlinked(b) })
	members = members[:min(len(members), asked)]
	answers := make(chan bool, len(members))
	for _, r := range members {
		go func() { answers <- l.clockOf(ctx, r.Domain).Trouble == nil }()
	}
	for range members {
		if <-answers {
			return true
		}
	}
	return false
}

// ClockConfirmed reports whether more than half of all the members agree with this machine's time and have had
// no clock jump themselves.
func (l *Links) ClockConfirmed(ctx context.Context) bool {
	clocks, agreeing := l.Clocks(ctx), 0
	for _, c := range clocks {
		if c.Trouble == nil && c.Steady && c.Skew.Abs() <= wire.MaxClockSkew {
			agreeing++
		}
	}
	return 2*agreeing > len(clocks)
}
