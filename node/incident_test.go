package node_test

import (
	"testing"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func TestAnIncidentFollowsAGoodRatingAndIsRetractedAlone(t *testing.T) {
	t.Parallel()
	host, home, gpu := newNode(t, "host"), newNode(t, "home"), contract.Caller{Kind: contract.ServiceCaller, Name: "gpu"}
	host.admit(t, home)
	home.enrol("ann")
	g := home.ask(t, "ann", "gpu@host", "submit")
	host.score(g, 1)
	testkit.Eventually(t, "the good rating is home", func() bool { return home.ann().Dealings == 1 })
	before := home.ann().Trust

	reported := testkit.Must(host.Feedback.Report(t.Context(), gpu, contract.Incident{User: "guest:home:ann", Reason: "mined coins\x1b[2J"}))
	testkit.Eventually(t, "the incident is home", func() bool { return home.ann().Dealings == 2 })
	who := testkit.Must(home.Whoami(contract.Caller{Kind: contract.UserCaller, Name: "ann"}, contract.None{}))
	if len(who.Complaints) != 1 || who.Complaints[0].Reason != "an incident on gpu: mined coins [2J" || *who.Trust >= 0.7 || reported.Grant != *g.ID || reported.Untold != "" {
		t.Errorf("ann sees %+v after %+v", who, reported)
	}

	testkit.Must(host.Feedback.Retract(t.Context(), contract.Retraction{Ratings: []uint64{reported.Rating}, Reason: "it was her thesis"}))
	testkit.Eventually(t, "only the good rating is left", func() bool {
		ann := home.ann()
		return ann.Dealings == 1 && ann.Trust == before && len(ann.Complaints) == 0
	})
	if guest := testkit.Must(host.Guests.Get(contract.UserQuery{Name: "guest:home:ann"})); guest.Record != 1 {
		t.Errorf("at the host, ann is %+v", guest)
	}
}

func TestWhoMayReportWhom(t *testing.T) {
	t.Parallel()
	n, gpu := newNode(t, "a"), contract.Caller{Kind: contract.ServiceCaller, Name: "gpu"}
	n.enrol("ann")
	n.enrol("bob")
	n.ask(t, "ann", "gpu", "submit")
	n.ask(t, "bob", "data", "read")
	for _, c := range []struct {
		by   contract.Caller
		in   contract.Incident
		want string
	}{
		{gpu, contract.Incident{User: "ann"}, ""},
		{gpu, contract.Incident{User: "bob"}, "no incident on that service can be reported for this user"},
		{gpu, contract.Incident{User: "bob", Service: "data"}, "only its own"},
		{gpu, contract.Incident{User: "guest:a:ann"}, "cannot begin"},
		{gpu, contract.Incident{User: "ann", Score: 1}, "below 1"},
		{testkit.Operator, contract.Incident{User: "bob", Service: "gpu"}, ""},
		{testkit.Operator, contract.Incident{User: "cy", Service: "gpu"}, "no user"},
		{testkit.Operator, contract.Incident{User: "guest:b:eve", Service: "gpu"}, "has had no grant"},
		{testkit.Operator, contract.Incident{User: "bob", Service: "tape"}, "no service"},
	} {
		got := ""
		c.in.Reason = "mining"
		if _, err := n.Feedback.Report(t.Context(), c.by, c.in); err != nil {
			got = err.Error()
		}
		holds(t, c.by.Label()+" reports "+c.in.User, got, c.want)
	}
	if ann, bob := n.ann(), n.user("bob"); ann.Dealings != 1 || bob.Dealings != 1 || len(bob.Complaints) != 1 {
		t.Errorf("got %+v and %+v", ann, bob)
	}
}

func TestAHostCannotRateOneGrantWithoutEnd(t *testing.T) {
	t.Parallel()
	home := newNode(t, "home")
	home.enrol("ann")
	host := joinedPuppet(t, "host", home, func(*pb.Request) *pb.Response {
		return &pb.Response{Body: &pb.Response_Grant{Grant: &pb.GrantResponse{Token: "a.b.c", Weight: 1, Url: "$(reboot)"}}}
	})
	g := home.ask(t, "ann", "gpu@host", "submit")
	notices := []*pb.Notice{{Grant: *g.ID, Body: &pb.Notice_FurtherRetracted{FurtherRetracted: &pb.FurtherRetraction{Number: 2}}}}
	for number := range uint32(200) {
		notices = append(notices, &pb.Notice{Grant: *g.ID, Body: &pb.Notice_Further{Further: &pb.FurtherRating{Number: number / 2, Score: 1}}})
	}
	testkit.Must(host.Ask(t.Context(), host.target, &pb.Request{Body: &pb.Request_Notices{Notices: &pb.NoticeRequest{Notices: notices}}}))
	if got := home.ann().Dealings; got != 7 || g.URL != "" { // eight are allowed by the next day, and one was retracted before it came
		t.Errorf("ann has %d dealings, and the address %q", got, g.URL)
	}
}
