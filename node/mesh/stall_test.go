package mesh

import (
	"context"
	"encoding/binary"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// counter is a node to which all are members, and all gossip but the word "honest" is forged.
type counter struct {
	honest, overRate, oversized atomic.Int64
}

func (c *counter) IsMember(peer.ID) bool                             { return true }
func (c *counter) Peers() []peer.AddrInfo                            { return nil }
func (c *counter) Greet(context.Context, *Mesh, peer.AddrInfo) error { return nil }

func (c *counter) Serve(context.Context, peer.ID, *pb.Request) *pb.Response { return &pb.Response{} }

func (c *counter) Gossiped(data []byte) error {
	if string(data[:6]) != "honest" {
		return wire.Forged
	}
	c.honest.Add(1)
	return nil
}

func (c *counter) Dropped(reason wire.Reason) {
	map[bool]*atomic.Int64{true: &c.oversized, false: &c.overRate}[reason == wire.Oversized].Add(1)
}

func start(t testing.TB) (*Mesh, *counter) {
	key, _, _ := crypto.GenerateEd25519Key(nil)
	cfg, _ := config.Build([]config.Value{{Key: "mesh.listen", Text: "/ip4/127.0.0.1/tcp/0"}})
	m, err := Listen(key, cfg.Mesh, slog.New(slog.DiscardHandler))
	c := &counter{}
	if err != nil || m.Start(c) != nil {
		t.Fatal("no mesh: ", err)
	}
	t.Cleanup(func() { _ = m.Close() })
	return m, c
}

func (m *Mesh) info() peer.AddrInfo { return peer.AddrInfo{ID: m.host.ID(), Addrs: m.Addresses()} }

// besiege has a member flood gossip, stall streams and send oversized requests, until stop is called or a minute has passed.
func besiege(t testing.TB, victim *Mesh) (stop func()) {
	bad, _ := start(t)
	if _, err := bad.Ask(t.Context(), victim.info(), &pb.Request{}); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	var attackers sync.WaitGroup
	attack := func(period time.Duration, once func(i uint64)) {
		attackers.Go(func() {
			tick := time.NewTicker(period)
			defer tick.Stop()
			for i := uint64(0); ctx.Err() == nil; i++ {
				once(i)
				<-tick.C
			}
		})
	}
	attack(500*time.Microsecond, func(i uint64) { _ = bad.Publish(binary.BigEndian.AppendUint64(nil, i)) })
	attack(200*time.Millisecond, func(i uint64) { _ = bad.Publish(binary.BigEndian.AppendUint64(make([]byte, 1e6), i)) })
	attack(5*time.Millisecond, func(i uint64) {
		if s, err := bad.host.NewStream(ctx, victim.host.ID(), requestProtocol); err == nil {
			_, _ = s.Write(binary.AppendUvarint(nil, []uint64{MaxMessageSize, 1 << 40, 100}[i%3])) // and then nothing
			time.AfterFunc(requestTimeout, func() { _ = s.Reset() })
		}
	})
	return func() {
		cancel()
		attackers.Wait()
	}
}

func await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	tick := time.NewTicker(20 * time.Millisecond)
	defer tick.Stop()
	for deadline := time.Now().Add(40 * time.Second); !holds(); <-tick.C {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

func TestAHostileMemberDoesNotStarveAnother(t *testing.T) {
	victim, seen := start(t)
	honest, _ := start(t)
	ask := func() {
		if _, err := honest.Ask(t.Context(), victim.info(), &pb.Request{}); err != nil {
			t.Fatal(err)
		}
	}
	ask()
	await(t, "the honest member gossips", func() bool { return len(honest.topic.ListPeers()) == 1 })
	defer besiege(t, victim)()
	await(t, "the limits are hit", func() bool { return seen.overRate.Load() > 200 && seen.oversized.Load() > 20 })
	for i := range uint64(100) {
		if ask(); honest.Publish(binary.BigEndian.AppendUint64([]byte("honest"), i)) != nil {
			t.Fatal("not published")
		}
	}
	await(t, "every honest message has arrived", func() bool { return seen.honest.Load() == 100 })
}

// BenchmarkSiege reports the live heap, the attacker's included, after 15 and after 45 seconds.
func BenchmarkSiege(b *testing.B) {
	for b.Loop() {
		victim, _ := start(b)
		stop := besiege(b, victim)
		for unit, wait := range []time.Duration{15 * time.Second, 30 * time.Second} {
			<-time.After(wait)
			var stats runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&stats)
			b.ReportMetric(float64(stats.HeapAlloc)/1e6, []string{"MB-at-15s", "MB-at-45s"}[unit])
		}
		stop()
	}
}

func TestRequestsAtOnceAllFindAPeerWhoseConnectionHasJustClosed(t *testing.T) {
	a, _ := start(t)
	b, _ := start(t)
	for range 30 {
		var asking sync.WaitGroup
		for range 16 {
			asking.Go(func() {
				if _, err := a.Ask(t.Context(), b.info(), &pb.Request{}); err != nil {
					t.Error(err)
				}
			})
		}
		asking.Wait()
		a.Drop(b.host.ID())
	}
}
