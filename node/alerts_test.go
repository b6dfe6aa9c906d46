package node_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func TestAUserAboveTheTopRoleIsALogEntryAndNoAlert(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a")
	n.enrol("ann")
	for range 20 {
		n.score(n.ask(t, "ann", "gpu", "submit"), 1)
	}
	if logged := n.log(contract.LogQuery{Kind: "alert"}); len(logged) != 1 || !strings.Contains(logged[0].Reason, "above the top of the range") || n.Journal.Alerts().Total != 0 {
		t.Errorf("the log has %+v, and the alerts are %+v", logged, n.Journal.Alerts())
	}
}

func TestDemotionsAreAnAlertOnlyIfTheyComeTogether(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a")
	for i, c := range []struct {
		after time.Duration
		alert bool
	}{{0, false}, {40 * time.Minute, false}, {40 * time.Minute, false}, {time.Minute, true}} {
		name := string(rune('a' + i))
		n.clock.Pass(c.after)
		n.enrol(name)
		n.offend(t, name)
		if text := n.alert("demotions"); strings.HasPrefix(text, "3 users") != c.alert {
			t.Errorf("after %d demotions the alert is %q", i+1, text)
		}
	}
	if n.clock.Pass(testkit.Day); n.alert("demotions") != "" {
		t.Error("the alert outlasts a day")
	}
}

func TestAnOutageIsAnAlertOnlyOnceItLasts(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	host, home := newNode(t, "host"), newNode(t, "home")
	host.admit(t, home)
	home.enrol("ann")
	g := home.ask(t, "ann", "data@host", "read")
	home.keepPort(t)
	testkit.Check(t, home.Close())
	host.score(g, 1)
	opened, start := map[string]time.Duration{}, host.Now()
	testkit.Eventually(t, "both alerts are open", func() bool {
		for _, a := range host.Journal.Alerts().Alerts {
			if opened[a.Kind] == 0 {
				opened[a.Kind] = host.Now().Sub(start)
			}
		}
		host.clock.Pass(time.Second)
		return len(opened) == 2
	})
	if opened["isolated"] < 19*time.Second || opened["outbox"] < 2*time.Minute {
		t.Errorf("they opened after %v", opened)
	}
	home.clock = host.clock
	home.open(t)
	testkit.Eventually(t, "both have closed", func() bool { return host.Journal.Alerts().Total == 0 })
}

func TestADemotedUserIsToldWhenTheRoleReturns(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a")
	n.enrol("ann")
	n.score(n.ask(t, "ann", "data", "read"), 1)
	n.offend(t, "ann")
	told := testkit.Must(n.Users.Get(contract.Caller{Kind: contract.UserCaller, Name: "ann"}, contract.UserQuery{})).Demotion
	if told.From != "member" || len(told.Ratings) != 2 || told.Ratings[0].Service != "gpu" {
		t.Fatalf("got %+v", told)
	}
	step := n.Config().Trust.Step()
	for n.ann().Role != "member" && n.Now().Before(told.Returns.Add(2*step)) {
		n.clock.Pass(step)
		testkit.Must(n.Policy.Apply(contract.PolicyChange{Text: n.Policy.Describe().Text})) // it reviews every user
	}
	if ann := n.ann(); ann.Role != "member" || ann.Demotion != nil || n.Now().Sub(*told.Returns).Abs() > 2*step {
		t.Errorf("at %s ann is %+v, and was told %s", n.Now(), ann, told.Returns)
	}
}

func TestAMemberTakesBackOnlyItsOwnRatings(t *testing.T) {
	t.Parallel()
	host := newNode(t, "host")
	p, other := joinedPuppet(t, "p", host, nil), joinedPuppet(t, "other", host, nil)
	v := p.voucher("host")
	testkit.Must(p.present(t, testkit.Must(v.Sign(p.key))))
	host.score(contract.Grant{ID: &v.Grant}, 0)
	retraction := &pb.Notice{Grant: v.Grant, Body: &pb.Notice_Retracted{Retracted: "spare me"}}
	if refusals := other.notify(t, retraction); !strings.Contains(refusals[0], "has no grant") {
		t.Errorf("a third domain got %q", refusals)
	}
	// The home's retraction is of its user's rating, which then never counts, though it comes later.
	p.notify(t, retraction, &pb.Notice{Grant: v.Grant, UnixMilli: time.Now().UnixMilli(), Body: &pb.Notice_Score{Score: 0}})
	ratings, guest := host.log(contract.LogQuery{Kind: "rating"}), testkit.Must(host.Guests.Get(contract.UserQuery{Name: "guest:p:ann"}))
	if len(ratings) != 1 || ratings[0].Retracted || guest.Record > 0.95 {
		t.Errorf("the ratings are %+v, and the guest %+v", ratings, guest)
	}
}

func TestASyncChangesAUserWithAllTheAttributesThatOneMayHave(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a")
	for _, role := range []string{"member", "restricted"} {
		u := contract.NewUser{Name: "ann", Role: role, Attrs: map[string]string{}}
		for i := range 32 {
			u.Attrs[fmt.Sprint("a", i)] = strings.Repeat(role[:1], 1024)
		}
		if got := testkit.Must(n.Ingest.Users(contract.NewUsers{Users: []contract.NewUser{u}, Sync: true})); got.Accepted != 1 {
			t.Fatalf("got %+v", got)
		}
	}
	if testkit.Must(n.Ingest.Users(contract.NewUsers{Missing: []string{"ann"}, Sync: true})); !n.ann().Suspended || n.ann().Role != "restricted" {
		t.Errorf("ann is %s, and suspended: %v", n.ann().Role, n.ann().Suspended)
	}
}
