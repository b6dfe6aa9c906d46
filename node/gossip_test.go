package node_test

import (
	"bytes"
	"fmt"
	"math"
	"net"
	"os"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func entry(domain string, d float64, m int) trust.Entry {
	return trust.Entry{Domain: domain, Direct: d, Count: m}
}

// awaitGossip returns once the node takes the puppet's gossip, with the last number used.
func awaitGossip(t *testing.T, p *puppet, n testNode) (sequence uint64) {
	t.Helper()
	sequence = 1000
	testkit.Eventually(t, "the puppet is heard", func() bool {
		sequence++
		testkit.Check(t, p.Publish(testkit.Must(p.vector(sequence, entry("x", 0.5, 1)).Sign(p.key))))
		x, _ := n.Trust.Explain(contract.DomainQuery{Domain: "x"})
		return x.Reputation != nil
	})
	return sequence
}

func trustOnly(v contract.View) contract.View {
	for i := range v.Domains {
		v.Domains[i].VectorTime = nil
	}
	return v
}

func TestABadVectorChangesNothingAndIsCounted(t *testing.T) {
	t.Parallel()
	a := newNode(t, "a")
	p := joinedPuppet(t, "p", a, nil)
	stranger, _ := newPuppet(t, "stranger", a)
	next := awaitGossip(t, p, a) + 1
	before := trustOnly(a.Trust.View())

	lie := entry("yyy", 0.1, 1)
	signed := func(entries ...trust.Entry) []byte { return testkit.Must(p.vector(next, entries...).Sign(p.key)) }
	dated := func(by time.Duration) []byte {
		d := p.vector(next, lie)
		d.Time = d.Time.Add(by)
		return testkit.Must(d.Sign(p.key))
	}
	var many []trust.Entry
	for i := range wire.MaxEntries + 1 {
		many = append(many, entry(fmt.Sprint(i), 0.5, 1))
	}
	for reason, message := range map[wire.Reason][]byte{
		wire.Malformed:  []byte("hello"),
		wire.Forged:     bytes.Replace(signed(lie), []byte("yyy"), []byte("zzz"), 1),
		wire.WrongKey:   testkit.Must(p.vector(next, lie).Sign(stranger.key)),
		wire.NonMember:  testkit.Must(stranger.vector(next, lie).Sign(stranger.key)),
		wire.Older:      testkit.Must(p.vector(1, lie).Sign(p.key)),
		wire.Future:     dated(time.Hour),
		wire.Expired:    dated(-31 * 24 * time.Hour),
		wire.Oversized:  signed(many...),
		wire.NotANumber: signed(entry("y", math.NaN(), 1)),
		wire.BadCount:   signed(entry("y", 0.5, 0)),
		wire.OutOfRange: signed(entry("y", 0.9, 1)),
		wire.Repeated:   signed(lie, lie),
		wire.SelfRating: signed(entry("p", 0.7, 1)),
	} {
		count := a.Status().Refused[string(reason)]
		testkit.Check(t, p.Publish(message))
		testkit.Eventually(t, string(reason)+" is counted", func() bool { return a.Status().Refused[string(reason)] > count })
	}
	if after := trustOnly(a.Trust.View()); !reflect.DeepEqual(before, after) {
		t.Errorf("the view went from %+v to %+v", before, after)
	}
}

func TestCatchUpCountsReplaysAndLimitsTheRate(t *testing.T) {
	t.Parallel()
	a := newNode(t, "a", "mesh.catch_up=100ms")
	var documents atomic.Pointer[[][]byte]
	documents.Store(new([][]byte))
	p := joinedPuppet(t, "p", a, func(*pb.Request) *pb.Response {
		return &pb.Response{Body: &pb.Response_Sync{Sync: &pb.SyncResponse{Documents: *documents.Load()}}}
	})
	var flood [][]byte
	for i := range uint64(1000) {
		signed := testkit.Must(p.vector(i+1, entry("x", 0.5, 1)).Sign(p.key))
		flood = append(flood, signed, signed)
	}
	documents.Store(&flood)
	testkit.Eventually(t, "both are counted", func() bool {
		refused := a.Status().Refused
		return refused[string(wire.Replayed)] > 0 && refused[string(wire.OverRate)] > 0
	})
}

func TestANonMemberCanOnlyJoin(t *testing.T) {
	t.Parallel()
	a := newNode(t, "a")
	p, _ := newPuppet(t, "p", a)
	testkit.Check(t, p.Start(p))
	if _, err := p.Ask(t.Context(), p.target, &pb.Request{Body: &pb.Request_Sync{Sync: &pb.SyncRequest{}}}); err == nil || !strings.Contains(err.Error(), "not admitted") {
		t.Errorf("catch-up gave %v", err)
	}
	if _, err := p.Ask(t.Context(), p.target, &pb.Request{Body: &pb.Request_Join{Join: &pb.JoinRequest{Secret: []byte("guess")}}}); err == nil || a.Status().Members != 0 {
		t.Errorf("a join without an invitation gave %v", err)
	}
}

func TestTheLargestVectorIsGossiped(t *testing.T) {
	t.Parallel()
	a := newNode(t, "a")
	p := joinedPuppet(t, "p", a, nil)
	var entries []trust.Entry
	for i := range wire.MaxEntries {
		entries = append(entries, entry(fmt.Sprintf("%0*d", wire.MaxNameLength, i), 0.5, trust.MaxCount))
	}
	next := awaitGossip(t, p, a)
	testkit.Eventually(t, "it arrives", func() bool {
		next++
		testkit.Check(t, p.Publish(testkit.Must(p.vector(next, entries...).Sign(p.key))))
		return len(a.Trust.View().Domains) == wire.MaxEntries+1
	})
	if n := len(a.restart(t).Trust.View().Domains); n != wire.MaxEntries+1 {
		t.Errorf("%d domains after a restart", n)
	}
}

func TestNodesFederateOverIPv6(t *testing.T) {
	t.Parallel()
	l, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skip("this machine has no IPv6 loopback")
	}
	testkit.Check(t, l.Close())
	a, b := newNode(t, "a", "mesh.listen=/ip6/::1/tcp/0"), newNode(t, "b", "mesh.listen=/ip6/::1/udp/0/quic-v1")
	a.admit(t, b)
	b.rate("x", 1)
	a.hears(t, "x")
}

func TestStoredCredibilityMovesByEpochsAndSurvivesARestart(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	a, b := newNode(t, "a", "trust.profile=paper", "trust.window=1m"), newNode(t, "b")
	a.admit(t, b)
	a.rate("x", 1)
	b.rate("x", 1)
	stored := func() float64 {
		r, _ := a.Trust.Latest().Recommender("b")
		return r.Stored
	}
	testkit.Eventually(t, "two epochs have ended", func() bool { return stored() >= 0.875 })
	testkit.Check(t, b.Close())
	if a = a.restart(t); stored() < 0.875 {
		t.Errorf("the stored R fell back to %g", stored())
	}
}

func TestARestoredNodeIsHeardAgain(t *testing.T) {
	t.Parallel()
	a, b := newNode(t, "a"), newNode(t, "b")
	a.admit(t, b)
	testkit.Check(t, b.Close())
	old := config.Dir(t.TempDir())
	testkit.Check(t, os.CopyFS(string(old), os.DirFS(string(b.dir))))
	b = openNode(t, b.dir)
	b.rate("x", 1)
	a.hears(t, "x")
	testkit.Check(t, b.Close())
	openNode(t, old).rate("y", 0.5)
	a.hears(t, "y")
}

func TestLinksStayBounded(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	hub := newNode(t, "hub", "mesh.links=2")
	for i := range 24 {
		hub.admit(t, newNode(t, fmt.Sprint("n", i), "mesh.links=2"))
	}
	testkit.Eventually(t, "the inviter has shed links", func() bool {
		s := hub.Status()
		return s.Vectors == 24 && s.Links <= 2*2+6 // GossipSub keeps up to six of its own
	})
}

func TestSendingMoreVectorsGainsNothing(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	a := newNode(t, "a", "trust.window=36500d")
	a.rate("x", 0.7)
	p := joinedPuppet(t, "p", a, nil)
	next := awaitGossip(t, p, a)
	before, _ := a.Trust.Latest().Recommender("p")
	for i := range uint64(20) {
		marker := fmt.Sprint("marker", i)
		testkit.Check(t, p.Publish(testkit.Must(p.vector(next+1+i, entry("x", 0.5, 1), entry(marker, 0.5, 1)).Sign(p.key))))
		a.hears(t, marker)
	}
	if after, _ := a.Trust.Latest().Recommender("p"); after != before || before.Common != 1 {
		t.Errorf("the recommender went from %+v to %+v", before, after)
	}
}

func TestTwoDomainsThatRotateTheirKeysApartFindEachOtherAgain(t *testing.T) {
	t.Parallel()
	a, b := newNode(t, "a"), newNode(t, "b")
	a.admit(t, b)
	a.keepPort(t)
	b.keepPort(t)
	testkit.Check(t, b.Close())
	testkit.Must(a.Rotate(contract.Rotation{Key: "domain"}))
	testkit.Check(t, a.Close())
	b = openNode(t, b.dir)
	testkit.Must(b.Rotate(contract.Rotation{Key: "domain"}))
	a = openNode(t, a.dir)
	a.rate("x", 1)
	b.rate("y", 1)
	a.hears(t, "y")
	b.hears(t, "x")
}
