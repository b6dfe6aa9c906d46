package node_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

const meteredPolicy = `
roles:
  - {name: member, trust: [0.5, 1], includes: [restricted], allow: [{service: data, actions: [write], objects: ["/projects/*"]}]}
  - name: restricted
    trust: [0, 0.5]
    allow:
      - {service: data, actions: [read], objects: ["/projects/*"], when: '!resource.id.endsWith(".key")'}
      - {service: wiki, actions: [read]}
services:
  - {name: data, kind: storage, url: "https://data.example.org/", budget: {requests: 100, bytes: 1MB, refused: 10, per: 1d}}
  - {name: wiki}
routes:
  - {host: wiki, path: "/*", service: wiki, action: read}
  - {path: "/*", service: data, action: read}
guests:
  - {domain: "*", max_role: member}
`

func (n testNode) apply(policy string) {
	testkit.Must(n.Policy.Apply(contract.PolicyChange{Text: policy}))
}

func newMeteredNode(t *testing.T, domain string, settings ...string) testNode {
	n := newNode(t, domain, settings...)
	n.apply(meteredPolicy)
	return n
}

// folder asks for a grant to read a user's project.
func (n testNode) folder(t *testing.T, user, service string) contract.Grant {
	return testkit.Must(n.Grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{User: user, Service: service, Action: "read", Object: "/projects/x"}))
}

// get shows the gate some requests for a path, and returns the last refusal or "".
func (n testNode) get(g contract.Grant, path string, times int) (refusal string) {
	for range times {
		if _, err := n.Gate.Pass(node.Passage{Host: "data", Method: "GET", Target: path, Token: *g.Token}); err != nil {
			refusal = err.Error()
		}
	}
	return refusal
}

// finish ends some grants, and lets the wait for a log's last lines pass until a user has a number of dealings.
func (n testNode) finish(t *testing.T, home testNode, user string, dealings int, grants ...contract.Grant) contract.User {
	t.Helper()
	for _, g := range grants {
		testkit.Must(n.Grants.Revoke(testkit.Operator, contract.ByID{ID: *g.ID}))
	}
	testkit.Eventually(t, fmt.Sprint(user, " has ", dealings, " dealings"), func() bool {
		n.clock.Pass(50 * time.Millisecond)
		return home.user(user).Dealings >= dealings
	})
	if u := home.user(user); u.Dealings != dealings {
		t.Errorf("%s has %d dealings, want %d", user, u.Dealings, dealings)
	}
	return home.user(user)
}

func holds(t *testing.T, what, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) || want == "" && got != "" {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

func TestEachUsedGrantIsRatedOnceWhenItEnds(t *testing.T) {
	t.Parallel()
	n := newMeteredNode(t, "a")
	n.enrol("ann")
	used, unused, wiki := n.folder(t, "ann", "data"), n.folder(t, "ann", "data"), n.ask(t, "ann", "wiki", "read")
	holds(t, "a file in the folder", n.get(used, "/projects/x/run/1.root", 30), "")
	holds(t, "a file that the policy keeps back", n.get(used, "/projects/x/a.key", 1), "condition")
	holds(t, "a folder that begins alike", n.get(used, "/projects/x2/a", 1), `the grant is for the object "/projects/x"`)
	for _, path := range []string{"/favicon.ico", "/robots.txt", "/", "/projects/", "/projects/x/named;by a colleague"} {
		n.get(used, path, 100)
	}
	testkit.Must(n.Gate.Pass(node.Passage{Host: "wiki", Method: "GET", Target: "/", Token: *wiki.Token}))
	if b := n.ann().Budgets; len(b) != 1 || *b[0].Requests != (contract.Allotment{Budget: 100, Used: 32, Left: 68}) || b[0].Refused.Used != 2 || used.URL != "https://data.example.org/" {
		t.Errorf("the budgets are %+v, and the address %q", b, used.URL)
	}
	n.score(used, 0.9) // the service's own rating stands beside the node's
	if u := n.finish(t, n, "ann", 2, unused, wiki, used); u.Trust <= 0.75 || len(u.Complaints) > 0 {
		t.Errorf("ann is %+v", u)
	}
	holds(t, "the reason", n.log(contract.LogQuery{Kind: "rating"})[0].Reason, "within its budget: 32 of 100 requests, 0 B of 1 MB and 2 of 10 refused requests in 1d")
}

func TestAGrantThatIsRenewedIsRatedDaily(t *testing.T) {
	t.Parallel()
	n := newMeteredNode(t, "a")
	n.enrol("ann")
	g := n.request(t, contract.GrantRequest{Service: "data", Action: "read", Object: "/projects/x", RenewFor: 5 * 86400})
	for day := 1; day <= 3; day++ {
		holds(t, "a request", n.get(n.renew(t, g), "/projects/x/a", 90), "")
		n.clock.Pass(testkit.Day)
		if u := n.finish(t, n, "ann", day); u.Trust < 0.75+0.015*float64(day) {
			t.Errorf("after %d days ann's trust is %g", day, u.Trust)
		}
	}
}

func TestAGuestFarPastTheBudgetIsStoppedAndARetractionUndoesIt(t *testing.T) {
	t.Parallel()
	host, home := newMeteredNode(t, "host"), newNode(t, "home")
	host.keepPort(t)
	host.admit(t, home)
	home.enrol("eve")
	home.enrol("ann")
	g, other := home.folder(t, "eve", "data@host"), home.folder(t, "eve", "data@host")
	host.get(g, "/secret", 15)
	holds(t, "the warning", home.folder(t, "eve", "data@host").Warning, "past the budget of data, with 15 of 100 requests")
	host.get(g, "/secret", 5)
	const figures = "20 of 100 requests, 0 B of 1 MB and 20 of 10 refused requests in 1d"
	holds(t, "another grant of hers", host.get(other, "/projects/x/a", 1), "far past the budget of data, with "+figures)
	if eve := host.finish(t, home, "eve", 1); len(eve.Complaints) != 1 || !strings.Contains(eve.Complaints[0].Reason, figures) || eve.Complaints[0].Domain != "host" {
		t.Errorf("at home, eve is %+v", eve)
	}
	host = host.restart(t)
	testkit.Eventually(t, "a new grant is refused", func() bool { return strings.Contains(home.folder(t, "eve", "data@host").Reason, figures) })
	holds(t, "her colleague", host.get(home.folder(t, "ann", "data@host"), "/projects/x/a", 1), "")
	if !home.ask(t, "eve", "wiki@host", "read").Allowed {
		t.Error("eve has lost another service too")
	}

	testkit.Must(host.Feedback.Retract(t.Context(), contract.Retraction{User: "guest:home:eve", Since: "1h", Reason: "a broken link"}))
	holds(t, "after the retraction", host.get(home.folder(t, "eve", "data@host"), "/projects/x/a", 1), "")
	testkit.Eventually(t, "the home has taken it back", func() bool {
		eve := home.user("eve")
		return eve.Trust == 0.7 && len(eve.Complaints) == 0
	})
}

func TestSpreadingUseOverGrantsGainsNothingAndCostsLittle(t *testing.T) {
	t.Parallel()
	n := newMeteredNode(t, "a")
	trust := func(user string, grants, each int) float64 {
		n.enrol(user)
		var all []contract.Grant
		for range grants {
			all = append(all, n.folder(t, user, "data"))
		}
		for range each {
			for _, g := range all {
				n.get(g, "/projects/x/a", 1)
			}
		}
		return n.finish(t, n, user, grants, all...).Trust
	}
	for _, each := range []int{2, 4, 6} { // within the budget, past it, and far past it
		one, many := trust(fmt.Sprint("one", each), 1, 40*each), trust(fmt.Sprint("many", each), 40, each)
		if many > one+0.001 || many < one-0.07 {
			t.Errorf("%d requests leave %.3f under one grant, and %.3f under forty", 40*each, one, many)
		}
	}
}

func TestTheServiceComesBackAndShadowModeNeverTakesIt(t *testing.T) {
	t.Parallel()
	for _, enforce := range []bool{true, false} {
		n := newMeteredNode(t, "a", fmt.Sprint("enforce=", enforce))
		n.enrol("ann")
		refusal := n.get(n.folder(t, "ann", "data"), "/projects/x/a", 250)
		u, next := n.finish(t, n, "ann", 1), n.folder(t, "ann", "data")
		if next.Allowed == enforce || refusal == "" == enforce || u.Trust >= 0.75 || u.Budgets[0].StoppedUntil == nil || u.Budgets[0].Shadow == enforce {
			t.Errorf("with enforce=%t: %q, %+v, %+v", enforce, refusal, next, u)
		}
		holds(t, "the next request", next.Reason, "far past the budget")
		n.clock.Pass(u.Budgets[0].StoppedUntil.Sub(n.Now()))
		if g := n.folder(t, "ann", "data"); !g.Allowed || strings.Contains(g.Reason, "budget") {
			t.Errorf("at the promised time: %s", g.Reason)
		}
	}
}

func TestOnlyALiveGrantCountsAgainstItsUser(t *testing.T) {
	t.Parallel()
	n, other := newMeteredNode(t, "a"), newMeteredNode(t, "b")
	n.enrol("ann")
	other.enrol("ann")
	bound := testkit.Must(n.Grants.Request(t.Context(), contract.Caller{Kind: contract.UserCaller, Name: "ann", Certificate: strings.Repeat("a", 43)},
		contract.GrantRequest{Service: "data", Action: "read", Object: "/projects/x", TTL: 900}))
	expired := n.request(t, contract.GrantRequest{Service: "data", Action: "read", Object: "/projects/x", TTL: 1, RenewFor: 3600})
	revoked := n.folder(t, "ann", "data")
	testkit.Must(n.Grants.Revoke(testkit.Operator, contract.ByID{ID: *revoked.ID}))
	n.clock.Pass(3 * time.Second)
	n.renew(t, expired)
	for _, g := range []contract.Grant{bound, expired, revoked, other.folder(t, "ann", "data")} {
		for _, path := range []string{"/secret", "/projects/x/a", "/projects/x/../../secret"} {
			if n.get(g, path, 50) == "" {
				t.Errorf("%s was let through", path)
			}
		}
	}
	if used := n.ann().Budgets[0].Requests.Used; used != 0 {
		t.Errorf("%d requests count against ann", used)
	}
}

func TestAReportCountsOnceAndOnlyForItsOwnService(t *testing.T) {
	t.Parallel()
	n, data := newMeteredNode(t, "a"), contract.Caller{Kind: contract.ServiceCaller, Name: "data"}
	n.enrol("ann")
	g, wiki := n.folder(t, "ann", "data"), n.ask(t, "ann", "wiki", "read")
	use := func(grant string, age time.Duration, bytes int64) contract.Use {
		return contract.Use{Grant: grant, Time: n.Now().Add(-age), Lines: 1, Bytes: bytes}
	}
	late, bySubject := use(*g.ID, 0, 1), use("", 0, 500)
	late.Began, bySubject.Subject, bySubject.Began = n.Now().Add(time.Hour), "ann", n.Now()
	r := contract.UsageReport{Log: "1f", To: 7, Unattributed: 1, Uses: []contract.Use{use(*g.ID, 0, 1000), bySubject, use(*g.ID, 2*testkit.Day, 1), use(*wiki.ID, 0, 1), use(newID(), 0, 1), late}}
	if got := testkit.Must(n.Usage.Report(t.Context(), data, r)); got.Accepted != 2 || got.Skipped != 5 {
		t.Errorf("got %+v", got)
	}
	holds(t, "the alert", n.alert("uncounted"), "some use of data was not counted against any user's budget (records so far: 2)")
	n = n.restart(t)
	if got := testkit.Must(n.Usage.Report(t.Context(), data, r)); got.Duplicate != 7 || n.ann().Budgets[0].Bytes.Used != 1500 {
		t.Errorf("sent again, got %+v and %+v", got, n.ann().Budgets[0].Bytes)
	}
	r.From, r.To, r.Service = 3, 9, "data"
	for caller, want := range map[contract.Caller]contract.Code{data: contract.Conflict, {Kind: contract.ServiceCaller, Name: "wiki"}: contract.Forbidden} {
		if _, err := n.Usage.Report(t.Context(), caller, r); contract.CodeOf(err) != want {
			t.Errorf("as %s: %v", caller.Name, err)
		}
	}

	// Bytes that are reported after the grant was rated bring a new rating only if they change the picture.
	n.finish(t, n, "ann", 1, g)
	for i, bytes := range []int64{10, 1_700_000} {
		testkit.Must(n.Usage.Report(t.Context(), data, contract.UsageReport{Log: "2f", From: uint64(i), To: uint64(i + 1), Uses: []contract.Use{use(*g.ID, 0, bytes)}}))
	}
	if u := n.finish(t, n, "ann", 2); len(u.Complaints) != 1 || !strings.Contains(u.Complaints[0].Reason, "1.7 MB of 1 MB") {
		t.Errorf("ann is %+v", u)
	}
	testkit.Must(n.Users.Change(contract.UserChange{Name: "ann", Action: contract.Reset}))
	if u := n.ann(); u.Budgets[0].Bytes.Used != 0 || len(u.Complaints) > 0 {
		t.Errorf("after a reset, ann is %+v", u)
	}
}
