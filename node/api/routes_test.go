package api

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

// site is a node behind its API, with the starter policy and the members ann and bob.
type site struct {
	testing.TB
	*node.Node
	dir    config.Dir
	clock  *testkit.Clock
	url    string
	tokens map[string]string // admin, ann, bob, gpu, data and scraper
	// count numbers the names in examples, and inviter is the node that one of them joins.
	count   int
	inviter *site
}

func newSite(t testing.TB) *site {
	t.Helper()
	return newSiteIn(t, t.TempDir(), "a")
}

func newSiteIn(t testing.TB, folder, domain string) *site {
	t.Helper()
	dir, clock, log := config.Dir(folder), &testkit.Clock{}, testkit.Quiet
	web := httptest.NewUnstartedServer(nil)
	url := "http://" + web.Listener.Addr().String()
	testkit.Must(node.Init(dir, testkit.Values("domain="+domain, "api.url="+url)))
	n := testkit.Must(node.Open(node.Options{Dir: dir, Config: testkit.Must(dir.Load(nil)), Log: log, Clock: clock}))
	web.Config.Handler = New(n, log)
	web.Start()
	t.Cleanup(func() {
		web.Close()
		testkit.Check(t, n.Close())
	})
	s := &site{TB: t, Node: n, dir: dir, clock: clock, url: url, tokens: map[string]string{}}
	for name, kind := range map[string]contract.CallerKind{"admin": "admin", "ann": "user", "bob": "user", "gpu": "service", "data": "service", "scraper": "metrics"} {
		if kind == contract.UserCaller {
			testkit.Must(n.Users.Add(contract.NewUser{Name: name, Role: "member"}))
		}
		s.tokens[name] = testkit.Must(n.Tokens.Create(contract.Caller{Kind: kind, Name: name})).Token
	}
	return s
}

// request returns a request such as "GET /v1/status" with the token of a caller, if it has one.
func (s *site) request(caller, line, body string) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	r := testkit.Must(http.NewRequestWithContext(s.Context(), method, s.url+path, strings.NewReader(body)))
	r.Header.Set("Content-Type", "application/json")
	if token := s.tokens[caller]; token != "" {
		r.Header.Set("Authorization", "Bearer "+token)
	}
	return r
}

type answer struct {
	status int
	header http.Header
	body   string
}

func (s *site) send(r *http.Request) answer {
	s.Helper()
	response, err := http.DefaultClient.Do(r)
	testkit.Check(s, err)
	defer response.Body.Close()
	return answer{response.StatusCode, response.Header, string(testkit.Must(io.ReadAll(response.Body)))}
}

func (s *site) call(caller, line, body string) answer {
	s.Helper()
	return s.send(s.request(caller, line, body))
}

func (s *site) grant(user string) contract.Grant {
	return testkit.Must(s.Grants.Request(s.Context(), testkit.Operator, contract.GrantRequest{User: user, Service: "gpu", Action: "submit"}))
}

func TestWrongRequestsNameTheCauseAndChangeNothing(t *testing.T) {
	s := newSite(t)
	g := s.grant("ann")
	rate := func(rest string) string { return `{"grant":"` + *g.ID + `",` + rest + `}` }
	before := testkit.Must(s.Journal.Log(contract.LogQuery{})).Entries[0].Seq
	for _, c := range []struct {
		caller, line, body string
		status             int
		cause              string
	}{
		{"bob", "GET /v1/user?name=ann", "", 403, "only under their own name"},
		{"bob", "GET /v1/find?kind=compute&user=ann", "", 403, "only under their own name"},
		{"bob", "POST /v1/grants", `{"user":"ann","service":"gpu","action":"submit"}`, 403, "only under their own name"},
		{"bob", "POST /v1/feedback", rate(`"score":1`), 403, "another user or service"},
		{"data", "POST /v1/feedback", rate(`"score":1`), 403, "another user or service"},
		{"data", "POST /v1/grants/check", `{"token":"` + *g.Token + `"}`, 403, "another user or service"},
		{"bob", "POST /v1/grants/revoke", `{"id":"` + *g.ID + `"}`, 403, "another user or service"},
		{"ann", "POST /v1/feedback", rate(`"by":"service","score":1`), 403, "cannot give the service's"},
		{"gpu", "POST /v1/feedback", rate(`"by":"user","score":1`), 403, "cannot give the user's"},
		{"gpu", "POST /v1/feedback", rate(`"score":1.5`), 400, "outside 0 to 1"},
		{"gpu", "POST /v1/feedback", rate(`"by":"service"`), 400, "either a score"},
		{"gpu", "POST /v1/feedback", rate(`"used":{"resource":-1}`), 400, "negative"},
		{"gpu", "POST /v1/feedback", rate(`"scroe":1`), 400, "scroe"},
		{"gpu", "POST /v1/feedback", rate(`"score":1`) + "{}", 400, "more data after the first JSON value"},
		{"gpu", "POST /v1/feedback", `{"grant":"nope","score":1}`, 404, "no grant"},
		{"gpu", "POST /v1/feedback", strings.Repeat(" ", maxBody) + rate(`"score":1`), 413, "limit of 65536"},
		{"admin", "POST /v1/users", `{"name":"guest:b:ann","role":"member"}`, 400, "marks guests"},
		{"admin", "POST /v1/users", `{"name":"ann","role":"member"}`, 409, "exists"},
	} {
		if got := s.call(c.caller, c.line, c.body); got.status != c.status || !strings.Contains(got.body, c.cause) {
			t.Errorf("%s as %s with %.80s: got %d %s", c.line, c.caller, c.body, got.status, got.body)
		}
	}
	if last := testkit.Must(s.Journal.Log(contract.LogQuery{})).Entries[0]; last.Seq != before {
		t.Errorf("something was recorded: %+v", last)
	}
	var own contract.Services
	if testkit.Check(t, json.Unmarshal([]byte(s.call("gpu", "GET /v1/services", "").body), &own)); len(own.Services) != 1 {
		t.Errorf("a service sees %+v", own)
	}
}

func TestARemovedUsersTokenAndGrantsDoNotPassToANamesake(t *testing.T) {
	s := newSite(t)
	g := s.grant("ann")
	testkit.Must(s.Users.Change(contract.UserChange{Name: "ann", Action: contract.Remove}))
	testkit.Must(s.Users.Add(contract.NewUser{Name: "ann", Role: "member"}))
	testkit.Must(s.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *g.ID, By: contract.ServiceCaller, Score: new(0.0)}))
	if got := s.call("ann", "GET /v1/user", ""); got.status != http.StatusUnauthorized {
		t.Errorf("the old token gave %+v", got)
	}
	if u := testkit.Must(s.Users.Get(testkit.Operator, contract.UserQuery{Name: "ann"})); u.Dealings != 0 || testkit.Must(s.Grants.Check(testkit.Operator, contract.GrantCheck{ID: *g.ID})).Active {
		t.Errorf("the namesake has inherited: %+v", u)
	}
}

func TestMetricsCountAndNameNoUser(t *testing.T) {
	s := newSite(t)
	s.grant("ann")
	s.grant("no one")
	for _, id := range []string{"1", "2"} {
		testkit.Must(s.Ingest.Jobs(contract.Jobs{Jobs: []contract.Job{{ID: id, User: "ann", Partition: "gpu", End: time.Now(), Time: 1e6, TimeLimit: 1}}}))
	}
	page := s.call("scraper", "GET /metrics", "").body
	for _, want := range []string{
		`troth_journal_entries_total{kind="grant"} 1`, `troth_journal_entries_total{kind="refusal"} 1`, "troth_users 2", "go_goroutines",
		`troth_grants_total{kind="local"} 1`, `troth_refusals_total{kind="verdict"} 1`, `troth_refusals_total{kind="outage"} 0`,
		`troth_ratings_total{kind="job"} 2`, `troth_role_changes_total{kind="demotion"} 1`, `troth_open_alerts{kind="pending"} 0`,
	} {
		if !strings.Contains(page, want) || strings.Contains(page, `"ann"`) {
			t.Errorf("no %s in\n%s", want, page)
		}
	}
}
