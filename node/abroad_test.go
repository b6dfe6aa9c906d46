package node_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func (n testNode) enrol(name string) {
	testkit.Must(n.Users.Add(contract.NewUser{Name: name, Role: "member"}))
}

func (n testNode) ann() contract.User {
	return testkit.Must(n.Users.Get(testkit.Operator, contract.UserQuery{Name: "ann"}))
}

func (n testNode) ask(t testing.TB, user, service, action string) contract.Grant {
	return testkit.Must(n.Grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{User: user, Service: service, Action: action}))
}

func (n testNode) stands(g contract.Grant) bool {
	return testkit.Must(n.Grants.Check(testkit.Operator, contract.GrantCheck{ID: *g.ID})).Active
}

func (n testNode) score(g contract.Grant, score float64) {
	testkit.Must(n.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *g.ID, By: contract.ServiceCaller, Score: &score}))
}

func newID() string { return uuid.Must(uuid.NewV7()).String() }

func (p *puppet) voucher(host string) wire.Voucher {
	return wire.Voucher{Grant: newID(), Home: p.domain, Host: host, User: "ann", Role: "admin", Trust: 1, Service: "data", Action: "read"}
}

func (p *puppet) present(t testing.TB, signed []byte) (*pb.GrantResponse, error) {
	response, err := p.Ask(t.Context(), p.target, &pb.Request{Body: &pb.Request_Grant{Grant: &pb.GrantRequest{Voucher: signed}}})
	return response.GetGrant(), err
}

func (p *puppet) notify(t testing.TB, notices ...*pb.Notice) []string {
	return testkit.Must(p.Ask(t.Context(), p.target, &pb.Request{Body: &pb.Request_Notices{Notices: &pb.NoticeRequest{Notices: notices}}})).GetNotices().Refusals
}

func TestAHostRefusesBadVouchers(t *testing.T) {
	t.Parallel()
	host := newNode(t, "host")
	p, other := joinedPuppet(t, "p", host, nil), joinedPuppet(t, "other", host, nil)
	edited := func(edit func(*wire.Voucher)) []byte {
		v := p.voucher("host")
		edit(&v)
		return testkit.Must(v.Sign(p.key))
	}
	granted, refused := edited(func(*wire.Voucher) {}), edited(func(v *wire.Voucher) { v.Action = "destroy" })
	answer := testkit.Must(p.present(t, granted))
	claims := testkit.Must(grant.Verify(answer.Token, host.Grants.Keys.Public(), host.Grants.Keys.Issuer(), time.Now()))
	if claims.Role == "admin" || claims.Subject() != "guest:p:ann" || testkit.Must(p.present(t, refused)).Token != "" {
		t.Errorf("the host took the home's word for the role: %+v", claims)
	}
	for _, c := range []struct {
		signed []byte
		want   string
	}{
		{granted, "used before"},
		{refused, "used before"},
		{edited(func(v *wire.Voucher) { v.Host = "elsewhere" }), "meant for"},
		{edited(func(v *wire.Voucher) { v.Home = "other" }), "only for its own users"},
		{edited(func(v *wire.Voucher) { v.Home = "host" }), "only for its own users"},
		{testkit.Must(other.voucher("host").Sign(other.key)), "only for its own users"},
		{edited(func(v *wire.Voucher) { v.Trust = 7 }), "malformed"},
		{edited(func(v *wire.Voucher) { v.Grant = "0190" + v.Grant[4:] }), "expired"},
	} {
		if _, err := p.present(t, c.signed); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

// generousHost answers as a host that grants everything with an absurd weight.
func generousHost(r *pb.Request) *pb.Response {
	if notices := r.GetNotices(); notices != nil {
		return &pb.Response{Body: &pb.Response_Notices{Notices: &pb.NoticeResponse{Refusals: make([]string, len(notices.Notices))}}}
	}
	return &pb.Response{Body: &pb.Response_Grant{Grant: &pb.GrantResponse{Token: "a.b.c", Weight: 1e9, ExpiresUnix: time.Now().Unix() + 600}}}
}

func TestAHomeCountsOnlyRatingsOfWhatItVouchedForAndEachOnce(t *testing.T) {
	t.Parallel()
	home := newNode(t, "home", "trust.profile=paper")
	host, bystander := joinedPuppet(t, "host", home, generousHost), joinedPuppet(t, "bystander", home, nil)
	home.enrol("ann")
	local, abroad := home.ask(t, "ann", "data", "read"), home.ask(t, "ann", "data@host", "read")
	rating := func(id string, score float64) *pb.Notice {
		return &pb.Notice{Grant: id, Body: &pb.Notice_Score{Score: score}}
	}
	for _, refusal := range append(
		host.notify(t, rating(newID(), 0), rating(*local.ID, 0), rating(*abroad.ID, -1), rating("", 0)),
		bystander.notify(t, rating(*abroad.ID, 0), &pb.Notice{Grant: *abroad.ID, Body: &pb.Notice_Ended{Ended: "because"}})...) {
		if refusal == "" || home.ann().Dealings != 0 || !home.stands(abroad) {
			t.Fatalf("a notice was taken: %q, %+v", refusal, home.ann())
		}
	}
	home.score(local, 1)
	refusals := host.notify(t, rating(*abroad.ID, 0.4), rating(*abroad.ID, 0.4), rating(*abroad.ID, 0))
	// The weight is clamped to 5: 4/5 × (1 + 0.4×5)/6.
	if got := fmt.Sprintf("%.4f", home.ann().Trust); got != "0.4000" || refusals[0]+refusals[1] != "" || refusals[2] == "" {
		t.Errorf("the trust is %s after %q", got, refusals)
	}
}

func TestDemotionEndsOnlyTheGrantsThatNoLongerHoldAbroad(t *testing.T) {
	t.Parallel()
	home, host := newNode(t, "home"), newNode(t, "host", "trust.stranger=1")
	home.admit(t, host)
	home.enrol("ann")
	compute, read := home.ask(t, "ann", "gpu@host", "submit"), home.ask(t, "ann", "data@host", "read")
	testkit.Must(home.Users.Change(contract.UserChange{Name: "ann", Action: contract.SetRole, Role: "restricted"}))
	testkit.Eventually(t, "the grant has ended on both sides", func() bool { return !host.stands(compute) && !home.stands(compute) })
	if host = host.restart(t); !host.stands(read) || !home.stands(read) || host.stands(compute) {
		t.Error("after a restart the wrong grants stand")
	}
}

func TestAStalledHostIsRefusedWithoutHoldingUpOthers(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	home, asked, release := newNode(t, "home"), make(chan bool), make(chan bool)
	defer close(release)
	joinedPuppet(t, "host", home, func(r *pb.Request) *pb.Response {
		if r.GetGrant() != nil {
			asked <- true
			<-release
		}
		return &pb.Response{}
	})
	home.enrol("ann")
	abroad := make(chan contract.Grant, 1)
	go func() { abroad <- home.ask(t, "ann", "data@host", "read") }()
	<-asked
	if !home.ask(t, "ann", "data", "read").Allowed {
		t.Error("the local request was refused")
	}
	if g := <-abroad; g.Allowed || !strings.Contains(g.Reason, "host is unreachable: no answer in time") {
		t.Errorf("got %+v", g)
	}
}

func TestAGrantIsRatedAfterItExpiresUntilTheWindowEnds(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	n := newNode(t, "a", "grants.ttl=1s", "trust.window=6s", "trust.profile=paper")
	n.enrol("ann")
	late, early := n.ask(t, "ann", "data", "read"), n.ask(t, "ann", "data", "read")
	testkit.Eventually(t, "the grant has expired", func() bool { return !n.stands(early) })
	n.score(early, 1)
	testkit.Eventually(t, "the rating has left the window", func() bool { return n.ann().Dealings == 0 })
	_, err := n.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *late.ID, By: contract.ServiceCaller, Score: new(0.0)})
	if u := n.ann(); contract.CodeOf(err) != contract.Conflict || u.Trust != 0.75 {
		t.Errorf("a late rating gave %v, and the user is %+v", err, u)
	}
}

func TestAFallInTrustWithinOneRoleReachesTheHost(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	home, host := newNode(t, "home", "trust.profile=paper"), newNode(t, "host")
	home.admit(t, host)
	testkit.Must(home.Users.Add(contract.NewUser{Name: "ann", Role: "restricted"}))
	abroad := testkit.Must(home.Grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{
		User: "ann", Service: "data@host", Action: "read", Object: strings.Repeat("\x01", wire.MaxObjectLength),
	}))
	home.score(home.ask(t, "ann", "data", "read"), 0)
	testkit.Eventually(t, "the grant has ended at the host", func() bool { return !host.stands(abroad) })
}

func TestPromotionGivesNoRoleThatTheOperatorHasNotOpened(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a", "trust.profile=paper")
	starter := n.Policy.Describe().Text
	testkit.Must(n.Users.Add(contract.NewUser{Name: "ann", Role: "restricted"}))
	n.score(n.ask(t, "ann", "data", "read"), 1)
	locked := strings.Replace(starter, "  - name: member\n", "  - name: member\n    manual: true\n", 1)
	if effect := testkit.Must(n.Policy.Apply(contract.PolicyChange{Text: locked})); effect.Affected != 1 || n.ann().Role != "restricted" {
		t.Errorf("a role that became manual was kept: %+v", effect)
	}
	testkit.Must(n.Policy.Apply(contract.PolicyChange{Text: starter + "enforce: false\n"}))
	if u := testkit.Must(n.Users.Change(contract.UserChange{Name: "ann", Action: contract.Pin})); u.Role != "restricted" {
		t.Errorf("pinning in shadow mode gave %+v", u)
	}
}

func TestAHostThatIsShutOutIsStillToldThatItsGrantsHaveEnded(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	for _, action := range []contract.DomainAction{contract.Block, contract.Forget} {
		home, host := newNode(t, "home"), newNode(t, "host")
		home.admit(t, host)
		home.enrol("ann")
		host.enrol("bob")
		first := home.ask(t, "ann", "data@host", "read")
		testkit.Must(home.Members.Change(contract.DomainChange{Domain: "host", Action: contract.Block}))
		testkit.Eventually(t, "the grant has ended at the host", func() bool { return !host.stands(first) })
		testkit.Must(home.Members.Change(contract.DomainChange{Domain: "host", Action: contract.Unblock}))

		// This time the host is down, and the home replaces its key and is restarted before it is back.
		var second contract.Grant
		testkit.Eventually(t, "the host is reached again", func() bool {
			second = home.ask(t, "ann", "data@host", "read")
			return second.Allowed
		})
		host.keepPort(t)
		testkit.Check(t, host.Close())
		testkit.Must(home.Members.Change(contract.DomainChange{Domain: "host", Action: action}))
		testkit.Must(home.Rotate(contract.Rotation{}))
		home = home.restart(t)
		testkit.Eventually(t, "an alert is open", func() bool {
			return strings.Contains(home.alert("outbox"), "has not been told that its grants are revoked")
		})
		host = host.open(t)
		testkit.Eventually(t, "the grant has ended, and the alert", func() bool { return !host.stands(second) && home.alert("outbox") == "" })
		if g := host.ask(t, "bob", "data@home", "read"); g.Allowed || home.Status().Links > 0 {
			t.Errorf("after %s, the host is let in again", action)
		}
	}
}
