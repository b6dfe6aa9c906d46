package node_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/testnet/sim"
)

// deal has a node rate a domain so many times, a second apart up to now.
func (n testNode) deal(target string, score float64, times int) (ratings []contract.Rating) {
	for i := range times {
		ratings = append(ratings, contract.Rating{Time: n.Now().Add(time.Duration(i-times) * time.Second), Source: n.Config().Domain, Target: target, Score: score})
	}
	testkit.Must(n.Ingest.Ratings(contract.Ratings{Ratings: ratings}))
	return ratings
}

func (n testNode) explain(domain string) contract.Explanation {
	e, _ := n.Trust.Explain(contract.DomainQuery{Domain: domain}) // one that is not listed yet is a stranger
	return e
}

// pass lets time pass at several nodes, and has each note the end of its epoch.
func pass(d time.Duration, nodes ...testNode) {
	for _, n := range nodes {
		n.Trust.View()
		n.clock.Pass(d)
		n.Trust.View()
	}
}

func TestATurnReachesAStrangersViewAndDecisions(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	var all []testNode
	for _, name := range []string{"stranger", "site", "other", "p1", "p2", "p3"} {
		all = append(all, newNode(t, name, "trust.rho=0"))
	}
	stranger, site, partners := all[0], all[1], all[3:]
	stranger.admit(t, all[1:]...)
	site.enrol("ann")
	var history []contract.Rating
	deal := func(score float64, times int) {
		pass(time.Minute, all...)
		for _, p := range partners {
			history = append(history, p.deal("site", score, times)...)
		}
	}
	best := func() string {
		found := testkit.Must(stranger.Services.Find(t.Context(), testkit.Operator, contract.FindQuery{Kind: "compute"})).Services
		return found[1].Domain + " before " + found[len(found)-1].Domain // the first is its own
	}
	deal(1, 50)
	testkit.Eventually(t, "the site is trusted", func() bool { return len(stranger.explain("site").Terms) == 3 })
	granted := site.ask(t, "ann", "gpu@stranger", "submit")
	if !granted.Allowed || !strings.HasPrefix(best(), "site before") {
		t.Fatalf("before the turn: %s, and find has %s", granted.Reason, best())
	}

	deal(0, 4)
	panels := testkit.Must(sim.NewHistory(history, 0).Replay(stranger.Config().Trust, []string{"stranger", "p1", "p2"}))
	for i, n := range []testNode{stranger, partners[0], partners[1]} {
		want, _ := contract.Explain(panels[i].View(), "site")
		testkit.Eventually(t, "the view equals the replay", func() bool {
			got := n.explain("site")
			return got.Turned && got.Trust == want.Trust && math.Abs(*got.Reputation-*want.Reputation) < 1e-9 && fmt.Sprint(got.Turn) == fmt.Sprint(want.Turn)
		})
	}
	e, refusal := stranger.explain("site"), site.ask(t, "ann", "gpu@stranger", "submit")
	switch {
	case e.Trust > 0.1 || *e.Reputation < 0.8 || len(e.Turn.Witnesses) != 3 || e.Turn.Witnesses[0].Dealings != 4:
		t.Errorf("the explanation is %+v, with %+v", e, e.Turn)
	case refusal.Allowed || !strings.Contains(refusal.Reason, "have lowered its trust as a home to 0.05") || !strings.HasSuffix(best(), "before site"):
		t.Errorf("after the turn: %s, and find has %s", refusal.Reason, best())
	case !strings.Contains(stranger.alert("turned"), "3 of the 3 domains that rate it"):
		t.Errorf("the alert is %q", stranger.alert("turned"))
	}
	testkit.Eventually(t, "the guest's grant has ended at its home", func() bool { return !site.stands(granted) })

	// It comes back at once the first time. The second time it does not, though the stranger is restarted.
	for round, probation := range []bool{false, true} {
		if round > 0 {
			deal(0, 4)
			testkit.Eventually(t, "it has turned again", func() bool { return stranger.explain("site").Turned })
		}
		pass(8*time.Hour, all...)
		deal(1, 20)
		testkit.Eventually(t, "no one sees it serve badly", func() bool { e := stranger.explain("site"); return e.Turn == nil || len(e.Turn.Witnesses) == 0 })
		if probation {
			stranger = stranger.restart(t)
			all[0] = stranger
		}
		if e := stranger.explain("site"); e.Turned != probation || e.Trust > 0.7 == probation {
			t.Errorf("after outage %d: %+v", round+1, e)
		}
		pass(4*testkit.Day, all...)
	}
	if e := stranger.explain("site"); e.Turned || stranger.alert("turned") != "" {
		t.Errorf("in the end: %+v", e)
	}
}

func TestOneGuestCannotTurnItsHome(t *testing.T) {
	t.Parallel()
	home, a, b := newNode(t, "home"), newNode(t, "a"), newNode(t, "b")
	home.admit(t, a, b)
	abuse := func(user string) {
		home.enrol(user)
		var grants []contract.Grant
		for i := range 10 {
			grants = append(grants, home.ask(t, user, "data@"+[]string{"a", "b"}[i%2], "read"))
		}
		for i, g := range grants {
			[]testNode{a, b}[i%2].score(g, 0)
		}
	}
	a.keepPort(t)
	a.deal("home", 1, 200)
	b.deal("home", 1, 200)
	abuse("mallory")
	testkit.Eventually(t, "a has b's word", func() bool { e := a.explain("home"); return len(e.Terms) == 1 && e.Terms[0].Dealings == 205 })
	if a = a.restart(t); a.explain("home").Turned {
		t.Errorf("one guest has turned its home: %+v", a.explain("home").Turn)
	}
	testkit.Eventually(t, "a is reached", func() bool { return a.Status().Links == 2 })
	abuse("trudy")
	testkit.Eventually(t, "two guests have", func() bool { return a.explain("home").Turned })
}

func TestARushIsCutByWhoeverHasWatchedAlsoAfterARestart(t *testing.T) {
	t.Parallel()
	var all []testNode
	for _, name := range []string{"observer", "h1", "h2", "r1", "r2", "r3"} {
		all = append(all, newNode(t, name))
	}
	observer := all[0]
	observer.admit(t, all[1:]...)
	hear := func(n testNode, terms int) contract.Explanation {
		testkit.Eventually(t, "all raters are heard", func() bool { return len(n.explain("x").Terms) == terms })
		return n.explain("x")
	}
	all[1].deal("x", 1, 10)
	all[2].deal("x", 1, 10)
	hear(observer, 2)
	pass(15*testkit.Day, all...)
	for _, liar := range all[3:] {
		liar.deal("x", 0, 10)
	}
	hear(observer, 5)
	pass(8*time.Hour, all...)
	observer = observer.restart(t)
	if e := hear(observer, 5); e.Trust < 0.9 || !e.Disputed || !strings.Contains(e.Terms[4].Cuts(), "rush") {
		t.Errorf("the observer has %+v", e)
	}
	newcomer := newNode(t, "newcomer")
	newcomer.clock.Pass(15*testkit.Day + 8*time.Hour)
	observer.admit(t, newcomer)
	for _, n := range all[1:] {
		testkit.Eventually(t, "the newcomer is admitted", func() bool { return n.Status().Members == len(all) })
	}
	if e := hear(newcomer, 5); e.Trust > 0.5 || strings.Contains(fmt.Sprint(e.Terms), "rush") {
		t.Errorf("the newcomer has %+v", e)
	}
}
