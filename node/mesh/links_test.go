package mesh

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	hoppb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// greeter is a node behind a firewall that seeks links with some members, and counts its greetings.
type greeter struct {
	counter
	*Mesh
	members   []peer.AddrInfo
	greetings sync.Map // of peer.ID to *atomic.Int32
}

func (g *greeter) Peers() []peer.AddrInfo { return g.members }

func (g *greeter) countOf(id peer.ID) *atomic.Int32 {
	count, _ := g.greetings.LoadOrStore(id, new(atomic.Int32))
	return count.(*atomic.Int32)
}

func (g *greeter) Greet(ctx context.Context, m *Mesh, with peer.AddrInfo) error {
	defer g.countOf(with.ID).Add(1)
	_, err := m.Ask(ctx, with, &pb.Request{})
	return err
}

func newGreeter(t *testing.T, members ...peer.AddrInfo) *greeter {
	key, _, err := crypto.GenerateEd25519Key(nil)
	settings := testkit.Must(config.Build(testkit.Values("mesh.announce=/ip4/127.0.0.1/tcp/1"))).Mesh
	g := &greeter{Mesh: testkit.Must(Listen(key, settings, testkit.Quiet)), members: members}
	testkit.Check(t, err, g.Start(g))
	t.Cleanup(func() { testkit.Check(t, g.Close()) })
	return g
}

func TestAMemberThatAnswersThroughARelayIsGreetedOnce(t *testing.T) {
	t.Parallel()
	relay := newClub(t)
	behind, gone := hidden(t, relay), newClub(t, "mesh.announce=/ip4/127.0.0.1/tcp/1")
	g := newGreeter(t, relay.info(),
		peer.AddrInfo{ID: behind.host.ID(), Addrs: AddressesOf(behind.Addresses(), []peer.AddrInfo{relay.info()})},
		peer.AddrInfo{ID: gone.host.ID(), Addrs: gone.Addresses()})
	testkit.Eventually(t, "the one that cannot be reached has been tried again and again", func() bool { return g.countOf(gone.host.ID()).Load() >= 4 })
	if got := g.countOf(behind.host.ID()).Load(); got != 1 || g.Trouble(behind.host.ID()) != nil {
		t.Errorf("it was greeted %d times, and the trouble is %v", got, g.Trouble(behind.host.ID()))
	}
}

func TestAFailedReservationKeepsItsCause(t *testing.T) {
	t.Parallel()
	off, slow := newClub(t, "mesh.relay=false"), newClub(t, "mesh.relay=false")
	// This is how a relay answers whose clock is over two minutes behind.
	slow.host.SetStreamHandler(proto.ProtoIDv2Hop, func(s network.Stream) {
		past := uint64(time.Now().Add(-time.Minute).Unix())
		_, _ = protodelim.MarshalTo(s, &hoppb.HopMessage{Type: hoppb.HopMessage_STATUS.Enum(), Status: hoppb.Status_OK.Enum(), Reservation: &hoppb.Reservation{Expire: &past}})
	})
	g := newGreeter(t, off.info(), slow.info())
	testkit.Eventually(t, "both causes are known", func() bool {
		refusals := g.RelayRefusals()
		return len(refusals) == 2 && strings.Contains(refusals[off.host.ID()].Error(), "mesh.relay") && strings.Contains(refusals[slow.host.ID()].Error(), "clock")
	})
}
