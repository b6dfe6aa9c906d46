package access

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// site is Access on a real directory. It stands in for the network itself: its one member, b, grants everything.
type site struct {
	*Access
	testkit.Members
	ledger    *ledger.Ledger
	directory *directory.Directory
	// asked runs while a request is at b.
	asked func(grant string)
}

func newSite(t testing.TB) *site {
	base := testkit.NewBase(t, "a")
	s, nothing := &site{Members: base.Members("b"), ledger: base.Ledger, asked: func(string) {}}, func() {}
	s.directory = testkit.Must(directory.Open(directory.Config{
		Settings: base.Settings, Folder: base.Folder, Ledger: base.Ledger, Clock: base.Clock, Log: testkit.Quiet, Params: s.Params, Book: s.Book,
		Standing: func(string) trust.Standing { return trust.Standing{Trust: 1} }, Grants: directory.GrantReviews{Soon: nothing, Now: nothing, Run: nothing},
	}))
	d := s.directory
	s.Access = testkit.Must(Open(Config{
		Settings: base.Settings, Folder: base.Folder, Ledger: base.Ledger, Clock: base.Clock, Log: testkit.Quiet,
		Rulebook: d.Rulebook, Users: d.Users, Accounts: d.Accounts, Guests: d.Guests, Services: d.Services, Members: s, Links: s, Trust: s, Outbox: s,
	}))
	for _, name := range []string{"ann", "bob"} {
		testkit.Must(d.Users.Add(ledger.Actor{}, contract.NewUser{Name: name, Role: "member"}))
	}
	return s
}

func (s *site) Latest() *trust.View                       { return nil }
func (s *site) Standing(string, time.Time) trust.Standing { return trust.Standing{Trust: 1} }
func (s *site) CountDealing(*ledger.Tx, *ledger.Entry)    {}
func (s *site) Post(*ledger.Tx, string, *pb.Notice) error { return nil }

func (s *site) Sign(v wire.Voucher) ([]byte, error) {
	key, _, _ := crypto.GenerateEd25519Key(nil)
	return v.Sign(key)
}

func (s *site) Ask(_ context.Context, host string, r *pb.Request) (*pb.Response, error) {
	v, err := wire.OpenVoucher(r.GetGrant().Voucher, host, time.Now())
	s.asked(v.Grant)
	return &pb.Response{Body: &pb.Response_Grant{Grant: &pb.GrantResponse{Token: "a.b.c", Weight: 1, ExpiresUnix: time.Now().Unix() + 600}}}, err
}

func (s *site) ask(t testing.TB, user, service, action string) contract.Grant {
	return testkit.Must(s.Grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{User: user, Service: service, Action: action}))
}

func (s *site) refusalsOf(user string) []ledger.Entry {
	entries, _, _ := s.ledger.Entries(ledger.Query{User: user, Kind: ledger.KindRefusal, Limit: 10_000})
	return entries
}

func TestOneUsersRefusalsAreLoggedUpToALimitAndThenCounted(t *testing.T) {
	s := newSite(t)
	const tries = 3000
	for range tries {
		if g := s.ask(t, "ann", "gpu", "destroy"); g.Allowed || !strings.Contains(g.Reason, "no permission") {
			t.Fatalf("got %+v", g)
		}
	}
	s.ask(t, "bob", "gpu", "destroy")
	logged := len(s.refusalsOf("ann"))
	if logged < userBurst || logged > userBurst+5 || len(s.refusalsOf("bob")) != 1 || !s.ask(t, "ann", "gpu", "submit").Allowed {
		t.Errorf("%d of ann's refusals were logged, and %d of bob's", logged, len(s.refusalsOf("bob")))
	}
	s.Close()
	if last := s.refusalsOf("ann")[0].Reason; !strings.HasPrefix(last, fmt.Sprint(tries-logged, " more requests were refused")) {
		t.Errorf("the last entry says %q", last)
	}
}

func TestMadeUpNamesShareOneLimitOfRefusals(t *testing.T) {
	s := newSite(t)
	for i := range 1000 {
		s.ask(t, fmt.Sprint("nobody", i), "gpu", "submit")
	}
	if logged := len(s.refusalsOf("")); logged > userBurst+5 || len(s.Grants.refusals.users) != 1 {
		t.Errorf("%d refusals were logged, and %d names are remembered", logged, len(s.Grants.refusals.users))
	}
}

func TestANoticeThatMustWaitFailsNoOther(t *testing.T) {
	s := newSite(t)
	score := func(grant string) *pb.Notice { return &pb.Notice{Grant: grant, Body: &pb.Notice_Score{Score: 1}} }
	dealings := func() int {
		return testkit.Must(s.directory.Users.Get(testkit.Operator, contract.UserQuery{Name: "ann"})).Dealings
	}
	first, second := *s.ask(t, "ann", "data@b", "read").ID, *s.ask(t, "ann", "data@b", "read").ID
	s.asked = func(early string) {
		response, err := s.Feedback.receive("b", &pb.NoticeRequest{ReadsAgain: true, Notices: []*pb.Notice{score("unknown"), score(early), score(first)}})
		if err != nil || fmt.Sprint(response.Again) != "[1]" || response.Refusals[0] == "" || response.Refusals[2] != "" || dealings() != 1 {
			t.Errorf("got %v and %d dealings (error %v)", response, dealings(), err)
		}
		// A sender that takes every refusal as final must be made to send the request again.
		if _, err := s.Feedback.receive("b", &pb.NoticeRequest{Notices: []*pb.Notice{score(early), score(second)}}); err == nil || dealings() != 2 {
			t.Errorf("got %d dealings (error %v)", dealings(), err)
		}
	}
	third := *s.ask(t, "ann", "data@b", "read").ID
	if response := testkit.Must(s.Feedback.receive("b", &pb.NoticeRequest{Notices: []*pb.Notice{score(third), score(second)}})); dealings() != 3 {
		t.Errorf("got %v and %d dealings", response, dealings())
	}
}

func TestASuspendedUserCanOnlyGiveUpItsGrants(t *testing.T) {
	s, ann := newSite(t), contract.Caller{Kind: contract.UserCaller, Name: "ann"}
	id := *s.ask(t, "ann", "data@b", "read").ID
	testkit.Must(s.directory.Users.Change(ledger.Actor{}, contract.UserChange{Name: "ann", Action: contract.Suspend}))
	_, rating := s.Feedback.Rate(ann, contract.Feedback{Grant: id, Score: new(0.0)})
	_, checking := s.Grants.Check(ann, contract.GrantCheck{ID: id})
	_, finding := s.Finder.Find(t.Context(), ann, contract.FindQuery{Kind: "storage"})
	for _, err := range []error{rating, checking, finding} {
		if contract.CodeOf(err) != contract.Forbidden || !strings.Contains(err.Error(), "suspended") {
			t.Errorf("got %v", err)
		}
	}
	if state := testkit.Must(s.Grants.Revoke(ann, contract.ByID{ID: id})); state.Active || state.Reason != "revoked by the user" {
		t.Errorf("got %+v", state)
	}
}
