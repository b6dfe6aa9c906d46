package ui_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/testnet"
)

// federation starts nodes that each deal with up to 40 others. Every fourth is
// one of a clique that serves badly, praises itself and runs down the rest.
func federation(t testing.TB, size int) *testnet.Net {
	names, rng := testnet.Names(size), rand.New(rand.NewPCG(1, 2))
	net := testkit.Must(testnet.Up(t.Context(), testnet.Options{Dir: t.TempDir(), Domains: names, Log: io.Discard, Settings: testkit.Must(config.FromFlags([]string{"mesh.coalesce=500ms"}))}))
	t.Cleanup(func() { testkit.Check(t, net.Close()) })
	var ratings []contract.Rating
	for i, source := range names {
		for _, j := range rng.Perm(size)[:min(size, 40)] {
			for k := 0; k < 10 && i != j; k++ {
				score := 0.3 * rng.Float64()
				if (i%4 == 3) == (j%4 == 3) {
					score = 1 - score
				}
				ratings = append(ratings, contract.Rating{Time: time.Now(), Source: source, Target: names[j], Score: score})
			}
		}
	}
	testkit.Check(t, net.Rate(ratings), net.Converge(t.Context()))
	return net
}

func link(t testing.TB, d *daemon.Daemon) string {
	return testkit.Must(testkit.Must(client.InDir(d.Dir, "")).Link(t.Context())).URL
}

// browser keeps cookies.
type browser struct {
	http.Client
	header http.Header // of the last reply
}

func newBrowser() *browser {
	return &browser{Client: http.Client{Jar: testkit.Must(cookiejar.New(nil))}}
}

func (b *browser) send(r *http.Request) (int, string) {
	response, err := b.Do(r)
	if err != nil {
		panic(err)
	}
	defer response.Body.Close()
	b.header = response.Header
	return response.StatusCode, string(testkit.Must(io.ReadAll(response.Body)))
}

func (b *browser) get(address string) (int, string) {
	return b.send(testkit.Must(http.NewRequest(http.MethodGet, address, nil)))
}

var pages = []string{"", "domain?name=node2", "users", "services", "report", "log"}

func TestNothingIsShownWithoutSigningInAndNothingIsWrittenWithIt(t *testing.T) {
	d := federation(t, 2).Nodes[0]
	address, operator, stranger := link(t, d), newBrowser(), newBrowser()
	operator.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	if status, _ := operator.get(address); status != http.StatusSeeOther || !strings.Contains(operator.header.Get("Set-Cookie"), "; HttpOnly; SameSite=Strict") {
		t.Fatalf("signing in gave %d %v", status, operator.header)
	}
	if status, _ := stranger.get(address); status != http.StatusUnauthorized {
		t.Errorf("the link worked twice: %d", status)
	}
	for _, page := range pages {
		if status, body := stranger.get(d.URL + "/ui/" + page); status != http.StatusUnauthorized || regexp.MustCompile(`node\d`).MatchString(body) {
			t.Errorf("a stranger got %d %s", status, body)
		}
		if status, body := operator.get(d.URL + "/ui/" + page); status != http.StatusOK || !strings.HasPrefix(operator.header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("the operator got %d %s", status, body)
		}
	}
	cookie := operator.Jar.Cookies(testkit.Must(url.Parse(d.URL + "/ui/")))[0]
	for line, want := range map[string]int{"POST /v1/users": 401, "GET /v1/trust": 401, "POST /ui/": 405, "GET /ui/ rebound.example": 403, "GET /ui/ localhost:9": 200, "GET /ui/domain": 400, "GET /ui/static/..%2ftemplates%2flog.html": 404} {
		words := append(strings.Fields(line), "")
		r := testkit.Must(http.NewRequest(words[0], d.URL+words[1], nil))
		r.Host, r.Header["Authorization"] = words[2], []string{"Bearer " + cookie.Value}
		r.AddCookie(cookie)
		if status, _ := newBrowser().send(r); status != want {
			t.Errorf("%s gave %d, want %d", line, status, want)
		}
	}
	testkit.Must(testkit.Must(client.InDir(d.Dir, "")).RevokeToken(t.Context(), "admin"))
	if status, _ := operator.get(d.URL + "/ui/"); status != http.StatusUnauthorized {
		t.Errorf("a session outlived the admin token: %d", status)
	}
}

func TestNamesStayTextAndARoleChangeLinksToItsRatings(t *testing.T) {
	const name = `</title></svg>"'><evil>`
	d, b := federation(t, 2).Nodes[0], newBrowser()
	testkit.Must(d.Policy.Apply(contract.PolicyChange{Text: fmt.Sprintf(
		"roles: [{name: %q, trust: [0.5, 1], includes: [low]}, {name: low, trust: [0, 0.5]}]\nservices: [{name: %[1]q, weight: 5}]", name)}))
	testkit.Must(d.Users.Add(contract.NewUser{Name: name, Role: name, Attrs: map[string]string{name: name}}))
	for i, seconds := range []float64{1, 999, 1, 999} {
		testkit.Must(d.Ingest.Jobs(contract.Jobs{Jobs: []contract.Job{{ID: fmt.Sprint(name, i), User: name, Partition: name, End: time.Now(), Time: seconds, TimeLimit: 1}}}))
	}
	b.get(link(t, d))
	q := url.QueryEscape(name)
	for _, page := range []string{"users?search=" + q, "services", "report", "report?by=service", "report?since=" + q, "log?user=" + q, "?only=" + q, "domain?name=" + q, "user?name=" + q} {
		if _, body := b.get(d.URL + "/ui/" + page); strings.Contains(body, "<evil") || !strings.Contains(body, "&lt;evil&gt;") && page[0] != '?' {
			t.Errorf("%s shows\n%s", page, body)
		}
	}
	_, body := b.get(d.URL + "/ui/user?name=" + q)
	causes := regexp.MustCompile(`href="(/ui/log[^"#]*)#(e\d+)">rating #\d+</a> of ([\d.]+)`).FindAllStringSubmatch(body, -1)
	if len(causes) != 2 {
		t.Fatalf("two jobs caused the demotion, and the page has %q", causes)
	}
	for _, cause := range causes {
		if _, log := b.get(d.URL + strings.ReplaceAll(cause[1], "&amp;", "&")); cause[3] != "0.010" || !strings.Contains(log, `id="`+cause[2]+`"`) {
			t.Errorf("%q does not lead to a bad rating", cause)
		}
	}
}

func TestTheHeatMapPutsACliqueInABlock(t *testing.T) {
	testkit.Long(t)
	d, b := federation(t, 12).Nodes[0], newBrowser()
	_, body := b.get(link(t, d))
	var rows []string
	for _, m := range regexp.MustCompile(`data-row="node(\d+)"`).FindAllStringSubmatch(body, -1) {
		rows = append(rows, m[1])
	}
	if !regexp.MustCompile(`^(\d+ ){9}((4|8|12) ){3}$`).MatchString(strings.Join(rows, " ") + " ") {
		t.Errorf("the rows are %v", rows)
	}
}

func BenchmarkOverview(b *testing.B) {
	d, operator := federation(b, 200).Nodes[0], newBrowser()
	_, body := operator.get(link(b, d))
	for b.Loop() {
		_, body = operator.get(d.URL + "/ui/")
	}
	if rows := strings.Count(body, `<tr id="d-`); rows != 199 {
		b.Fatalf("the page has %d domains", rows)
	}
	b.ReportMetric(float64(len(body))/1000, "kB")
}

func TestAPageMarksATurnAndShowsTheThresholdThatApplies(t *testing.T) {
	net := federation(t, 3)
	var ratings []contract.Rating
	for i := range 100 {
		r := contract.Rating{Time: time.Now().Add(time.Duration(i-100) * time.Minute), Source: fmt.Sprint("node", 2+i%2), Target: "x", Score: 1}
		if i >= 92 {
			r.Score = 0
		}
		ratings = append(ratings, r, contract.Rating{Time: r.Time, Source: "node1", Target: "lone", Score: 1})
	}
	testkit.Check(t, net.Rate(ratings), net.Converge(t.Context()))
	b, d := newBrowser(), net.Nodes[0]
	b.get(link(t, d))
	for page, texts := range map[string][]string{
		"/ui/?only=turned":     {"<b>1</b> turned bad", `id="d-x"`, `<span class="tag warn">turned bad</span>`},
		"/ui/domain?name=x":    {"Who reports that it has turned bad", "2 of the 2 domains that rate it", "took T from", "reaches 1 at H = 50 ratings"},
		"/ui/domain?name=lone": {"reaches 1 with the first rating"},
	} {
		_, got := b.get(d.URL + page)
		for _, text := range texts {
			if !strings.Contains(got, text) {
				t.Errorf("%s lacks %q", page, text)
			}
		}
	}
}

func TestThePageShowsGuestsPinsAndWarningsAsText(t *testing.T) {
	net := federation(t, 3)
	host, home, odd := net.Nodes[0], net.Nodes[1], `<img src=x>`
	testkit.Must(home.Users.Add(contract.NewUser{Name: odd, Role: "member"}))
	testkit.Must(home.Grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{User: odd, Service: "data@node1", Action: "read"}))
	testkit.Must(host.Guests.Change(contract.GuestChange{Name: "guest:node2:" + odd, Action: contract.Suspend, Reason: odd}))
	testkit.Must(host.Trust.Pin(contract.DomainPin{Domain: "node2", Trust: new(0.8)}))
	testkit.Must(home.Members.Change(contract.DomainChange{Domain: "node3", Action: contract.Block, Warning: odd}))
	testkit.Eventually(t, "the warning has come", func() bool { return host.Journal.Alerts().Kinds["warning"] == 1 })
	b := newBrowser()
	b.get(link(t, host))
	for page, texts := range map[string][]string{
		"/ui/guests":            {"<bdi>&lt;img src=x&gt;</bdi>", ">suspended<", ">pinned<", "0.700"},
		"/ui/":                  {"warns: &lt;img src=x&gt;", ">pinned<"},
		"/ui/domain?name=node2": {"The operator has pinned T. Otherwise it would be 0."},
		"/ui/log?user=" + url.QueryEscape("guest:node2:"+odd): {"suspend the guest: &lt;img", "by <bdi>admin.token"},
	} {
		_, got := b.get(host.URL + page)
		for _, text := range texts {
			if !strings.Contains(got, text) || strings.Contains(got, odd) {
				t.Errorf("%s lacks %q, or holds markup", page, text)
			}
		}
	}
}

func TestADomainsPageExplainsWhyItIsClosedOrSetAside(t *testing.T) {
	net := federation(t, 2)
	host, home := net.Node("node1"), net.Node("node2")
	var grants []string
	for _, name := range []string{"u1", "u2", "u3"} {
		testkit.Must(home.Users.Add(contract.NewUser{Name: name, Role: "member"}))
		grants = append(grants, *testkit.Must(home.Grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{User: name, Service: "gpu@node1", Action: "submit"})).ID)
	}
	for _, id := range grants {
		testkit.Must(host.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: id, By: contract.ServiceCaller, Score: new(0.0)}))
	}
	testkit.Check(t, net.Deliver(t.Context()))
	for at, want := range map[*daemon.Daemon][2]string{
		host: {"node2", "node1 is closed to new users of node2 since"},
		home: {"node1", "because it has complained about more than two users"},
	} {
		b := newBrowser()
		b.get(link(t, at))
		if _, page := b.get(at.URL + "/ui/domain?name=" + want[0]); !strings.Contains(page, want[1]) || !strings.Contains(page, "As a home") {
			t.Errorf("the page of %s lacks %q", want[0], want[1])
		}
	}
}

func TestTheOverviewOfASiteWithoutMembersIsAboutItsUsers(t *testing.T) {
	d, b := federation(t, 1).Nodes[0], newBrowser()
	testkit.Must(d.Policy.Apply(contract.PolicyChange{Text: "roles: [{name: member, trust: [0, 1]}]\n" +
		"services: [{name: batch, min_efficiency: {cpu: 0.3}, budget: {idle_core_hours: 100, per: 30d, grace: 3d}}]"}))
	testkit.Must(d.Ingest.Jobs(contract.Jobs{Enroll: "member", Jobs: []contract.Job{
		{ID: "1", User: "ann", Partition: "batch", End: time.Now().Add(-72 * time.Hour), Time: 3600, CPUs: 400, CPUTime: 40 * 3600},
		{ID: "2", User: "bob", Partition: "batch", End: time.Now().Add(-time.Hour), Time: 3600, CPUs: 100, CPUTime: 90 * 3600},
	}}))
	b.get(link(t, d))
	for page, want := range map[string]string{
		"":              `(?s)The users of node1.*<b>500</b> core-hours.*<b>370</b> of them idle.*<b>1</b> warnings.*ann.*bob.*Core-hours by day.*<svg`,
		"report":        `(?s)ann.*>360<.*>10%<.*bob.*>10<.*>90%<`,
		"user?name=ann": `warned</span> <bdi>Within 30d, your jobs on batch have left 360 core-hours idle`,
	} {
		if _, body := b.get(d.URL + "/ui/" + page); !regexp.MustCompile(want).MatchString(body) || strings.Contains(body, "No one has rated") {
			t.Errorf("the page %q lacks %s: %s", page, want, body)
		}
	}
}
