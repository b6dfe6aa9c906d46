package mesh

import (
	"bufio"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	hoppb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// club is a node to which all are members but the barred.
type club struct {
	counter
	*Mesh
	barred sync.Map
}

func (c *club) IsMember(id peer.ID) bool {
	_, barred := c.barred.Load(id)
	return !barred
}

func (c *club) bar(other *club) {
	c.barred.Store(other.host.ID(), true)
	c.MembersChanged()
}

func newClub(t *testing.T, settings ...string) *club {
	key, _, err := crypto.GenerateEd25519Key(nil)
	c := &club{Mesh: testkit.Must(Listen(key, testkit.Must(config.Build(testkit.Values(settings...))).Mesh, testkit.Quiet))}
	testkit.Check(t, err, c.Start(c))
	t.Cleanup(func() { testkit.Check(t, c.Close()) })
	return c
}

// hidden returns a node that no one can dial, with a reservation at a relay.
func hidden(t *testing.T, relay *club) *club {
	c := newClub(t, "mesh.announce=/ip4/127.0.0.1/tcp/1")
	testkit.Check(t, c.reservations.reserve(relay.info()))
	return c
}

func (c *club) reaches(t *testing.T, other, relay *club) error {
	_, err := c.Ask(t.Context(), peer.AddrInfo{ID: other.host.ID(), Addrs: AddressesOf(other.Addresses(), []peer.AddrInfo{relay.info()})}, &pb.Request{})
	return err
}

func TestOnlyMembersAreRelayed(t *testing.T) {
	t.Parallel()
	relay := newClub(t)
	a, b, stranger := hidden(t, relay), hidden(t, relay), newClub(t)
	relay.bar(stranger)
	if stranger.reservations.reserve(relay.info()) == nil || stranger.dialThrough(relay.host.ID(), a.host.ID()) == nil {
		t.Error("a non-member was relayed")
	}
	testkit.Check(t, a.reaches(t, b, relay))
	if via, _ := a.Path(b.host.ID()); via != relay.host.ID() || len(a.Linked()) > 1 {
		t.Errorf("b is reached through %q, and a is linked to %v", via, a.Linked())
	}

	relay.bar(b)
	testkit.Eventually(t, "the block ends the circuit", func() bool { return len(a.host.Network().ConnsToPeer(b.host.ID())) == 0 })
	if b.reservations.reserve(relay.info()) == nil || b.dialThrough(relay.host.ID(), a.host.ID()) == nil || a.reaches(t, b, relay) == nil {
		t.Error("a blocked member was relayed")
	}
	c := newClub(t)
	if a.bar(c); c.reaches(t, a, relay) == nil {
		t.Error("a has taken a relayed connection from one that is no member there")
	}
	if _, err := client.Reserve(t.Context(), a.host, newClub(t, "mesh.relay=false").info()); err == nil {
		t.Error("a node relays though that is switched off")
	}
}

// circuit opens a bare one, or returns nil.
func (c *club) circuit(t *testing.T, relay, to *club) network.Stream {
	testkit.Check(t, c.dialDirect(t.Context(), relay.info()))
	s := testkit.Must(c.host.NewStream(t.Context(), relay.host.ID(), proto.ProtoIDv2Hop))
	var answer hoppb.HopMessage
	_, err := protodelim.MarshalTo(s, &hoppb.HopMessage{Type: hoppb.HopMessage_CONNECT.Enum(), Peer: &hoppb.Peer{Id: []byte(to.host.ID())}})
	if err != nil || protodelim.UnmarshalFrom(bufio.NewReader(s), &answer) != nil || answer.GetStatus() != hoppb.Status_OK {
		return nil
	}
	return s
}

// answerCircuits has a node take each circuit bare.
func (c *club) answerCircuits(use func(network.Stream)) {
	c.host.SetStreamHandler(proto.ProtoIDv2Stop, func(s network.Stream) {
		if protodelim.UnmarshalFrom(bufio.NewReader(s), &hoppb.StopMessage{}) == nil {
			_, _ = protodelim.MarshalTo(s, &hoppb.StopMessage{Type: hoppb.StopMessage_STATUS.Enum(), Status: hoppb.Status_OK.Enum()})
			use(s)
		}
	})
}

func (r *relaying) count(on route) int {
	r.open.mu.Lock()
	defer r.open.mu.Unlock()
	return r.open.held[on]
}

func TestOneMemberCannotUseUpAnothersShareOfARelay(t *testing.T) {
	t.Parallel()
	relay, greedy, honest := newClub(t), newClub(t), newClub(t)
	target, opened := hidden(t, relay), 0
	for range 3 * maxHopsPerMember {
		if greedy.circuit(t, relay, target) != nil {
			opened++
		}
	}
	if opened != maxCircuitsPerPair {
		t.Errorf("it has opened %d circuits to one member", opened)
	}
	// Streams that say nothing are held to its share too.
	for range 2 * maxHopsPerMember {
		if s, err := greedy.host.NewStream(t.Context(), relay.host.ID(), proto.ProtoIDv2Hop); err == nil {
			_, _ = s.Write([]byte{100})
		}
	}
	if n := relay.relaying.count(route{from: greedy.host.ID()}); n > maxHopsPerMember {
		t.Errorf("it holds %d streams", n)
	}
	testkit.Check(t, honest.reaches(t, target, relay), target.reservations.reserve(relay.info()), target.reaches(t, hidden(t, relay), relay))

	testkit.Check(t, greedy.Close(), honest.Close(), target.Close())
	testkit.Eventually(t, "all is given back", func() bool {
		relay.relaying.open.mu.Lock()
		defer relay.relaying.open.mu.Unlock()
		return len(relay.relaying.open.held) == 0
	})
}

// What a relay has taken and not passed on is what it holds in memory, and no more than the buffers on the way can be written.
func TestARelayHoldsLittleOfAFloodThatNoOneReads(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	const flood, most = 256 << 20, 8 << 20
	pour := func(s network.Stream) (n int64) {
		for chunk := make([]byte, 64<<10); n < flood && s.SetWriteDeadline(time.Now().Add(2*maxStall)) == nil; n += int64(len(chunk)) {
			if _, err := s.Write(chunk); err != nil {
				break
			}
		}
		return n
	}
	relay, caller := newClub(t), newClub(t)
	deaf, loud, poured := hidden(t, relay), hidden(t, relay), make(chan int64, 1)
	deaf.answerCircuits(func(network.Stream) {})
	loud.answerCircuits(func(s network.Stream) { poured <- pour(s) })
	unread := caller.circuit(t, relay, loud)
	defer unread.Close()
	if in, out := pour(caller.circuit(t, relay, deaf)), <-poured; in > most || out > most || in == 0 || out == 0 {
		t.Errorf("the relay has taken %d and %d bytes", in, out)
	}
	testkit.Eventually(t, "the circuit whose caller reads nothing is cut", func() bool { return relay.relaying.count(route{to: loud.host.ID()}) == 0 })
}

func TestADirectConnectionReplacesARelayedOne(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	relay, a := newClub(t), newClub(t)
	b := hidden(t, relay)
	testkit.Check(t, a.reaches(t, b, relay))
	_, err := b.Ask(t.Context(), a.info(), &pb.Request{})
	testkit.Check(t, err)
	testkit.Eventually(t, "b dials a, and the circuit closes", func() bool {
		via, connected := a.Path(b.host.ID())
		return connected && via == "" && relay.relaying.count(route{}) == 0
	})
}

func TestWhatAFarPeerCanUseIsAnnouncedFirst(t *testing.T) {
	interfaces, all := map[string]string{}, []ma.Multiaddr{}
	listen := func(name, ip string) {
		interfaces[ip] = name
		all = append(all, ma.StringCast("/ip4/"+ip+"/tcp/7400"), ma.StringCast("/ip4/"+ip+"/udp/7400/quic-v1"))
	}
	listen("lo", "127.0.0.1")
	if got := bestFirst(slices.Clone(all), interfaces); len(got) != 2 {
		t.Errorf("with loopback alone, got %v", got)
	}
	listen("eth2", "169.254.0.7")
	for i := range 12 {
		listen(fmt.Sprint("br-", i), fmt.Sprintf("172.%d.0.1", 17+i))
	}
	listen("eth1", "192.168.0.7")
	listen("eth0", "193.0.0.7") // only sorted, never dialled
	got := fmt.Sprint(bestFirst(all, interfaces))
	if !regexp.MustCompile(`^\[(/ip4/193\S+ ){2}(/ip4/192\S+ ){2}(/ip4/172\S+ ?){12}$`).MatchString(got) {
		t.Errorf("got %s", got)
	}
	for _, bad := range []string{"/ip4/0.0.0.0/tcp/7400", "/ip6/::/udp/7400/quic-v1", "/dns/example.org/tcp/0", "/ip4/224.0.0.1/tcp/1", "/ip6/fe80::1/tcp/1", "/ip4/255.255.255.255/tcp/1"} {
		if _, err := config.Build([]config.Value{{Key: "mesh.announce", Text: bad}}); err == nil || !strings.Contains(err.Error(), "that others can dial") {
			t.Errorf("%s gave %v", bad, err)
		}
	}
}
