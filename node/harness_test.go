package node_test

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// testNode is a node with its folder, and a clock that the test can move.
type testNode struct {
	*node.Node
	dir   config.Dir
	clock *testkit.Clock
}

func newNode(t testing.TB, domain string, settings ...string) testNode {
	t.Helper()
	dir := config.Dir(filepath.Join(t.TempDir(), domain))
	testkit.Must(node.Init(dir, testkit.Values(append(settings, "domain="+domain)...)))
	return openNode(t, dir)
}

func openNode(t testing.TB, dir config.Dir) testNode {
	t.Helper()
	return testNode{dir: dir, clock: &testkit.Clock{}}.open(t)
}

func (n testNode) open(t testing.TB) testNode {
	t.Helper()
	var err error
	n.Node, err = node.Open(node.Options{Dir: n.dir, Config: testkit.Must(n.dir.Load(nil)), Log: testkit.Quiet, Clock: n.clock})
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, n.Close()) })
	return n
}

func (n testNode) restart(t testing.TB) testNode {
	t.Helper()
	testkit.Check(t, n.Close())
	return n.open(t)
}

// keepPort has the node listen on its present port after a restart.
func (n testNode) keepPort(t testing.TB) {
	t.Helper()
	path := n.dir.Path(config.ConfigFile)
	text := strings.Replace(string(testkit.Must(os.ReadFile(path))), "/ip4/127.0.0.1/tcp/0", n.Status().Addresses[0], 1)
	testkit.Check(t, os.WriteFile(path, []byte(text), 0o600))
}

// alert returns the text of the first open alert of a kind, or "".
func (n testNode) alert(kind string) string {
	for _, a := range n.Journal.Alerts().Alerts {
		if a.Kind == kind {
			return a.Message
		}
	}
	return ""
}

func (n testNode) log(q contract.LogQuery) []contract.Entry {
	q.Limit = 10_000
	return testkit.Must(n.Journal.Log(q)).Entries
}

func (n testNode) admit(t testing.TB, joiners ...testNode) {
	t.Helper()
	for _, j := range joiners {
		token := testkit.Must(n.Members.Invite(contract.InviteRequest{Domain: j.Config().Domain})).Token
		testkit.Must(j.Members.Join(t.Context(), contract.JoinRequest{Token: token}))
	}
}

func (n testNode) rate(target string, score float64) {
	testkit.Must(n.Ingest.Ratings(contract.Ratings{Ratings: []contract.Rating{{Time: n.Now(), Source: n.Config().Domain, Target: target, Score: score}}}))
}

func (n testNode) hears(t testing.TB, target string) {
	t.Helper()
	testkit.Eventually(t, n.Config().Domain+" hears of "+target, func() bool {
		s, _ := n.Trust.Latest().Standing(target)
		return s.HasReputation
	})
}

// puppet is a real libp2p host that sends whatever a test tells it to.
type puppet struct {
	*mesh.Mesh
	domain string
	key    crypto.PrivKey
	target peer.AddrInfo
	answer func(*pb.Request) *pb.Response
}

// newPuppet returns a puppet that knows where a node is, and its invitation.
func newPuppet(t testing.TB, domain string, of testNode) (*puppet, wire.Invitation) {
	t.Helper()
	key, _, err := crypto.GenerateEd25519Key(nil)
	testkit.Check(t, err)
	in := testkit.Must(wire.OpenInvitation(testkit.Must(of.Members.Invite(contract.InviteRequest{Domain: domain})).Token))
	p := &puppet{domain: domain, key: key, target: peer.AddrInfo{ID: in.Inviter.Peer, Addrs: in.Addresses}}
	p.Mesh = testkit.Must(mesh.Listen(key, testkit.Must(config.Build(testkit.Values())).Mesh, testkit.Quiet))
	t.Cleanup(func() { testkit.Check(t, p.Close()) })
	return p, in
}

// joinedPuppet returns a member that answers requests with the given function, if there is one.
func joinedPuppet(t testing.TB, domain string, of testNode, answer func(*pb.Request) *pb.Response) *puppet {
	t.Helper()
	p, in := newPuppet(t, domain, of)
	p.answer = answer
	testkit.Check(t, p.Start(p))
	roster := testkit.Must(wire.Document{Kind: wire.KindRoster, Domain: domain, Time: time.Now(), Roster: wire.Roster{Addresses: p.Addresses()}}.Sign(p.key))
	testkit.Must(p.Ask(t.Context(), p.target, &pb.Request{Body: &pb.Request_Join{Join: &pb.JoinRequest{Secret: in.Secret, Roster: roster}}}))
	return p
}

func (p *puppet) vector(sequence uint64, entries ...trust.Entry) wire.Document {
	slices.SortFunc(entries, func(a, b trust.Entry) int { return strings.Compare(a.Domain, b.Domain) })
	return wire.Document{Kind: wire.KindVector, Domain: p.domain, Stamp: wire.Stamp{Sequence: sequence}, Time: time.Now(), Entries: trust.Pack(entries)}
}

func (p *puppet) IsMember(peer.ID) bool                                  { return true }
func (p *puppet) Peers() []peer.AddrInfo                                 { return nil }
func (p *puppet) Gossiped([]byte) error                                  { return wire.Older }
func (p *puppet) Dropped(wire.Reason)                                    {}
func (p *puppet) Greet(context.Context, *mesh.Mesh, peer.AddrInfo) error { return nil }

func (p *puppet) Serve(_ context.Context, _ peer.ID, r *pb.Request) *pb.Response {
	if p.answer == nil {
		return &pb.Response{}
	}
	return p.answer(r)
}
