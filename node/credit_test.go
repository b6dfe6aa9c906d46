package node_test

import (
	"crypto/rand"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

// federate starts nodes of which the first has admitted the others, and waits until all know each other.
func federate(t *testing.T, names ...string) (nodes []testNode) {
	for _, name := range names {
		nodes = append(nodes, newNode(t, name))
		nodes[len(nodes)-1].keepPort(t)
	}
	nodes[0].admit(t, nodes[1:]...)
	testkit.Eventually(t, "all know each other", func() bool {
		return !slices.ContainsFunc(nodes, func(n testNode) bool { return n.Status().Members < len(nodes)-1 })
	})
	return nodes
}

// visit has a user, who is enrolled if need be, ask for a service of a host. It waits out an outage, such as a restart.
func (n testNode) visit(t *testing.T, user string, host testNode, service string) (g contract.Grant) {
	if _, err := n.Users.Get(testkit.Operator, contract.UserQuery{Name: user}); err != nil {
		n.enrol(user)
	}
	testkit.Eventually(t, "the host answers", func() bool {
		g = n.ask(t, user, service+"@"+host.Config().Domain, map[string]string{"gpu": "submit", "data": "read"}[service])
		return !g.Retry
	})
	return g
}

// use is visit, after which the service gives a score if the request was allowed.
func (n testNode) use(t *testing.T, user string, host testNode, service string, score float64) contract.Grant {
	g := n.visit(t, user, host, service)
	if g.Allowed {
		host.score(g, score)
	}
	return g
}

// attackUnderNewNames has a home try some attacks, each under a new name and after six harmless reads. It returns how many land.
func (n testNode) attackUnderNewNames(t *testing.T, host testNode, tries int) (landed int) {
	for range tries {
		name := "name-" + rand.Text()
		for range 6 {
			n.use(t, name, host, "data", 1)
		}
		if n.use(t, name, host, "gpu", 0).Allowed {
			landed++
		}
	}
	return landed
}

func (n testNode) awaitRestricted(t *testing.T, want ...string) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprint("just ", want, " are restricted"), func() bool {
		var names []string
		for _, u := range testkit.Must(n.Users.List(contract.UsersQuery{Role: "restricted"})).Users {
			names = append(names, u.Name)
		}
		return slices.Equal(names, want)
	})
}

func (n testNode) awaitDelivery(t *testing.T) {
	t.Helper()
	testkit.Eventually(t, "the notices are delivered", func() bool { return n.Status().Outbox == 0 })
}

func TestAHomeThatAttacksUnderNewNamesUsesUpItsCredit(t *testing.T) {
	t.Parallel()
	nodes := federate(t, "host", "home")
	host, home := nodes[0], nodes[1]
	for range 2 {
		home.use(t, "regular", host, "gpu", 1)
	}
	home.use(t, "once", host, "gpu", 1)
	pass(8*testkit.Day, host, home)
	if landed := home.attackUnderNewNames(t, host, 20); landed != 3 {
		t.Errorf("%d of 20 attacks have landed", landed)
	}
	host = host.restart(t)
	checkOpen := func(when string, want bool) {
		t.Helper()
		g, alert := home.visit(t, "once", host, "data"), host.alert("closed")
		if g.Allowed != want || (alert == "") != want || !strings.Contains(g.Reason, alert) || host.explain("home").Closed != alert || !home.visit(t, "regular", host, "gpu").Allowed {
			t.Fatalf("%s: the alert is %q, and the reason %q", when, alert, g.Reason)
		}
	}
	checkOpen("after a restart", false)
	if !regexp.MustCompile(`^host is closed to new users of home since 20\S+ \S+ UTC or before, because 3 of that domain's users have offended \(been rated 0\.25 or less\) at host\. .* It reopens to the others at about 20`).MatchString(host.alert("closed")) {
		t.Errorf("the alert is %q", host.alert("closed"))
	}

	testkit.Must(host.Trust.Pin(contract.DomainPin{Domain: "home", Trust: new(0.9)}))
	checkOpen("with a pin", true)
	testkit.Must(host.Trust.Pin(contract.DomainPin{Domain: "home", Trust: new(0.4)}))
	checkOpen("with a low pin", false)
	testkit.Must(host.Trust.Pin(contract.DomainPin{Domain: "home"}))
	checkOpen("without the pin", false)
	attacks := host.log(contract.LogQuery{Kind: "rating", Service: "gpu", Since: "1h"})
	testkit.Must(host.Feedback.Retract(t.Context(), contract.Retraction{Grants: []string{attacks[0].Grant}, Reason: "wrong"}))
	checkOpen("after a retraction", true)
	home.attackUnderNewNames(t, host, 1)
	checkOpen("after one more attack", false)
	testkit.Must(host.Guests.Change(contract.GuestChange{Name: "guest:home:" + attacks[1].User, Action: contract.Reset}))
	checkOpen("after the reset of an offender", true)
	home.attackUnderNewNames(t, host, 1)
	pass(testkit.Day, host, home)
	checkOpen("a day later", false)
	pass(2*testkit.Day, host, home)
	checkOpen("once the offences have faded", true)
}

func TestOtherHostsReportsProtectAHostThatHasNotBeenHit(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	nodes := federate(t, "last", "home", "h1", "h2", "h3")
	last, home, hosts := nodes[0], nodes[1], nodes[2:]
	hear := func(from testNode) {
		own, _ := from.Trust.Own().Find("home")
		for _, n := range append([]testNode{last}, hosts...) {
			testkit.Eventually(t, "the report is heard", func() bool {
				n.Trust.View()
				heard, _ := n.Trust.Latest().Heard().Vector(from.Config().Domain).Find("home")
				return heard.Count == own.Count && heard.Offenders == own.Offenders
			})
		}
	}
	home.use(t, "ann", last, "data", 1)
	hear(last)
	// One user who offends at every host is no reason to shut the colleagues out.
	var grants []contract.Grant
	for _, host := range hosts {
		grants = append(grants, home.visit(t, "mallory", host, "gpu"))
	}
	for i, host := range hosts {
		host.score(grants[i], 0)
		hear(host)
	}
	for _, host := range append([]testNode{last}, hosts...) {
		if g := home.visit(t, "ann", host, "gpu"); !g.Allowed {
			t.Errorf("after one offender: %s", g.Reason)
		}
	}
	// One more offender closes each of the three hosts, and their reports then close the last.
	var landed []int
	for _, host := range append(hosts, last) {
		landed = append(landed, home.attackUnderNewNames(t, host, 5))
		hear(host)
	}
	if !slices.Equal(landed, []int{1, 1, 1, 0}) || !strings.Contains(last.alert("closed"), "several of its users have offended at each of 3 other hosts") {
		t.Errorf("%v attacks have landed at the four hosts, and the last one's alert is %q", landed, last.alert("closed"))
	}
}

func TestAHostThatComplainsOfManyDemotesNoOne(t *testing.T) {
	t.Parallel()
	nodes := federate(t, "home", "host", "other")
	home, host, other := nodes[0], nodes[1], nodes[2]
	var held []contract.Grant
	for _, user := range []string{"u1", "u1", "u2", "u2", "u3", "u3", "u4", "u4"} {
		held = append(held, home.visit(t, user, host, "gpu"))
	}
	home.use(t, "mallory", other, "gpu", 0)
	for _, g := range held[:4] {
		host.score(g, 0)
	}
	home.awaitRestricted(t, "mallory", "u1", "u2")
	if alert := home.alert("complaints"); alert != "" {
		t.Errorf("two complaints raise the alert %q", alert)
	}
	for _, g := range held[4:] {
		host.score(g, 0)
	}
	host.awaitDelivery(t)
	home.awaitRestricted(t, "mallory")
	home = home.restart(t)
	if alert := home.alert("complaints"); !strings.Contains(alert, "complaints of host about this domain's users have been set aside (ignored) here since") || home.explain("host").SetAside != alert {
		t.Errorf("the alert is %q", alert)
	}
	if there, elsewhere := home.visit(t, "u1", host, "gpu"), home.visit(t, "u1", other, "gpu"); there.Allowed || !elsewhere.Allowed {
		t.Errorf("at the host: %s; elsewhere: %s", there.Reason, elsewhere.Reason)
	}

	// With the later complaints taken back, the host is within its credit, and the first two count again.
	var wrong []string
	for _, g := range held[4:] {
		wrong = append(wrong, *g.ID)
	}
	testkit.Must(host.Feedback.Retract(t.Context(), contract.Retraction{Grants: wrong, Reason: "a broken meter"}))
	home.awaitRestricted(t, "mallory", "u1", "u2")
	testkit.Eventually(t, "the alert has closed", func() bool { return home.alert("complaints") == "" })
	testkit.Must(home.Members.Change(contract.DomainChange{Domain: "host", Action: contract.Block}))
	home.awaitRestricted(t, "mallory")
}

func TestComplaintsThatWereSetAsideNeverComeBack(t *testing.T) {
	t.Parallel()
	nodes := federate(t, "home", "host")
	home, host := nodes[0], nodes[1]
	var held []contract.Grant
	for _, user := range slices.Repeat([]string{"u1", "u2", "u3"}, 20) {
		held = append(held, home.visit(t, user, host, "gpu"))
	}
	for _, g := range held {
		host.score(g, 0)
	}
	host.awaitDelivery(t)
	for range 20 {
		pass(2*testkit.Day, home)
		testkit.Must(home.Policy.Apply(contract.PolicyChange{Text: home.Policy.Describe().Text})) // which reviews all users
		if u := testkit.Must(home.Users.Get(testkit.Operator, contract.UserQuery{Name: "u1"})); u.Role != "member" || u.Trust != 0.7 {
			t.Fatalf("at %s the user is %+v", home.Now(), u)
		}
	}
}

func TestAHostWhoseWordIsDoubtedDemotesNoOne(t *testing.T) {
	t.Parallel()
	nodes := federate(t, "home", "liar", "honest")
	home, liar, honest := nodes[0], nodes[1], nodes[2]
	for _, target := range []string{"x", "y", "z"} {
		home.deal(target, 1, 10)
		honest.deal(target, 0.9, 10)
		liar.deal(target, 0, 10)
	}
	testkit.Eventually(t, "both are heard", func() bool { return len(home.explain("z").Terms) == 2 })
	// A user who runs two domains down must not make the honest host look like a liar, and so escape its complaints.
	for _, host := range []testNode{liar, honest} {
		for range 20 {
			testkit.Must(home.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *home.visit(t, "mallory", host, "data").ID, By: contract.UserCaller, Score: new(0.0)}))
		}
	}
	home.Trust.View()
	home.use(t, "ann", liar, "gpu", 0)
	home.use(t, "mallory", honest, "gpu", 0)
	liar.awaitDelivery(t)
	home.awaitRestricted(t, "mallory")
	if alert := home.alert("complaints"); !strings.Contains(alert, "complaints of liar") || !strings.Contains(alert, "contradict") {
		t.Errorf("the alert is %q", alert)
	}
}

func TestAnOutageOrAnAngryUserCostsASitesResearchersNothing(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	nodes := federate(t, "a", "b", "c", "site")
	partners, site := nodes[:3], nodes[3]
	a := partners[0]
	strict := strings.Replace(a.Policy.Describe().Text, "max_role: member", "max_role: member, min_domain_trust: 0.3", 1)
	testkit.Must(a.Policy.Apply(contract.PolicyChange{Text: strict}))
	rate := func(n testNode, user string, score float64, times int) {
		for range times {
			testkit.Must(n.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *n.visit(t, user, site, "data").ID, By: contract.UserCaller, Score: &score}))
		}
	}
	check := func(when string) {
		t.Helper()
		if g := site.visit(t, "researcher-"+rand.Text(), a, "gpu"); !g.Allowed {
			t.Errorf("%s: %s", when, g.Reason)
		}
	}
	site.use(t, "first", a, "gpu", 0)
	rate(a, "angry", 0, 1)
	once := a.explain("site")
	rate(a, "angry", 0, 100)
	if e := a.explain("site"); min(once.AsHost, once.AsHome) <= 0.3 || e.AsHost != once.AsHost || e.AsHome != once.AsHome || e.Trust > 0.1 {
		t.Errorf("one zero on each side gives %+v, and a hundred more %+v", once.Standing, e.Standing)
	}
	check("after an angry user")

	for _, score := range []float64{1, 0} {
		for _, n := range partners[1:] {
			for _, user := range []string{"u1", "u2", "u3"} {
				rate(n, user, score, 10)
			}
		}
	}
	testkit.Eventually(t, "the site has turned as a host", func() bool { return a.explain("site").AsHost <= 0.05 })
	check("in an outage")
	found := testkit.Must(a.Services.Find(t.Context(), testkit.Operator, contract.FindQuery{Kind: "storage"})).Services
	if e := a.explain("site"); e.AsHome != once.AsHome || found[len(found)-1].Domain != "site" || !strings.Contains(a.alert("turned"), "as a host") {
		t.Errorf("the site is %+v, and the alert is %q", e.Standing, a.alert("turned"))
	}
	pass(4*testkit.Day, a)
	if e := a.explain("site"); e.Turned || e.AsHost < 0.3 {
		t.Errorf("after four quiet days the site is %+v", e.Standing)
	}
}

func TestMoreZerosKeepADomainTurnedAndEvenAShortTurnIsRemembered(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	nodes := federate(t, "me", "w1", "w2", "w3", "idle1", "idle2")
	me, witnesses := nodes[0], nodes[1:4]
	heard := func(want int) {
		testkit.Eventually(t, "the ratings are heard", func() bool {
			dealings := 0
			for _, term := range me.explain("site").Terms {
				dealings += term.Dealings
			}
			return dealings == want
		})
	}
	total := 0
	deal := func(raters []testNode, score float64, times int) {
		pass(time.Minute, nodes...)
		for _, n := range raters {
			total += len(n.deal("site", score, times))
		}
		heard(total)
	}
	deal(nodes[1:], 0.95, 20)
	for range 6 { // the observer watches for long enough to know the age of every entry
		pass(20*time.Hour, nodes...)
	}
	for _, more := range []int{4, 4, 1, 5, 20} {
		if deal(witnesses, 0, more); me.explain("site").Trust != 0.05 {
			t.Fatalf("with %d ratings in all, the site is %+v", total, me.explain("site").Standing)
		}
	}
	deal(witnesses, 1, 30)
	if e := me.explain("site"); e.Turned {
		t.Errorf("after the first outage the site is %+v", e.Standing)
	}
	pass(2*testkit.Day, nodes...)
	deal(witnesses, 0, 24)
	deal(witnesses, 1, 30)
	if e := me.explain("site"); e.Turn == nil || e.Turn.ProbationUntil == nil {
		t.Errorf("after two outages of a minute the site is %+v", e.Standing)
	}
}

func TestTheInventedNamesOfABlockedHomeAreDropped(t *testing.T) {
	t.Parallel()
	nodes := federate(t, "host", "home")
	host, home := nodes[0], nodes[1]
	for range 2 {
		home.use(t, "regular", host, "gpu", 1)
	}
	pass(8*testkit.Day, nodes...)
	home.use(t, "offender", host, "gpu", 0)
	home.visit(t, "suspended", host, "data")
	testkit.Must(host.Guests.Change(contract.GuestChange{Name: "guest:home:suspended", Action: contract.Suspend}))
	for i := range 10 {
		home.visit(t, fmt.Sprint("unrated", i), host, "data")
		home.use(t, fmt.Sprint("rated", i), host, "data", 1)
	}
	testkit.Must(host.Members.Change(contract.DomainChange{Domain: "home", Action: contract.Block}))
	var kept []string
	for _, g := range testkit.Must(host.Guests.List(contract.GuestsQuery{})).Guests {
		kept = append(kept, g.User)
	}
	if !slices.Equal(kept, []string{"offender", "regular", "suspended"}) {
		t.Errorf("the host keeps %v", kept)
	}
}
