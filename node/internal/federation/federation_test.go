package federation

import (
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// start runs the federation of a domain that has no other part. Its members' requests go to serve.
func start(t *testing.T, domain string, serve func()) *Federation {
	base, nothing := testkit.NewBase(t, domain), func() {}
	f := testkit.Must(Open(Config{
		Settings: base.Settings, Folder: base.Folder, Ledger: base.Ledger, Clock: base.Clock, Log: testkit.Quiet,
		Contact: func() string { return "" }, OwnVector: func() trust.Vector { return trust.Vector{} }, MembersChanged: nothing, DocumentTaken: nothing, OperatorChanged: nothing,
		Listings: func() []wire.Listing { return nil }, ProbeResults: func() []wire.ProbeResult { return nil },
		Serve: func(peer.ID, string, *pb.Request) (*pb.Response, error) {
			serve()
			return &pb.Response{}, nil
		},
	}))
	testkit.Check(t, f.Start())
	t.Cleanup(func() { testkit.Check(t, f.Close()) })
	return f
}

func (f *Federation) invite(domain string) contract.JoinRequest {
	return contract.JoinRequest{Token: testkit.Must(f.Invitations.Invite(ledger.Actor{}, contract.InviteRequest{Domain: domain})).Token}
}

// rotateDuring starts a rotation while one of a member's requests is being served, and has the request do
// something once the rotation waits for it. It returns when the rotation has.
func rotateDuring(t *testing.T, do func(*Federation)) *Federation {
	var a *Federation
	var requests sync.WaitGroup
	serving := make(chan bool)
	a = start(t, "a", func() {
		close(serving)
		testkit.Eventually(t, "the host is closing", func() bool { return !a.Links.up() })
		do(a)
	})
	b := start(t, "b", nil)
	testkit.Must(b.Invitations.Join(t.Context(), ledger.Actor{}, a.invite("b")))
	requests.Go(func() { _, _ = b.Links.Ask(t.Context(), "a", &pb.Request{Body: &pb.Request_Find{}}) })
	defer requests.Wait()
	<-serving
	rotated := make(chan error, 1)
	go func() {
		_, err := a.Rotate(nodedir.Change{})
		rotated <- err
	}()
	testkit.Eventually(t, "the rotation has ended", func() bool { return len(rotated) > 0 })
	testkit.Check(t, <-rotated)
	return a
}

func TestARotationHoldsNoLockThatARequestNeeds(t *testing.T) {
	t.Parallel()
	a := rotateDuring(t, func(a *Federation) {
		testkit.Must(a.publisher.currentRoster())
		testkit.Check(t, a.Members.follow(), a.Archive.Save())
	})
	testkit.Check(t, a.Ready())
}

func TestAPortLostDuringARotationIsReportedAndTakenAgain(t *testing.T) {
	t.Parallel()
	var squatter net.Listener
	a := rotateDuring(t, func(a *Federation) {
		address := testkit.Must(manet.ToNetAddr(a.Links.Addresses()[0])).String()
		testkit.Eventually(t, "the port is free", func() bool {
			squatter, _ = net.Listen("tcp", address)
			return squatter != nil
		})
	})
	if err := a.Ready(); err == nil || !strings.Contains(err.Error(), "already in use") {
		t.Errorf("with its port taken, the node is ready (error %v)", err)
	}
	testkit.Check(t, squatter.Close())
	testkit.Eventually(t, "it is linked again", func() bool { return a.Ready() == nil && len(a.Links.Linked()) == 1 })
}

func TestJoinsDuringRotationsEndOnBothSidesOrOnNeither(t *testing.T) {
	t.Parallel()
	a := start(t, "a", nil)
	for _, name := range strings.Fields("b c d e f g") {
		joiner, invitation := start(t, name, nil), a.invite(name)
		var rotation sync.WaitGroup
		rotation.Go(func() { testkit.Must(a.Rotate(nodedir.Change{})) })
		_, err := joiner.Invitations.Join(t.Context(), ledger.Actor{}, invitation)
		rotation.Wait()
		if err != nil {
			if joiner.Members.Book().IsMember("a") {
				t.Errorf("the join failed with %v, and made a member", err)
			}
			testkit.Must(joiner.Invitations.Join(t.Context(), ledger.Actor{}, a.invite(name)))
		}
		testkit.Eventually(t, name+" knows the present key", func() bool { return joiner.Members.Book().Record("a").Peer == a.Members.Book().Self.Peer })
	}
}
