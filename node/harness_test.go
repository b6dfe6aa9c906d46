package node_test

import (
	"context"
	"errors"
	"log/slog"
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
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

var quiet = slog.New(slog.DiscardHandler)

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	within(t, time.Minute, what, holds)
}

func within(t testing.TB, limit time.Duration, what string, holds func() bool) {
	t.Helper()
	deadline, tick := time.After(limit), time.NewTicker(10*time.Millisecond)
	defer tick.Stop()
	for !holds() {
		select {
		case <-deadline:
			t.Fatal("gave up waiting until " + what)
		case <-tick.C:
		}
	}
}

func settings(more ...string) []config.Value {
	return must(config.FromFlags(append([]string{"mesh.listen=/ip4/127.0.0.1/tcp/0", "mesh.coalesce=500ms"}, more...)))
}

// testNode is a node with its folder.
type testNode struct {
	*node.Node
	dir config.Dir
}

func newNode(t testing.TB, domain string, more ...string) testNode {
	t.Helper()
	dir := config.Dir(filepath.Join(t.TempDir(), domain))
	must(node.Init(dir, settings(append(more, "domain="+domain)...)))
	return openNode(t, dir)
}

func openNode(t testing.TB, dir config.Dir) testNode {
	t.Helper()
	n, err := node.Open(node.Options{Dir: dir, Config: must(dir.Load(nil)), Log: quiet})
	check(t, err)
	t.Cleanup(func() { check(t, n.Close()) })
	return testNode{n, dir}
}

func (n testNode) restart(t testing.TB) testNode {
	t.Helper()
	check(t, n.Close())
	return openNode(t, n.dir)
}

func (n testNode) admit(t testing.TB, joiners ...testNode) {
	t.Helper()
	for _, j := range joiners {
		token := must(n.Members.Invite(contract.InviteRequest{Domain: j.Config().Domain})).Token
		must(j.Members.Join(t.Context(), contract.JoinRequest{Token: token}))
	}
}

func (n testNode) rate(target string, score float64) {
	must(n.Ingest.Ratings(contract.Ratings{Ratings: []contract.Rating{{Time: time.Now(), Source: n.Config().Domain, Target: target, Score: score}}}))
}

func (n testNode) hears(t testing.TB, target string) {
	t.Helper()
	eventually(t, n.Config().Domain+" hears of "+target, func() bool {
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
	check(t, err)
	in := must(wire.OpenInvitation(must(of.Members.Invite(contract.InviteRequest{Domain: domain})).Token))
	p := &puppet{domain: domain, key: key, target: peer.AddrInfo{ID: in.Inviter.Peer, Addrs: in.Addresses}}
	p.Mesh = must(mesh.Listen(key, must(config.Build(settings())).Mesh, quiet))
	t.Cleanup(func() { check(t, p.Close()) })
	return p, in
}

// joinedPuppet returns a member that answers requests with the given function, if there is one.
func joinedPuppet(t testing.TB, domain string, of testNode, answer func(*pb.Request) *pb.Response) *puppet {
	t.Helper()
	p, in := newPuppet(t, domain, of)
	p.answer = answer
	check(t, p.Start(p))
	roster := must(wire.Document{Kind: wire.KindRoster, Domain: domain, Time: time.Now(), Roster: wire.Roster{Addresses: p.Addresses()}}.Sign(p.key))
	must(p.Ask(t.Context(), p.target, &pb.Request{Body: &pb.Request_Join{Join: &pb.JoinRequest{Secret: in.Secret, Roster: roster}}}))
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
