package node_test

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func (n testNode) user(name string) contract.User {
	return testkit.Must(n.Users.Get(testkit.Operator, contract.UserQuery{Name: name}))
}

// offend has a user take two grants and rated 0 for both.
func (n testNode) offend(t testing.TB, user string) {
	t.Helper()
	first, second := n.ask(t, user, "gpu", "submit"), n.ask(t, user, "gpu", "submit")
	if !first.Allowed {
		t.Fatalf("%s was refused: %s", user, first.Reason)
	}
	n.score(first, 0)
	n.score(second, 0)
	if u := n.user(user); u.Role != "restricted" || u.Trust > 0.5 {
		t.Errorf("after two zeros, %s is %+v", user, u)
	}
}

func (n testNode) finding(t testing.TB, check string) contract.Finding {
	found := testkit.Must(n.Examine(t.Context(), contract.None{})).Findings
	return found[slices.IndexFunc(found, func(f contract.Finding) bool { return f.Check == check })]
}

func TestALeapOfTheClockDestroysNothingAndIsReported(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	for _, leap := range []time.Duration{testkit.Year, -testkit.Year} {
		for _, restart := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s, restarting: %v", leap, restart), func(t *testing.T) {
				t.Parallel()
				testLeap(t, leap, restart)
			})
		}
	}
}

func testLeap(t *testing.T, leap time.Duration, restart bool) {
	n := newNode(t, "a", "trust.window=10d") // no epoch is likely to end during the test
	set := func(by time.Duration, report string) {
		if restart {
			testkit.Check(t, n.Close())
		}
		if n.clock.Leap(by); restart {
			n = n.open(t)
		}
		testkit.Eventually(t, "the log says "+report, func() bool {
			return report == "" || strings.Contains(fmt.Sprint(n.log(contract.LogQuery{Kind: "alert"})), report)
		})
	}
	for _, name := range []string{"offender", "during", "after"} {
		n.enrol(name)
	}
	n.offend(t, "offender")
	n.rate("x", 1)
	early := n.ask(t, "after", "data", "read")
	offender, vector, log := n.user("offender"), n.Trust.Own(), n.log(contract.LogQuery{})

	set(leap, "has jumped 365d")
	if alert := n.alert("clock"); !strings.Contains(alert, "troth clock accept") || n.finding(t, "clock").Level != contract.Failed || n.Status().ClockLeap == 0 {
		t.Errorf("the alert is %q, and doctor says %+v", alert, n.finding(t, "clock"))
	}
	n.offend(t, "during")
	n.enrol("meanwhile")
	token := testkit.Must(n.Tokens.Create(contract.Caller{Kind: contract.UserCaller, Name: "after"})).Token
	misdated := n.ask(t, "meanwhile", "data", "read")
	n.rate("y", 1)
	testkit.Must(n.Policy.Apply(contract.PolicyChange{Text: n.Policy.Describe().Text})) // it reviews every account

	set(-leap, "")
	now := n.log(contract.LogQuery{})
	switch {
	case n.alert("clock") != "" || n.finding(t, "clock").Level != contract.Passed || n.finding(t, "ledger").Level != contract.Passed:
		t.Errorf("the alert is %q, and doctor says %+v", n.alert("clock"), n.finding(t, "ledger"))
	case !reflect.DeepEqual(now[len(now)-len(log):], log):
		t.Errorf("the log went from %+v to %+v", log, now)
	case n.user("offender").Trust > offender.Trust+0.01 || n.user("offender").Dealings != 2 || n.user("during").Dealings != 2 || n.user("during").Role != "restricted":
		t.Errorf("the offenders are %+v and %+v", n.user("offender"), n.user("during"))
	case !slices.Equal(n.Trust.Own().Entries, append(vector.Entries, trust.Entry{Domain: "y", Direct: 0.75, Count: 1, Fresh: true})):
		t.Errorf("the vector is %+v", n.Trust.Own())
	case !n.stands(early) || n.stands(misdated):
		t.Errorf("the grant from before stands: %v; the one with the false date: %v", n.stands(early), n.stands(misdated))
	}
	testkit.Must(n.Tokens.SignIn(token, nil))
	n.score(misdated, 1)
	n.offend(t, "after")
	n.offend(t, "meanwhile")
	newNode(t, "b").admit(t, n) // its roster is dated rightly again

	n.clock.Pass(100 * testkit.Day)
	testkit.Eventually(t, "the log is pruned", func() bool { return len(n.log(contract.LogQuery{Kind: "grant"})) == 0 })
}

func TestTimeThatPassesEmptiesTheWindowAndThenTheLog(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	n := newNode(t, "a")
	n.enrol("ann")
	n.offend(t, "ann")
	n.rate("x", 1)
	g := n.ask(t, "ann", "data", "read")

	n.clock.Pass(29 * testkit.Day)
	if n.stands(g) || n.ann().Dealings != 2 || len(n.Trust.View().Domains) != 1 {
		t.Errorf("after 29 days ann is %+v and the view %+v", n.ann(), n.Trust.View())
	}
	n.clock.Pass(2 * testkit.Day)
	_, late := n.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *g.ID, By: contract.ServiceCaller, Score: new(1.0)})
	if n.ann().Dealings != 0 || len(n.Trust.View().Domains) != 0 || contract.CodeOf(late) != contract.Conflict {
		t.Errorf("after 31 days ann is %+v, the view %+v, and a rating gives %v", n.ann(), n.Trust.View(), late)
	}
	testkit.Eventually(t, "the offences have faded", func() bool { return n.ann().Trust > 0.55 })
	n.clock.Pass(58 * testkit.Day)
	testkit.Eventually(t, "ann has her role back", func() bool { return n.ann().Role == "member" })
	if n = n.restart(t); len(n.log(contract.LogQuery{Kind: "rating"})) != 3 {
		t.Errorf("after 89 days the log is %+v", n.log(contract.LogQuery{}))
	}
	n.clock.Pass(5 * testkit.Day)
	testkit.Eventually(t, "the log and the grant are dropped", func() bool {
		_, err := n.Grants.Check(testkit.Operator, contract.GrantCheck{ID: *g.ID})
		return len(n.log(contract.LogQuery{Kind: "rating"})) == 0 && contract.CodeOf(err) == contract.NotFound
	})
	if n.alert("clock") != "" || len(n.log(contract.LogQuery{Kind: "role"})) != 1 {
		t.Errorf("the alert is %q, and the log %+v", n.alert("clock"), n.log(contract.LogQuery{}))
	}
	testkit.Check(t, n.Backup(&bytes.Buffer{}))
}

func TestALongStopIsConfirmedByMostMembersOrByTheOperator(t *testing.T) {
	t.Parallel()
	a, b, c := newNode(t, "a"), newNode(t, "b"), newNode(t, "c")
	a.admit(t, b, c)
	a.rate("x", 1)
	a.keepPort(t)
	testkit.Check(t, a.Close())
	// b has run for 40 days. a and c cannot tell those from a leap, and c's word does not count for a.
	a.clock.Leap(40 * testkit.Day)
	b.clock.Pass(40 * testkit.Day)
	c.clock.Leap(40 * testkit.Day)
	a = a.open(t)
	testkit.Eventually(t, "a is linked", func() bool { return a.Status().Links == 2 })
	if a.alert("clock") == "" || len(a.Trust.Own().Entries) != 1 {
		t.Errorf("with one member of two, the alert is %q and the vector %+v", a.alert("clock"), a.Trust.Own())
	}
	if got := testkit.Must(c.AcceptClock(contract.None{})); got.Accepted < 39*24*3600 || c.alert("clock") != "" {
		t.Errorf("accepting gave %+v", got)
	}
	testkit.Eventually(t, "a has taken its members' word", func() bool { return a.alert("clock") == "" && len(a.Trust.Own().Entries) == 0 })
}

// A release that trusted the clock can have left records that are dated in the future.
func TestRecordsFromTheFutureHoldUpNeitherDemotionNorPruning(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a")
	n.enrol("ann")
	testkit.Check(t, n.Close())
	params, future := n.Config().Trust, time.Now().Add(testkit.Year)
	l := testkit.Must(ledger.Open(n.dir.Path(config.LedgerDir), ledger.Options{Params: params, Log: testkit.Quiet}))
	testkit.Check(t, l.Update(func(tx *ledger.Tx) error {
		u, _ := l.Users.Read(tx, "ann")
		u.Account.Conduct, _ = u.Account.Conduct.At(params, future)
		u.Added, u.Account.Rising = future.UnixNano(), future.UnixMilli()
		l.Users.Put(tx, "ann", u)
		tx.Record(ledger.Entry{Time: future, Kind: ledger.KindRating, Domain: "x", Dealing: &ledger.Dealing{Time: future, Score: 1, Weight: 1, Counts: ledger.ForPartner}})
		return nil
	}), l.Close())

	n = n.open(t)
	testkit.Must(n.Tokens.SignIn(testkit.Must(n.Tokens.Create(contract.Caller{Kind: contract.UserCaller, Name: "ann"})).Token, nil))
	n.offend(t, "ann")
	if refusal := n.Gate.Evaluate("ann", rbac.Request{Service: "gpu", Action: "submit"}); refusal == "" {
		t.Error("the offender is let in")
	}
	n.clock.Pass(100 * testkit.Day)
	testkit.Eventually(t, "the log is pruned", func() bool { return len(n.log(contract.LogQuery{Kind: "rating"})) == 0 })
	testkit.Check(t, n.Backup(&bytes.Buffer{}))
	if n = n.restart(t); len(n.Trust.Own().Entries) != 0 || n.finding(t, "ledger").Level != contract.Passed {
		t.Errorf("the vector is %+v, and doctor says %+v", n.Trust.Own(), n.finding(t, "ledger"))
	}
}

func TestAMemberThatDoesNotWatchItsClockConfirmsNoLeap(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	n := newNode(t, "a")
	var asked atomic.Int32
	joinedPuppet(t, "p", n, func(r *pb.Request) *pb.Response {
		if r.GetClock() != nil {
			asked.Add(1)
		}
		return &pb.Response{Body: &pb.Response_Clock{Clock: &pb.Clock{UnixMilli: n.clock.Now().UnixMilli()}}}
	})
	n.clock.Leap(testkit.Year)
	testkit.Eventually(t, "the member has been asked twice", func() bool { return asked.Load() >= 2 })
	if n.alert("clock") == "" {
		t.Error("the leap was accepted")
	}
}

func TestAGrantIsStillEndedAbroadAfterTheClockHasMoved(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	home, host := newNode(t, "home"), newNode(t, "host")
	home.admit(t, host)
	home.enrol("ann")
	home.enrol("bob")
	change := func(name string, action contract.UserAction) {
		testkit.Must(home.Users.Change(contract.UserChange{Name: name, Action: action}))
	}
	stepped := home.ask(t, "ann", "data@host", "read")
	home.clock.Leap(2 * testkit.Day)
	testkit.Eventually(t, "the step is logged", func() bool { return len(home.log(contract.LogQuery{Kind: "alert"})) == 1 })
	change("ann", contract.Suspend) // the grant seems to have expired
	home.clock.Leap(-2 * testkit.Day)
	testkit.Eventually(t, "the grant has ended at the host", func() bool { return !host.stands(stepped) })

	// After a long stop, a notice waits for the host while the leap is accepted.
	home.clock.Leap(40 * testkit.Day)
	host.clock.Leap(40 * testkit.Day)
	waiting := home.ask(t, "bob", "data@host", "read")
	host.keepPort(t)
	testkit.Check(t, host.Close())
	change("bob", contract.Suspend)
	testkit.Must(home.AcceptClock(contract.None{}))
	home = home.restart(t)
	testkit.Eventually(t, "a delivery has failed", func() bool {
		home.clock.Pass(time.Second)
		host.clock.Pass(time.Second)
		return home.alert("outbox") != ""
	})
	host = host.open(t)
	testkit.Eventually(t, "the grant has ended at the host", func() bool {
		return strings.Contains(testkit.Must(host.Grants.Check(testkit.Operator, contract.GrantCheck{ID: *waiting.ID})).Reason, "suspended")
	})
}

func TestStepsOfTheClockForgiveNothing(t *testing.T) {
	t.Parallel()
	const step = 50 * time.Hour
	for name, steps := range map[string][]time.Duration{"back": {-step}, "ahead": {step}, "again and again": slices.Repeat([]time.Duration{step}, 20)} {
		for _, restart := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", restarting: ", restart), func(t *testing.T) {
				t.Parallel()
				n, total := newNode(t, "a"), time.Duration(0)
				n.enrol("ann")
				n.offend(t, "ann")
				before, start := n.ann(), n.Now()
				review := func() { testkit.Must(n.Policy.Apply(contract.PolicyChange{Text: n.Policy.Describe().Text})) }
				for _, by := range steps {
					n.clock.Leap(by)
					total += by
					review()
				}
				if restart {
					testkit.Check(t, n.Close())
				}
				if n.clock.Leap(-total); restart {
					n = n.open(t)
				}
				review()
				sameEpoch := n.Config().Trust.Epoch(start) == n.Config().Trust.Epoch(n.Now())
				if after := n.ann(); sameEpoch && after.Trust != before.Trust || after.Dealings != 2 || n.alert("clock") != "" {
					t.Errorf("ann went from %+v to %+v, and the alert is %q", before, after, n.alert("clock"))
				}
			})
		}
	}
}

func TestARenewalWaitsOutAJumpOfTheClock(t *testing.T) {
	atHomeAndAbroad(t, func(t *testing.T, home, host testNode, service string) {
		g := home.request(t, contract.GrantRequest{Service: service, Action: "read", RenewFor: 24 * 3600})
		for _, jumper := range []testNode{home, host} {
			for _, jump := range []time.Duration{testkit.Year, 50 * time.Hour, 2 * time.Hour, -50 * time.Hour} {
				jumper.clock.Leap(jump)
				if got := home.renew(t, g); got.Allowed || !got.Retry {
					t.Errorf("after a jump of %s, got %+v", jump, got)
				}
				jumper.clock.Leap(-jump)
				if got := home.renew(t, g); !got.Allowed || !got.RenewUntil.Equal(g.RenewUntil) {
					t.Errorf("after a jump of %s was undone, got %+v", jump, got)
				}
			}
		}
	})
}
