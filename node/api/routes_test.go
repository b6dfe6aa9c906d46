package api

import (
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
)

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}

var operator = contract.Caller{Kind: contract.AdminCaller}

// site is a node behind its API, with the starter policy and the members ann and bob.
type site struct {
	testing.TB
	*node.Node
	url    string
	tokens map[string]string // admin, ann, bob, gpu, data and scraper
}

func newSite(t testing.TB) *site {
	t.Helper()
	dir, log := config.Dir(t.TempDir()), slog.New(slog.DiscardHandler)
	web := httptest.NewUnstartedServer(nil)
	url := "http://" + web.Listener.Addr().String()
	must(node.Init(dir, must(config.FromFlags([]string{"domain=a", "mesh.listen=/ip4/127.0.0.1/tcp/0", "api.url=" + url}))))
	n := must(node.Open(node.Options{Dir: dir, Config: must(dir.Load(nil)), Log: log}))
	web.Config.Handler = New(n, log)
	web.Start()
	t.Cleanup(func() {
		web.Close()
		check(t, n.Close())
	})
	s := &site{t, n, url, map[string]string{}}
	for name, kind := range map[string]contract.CallerKind{"admin": "admin", "ann": "user", "bob": "user", "gpu": "service", "data": "service", "scraper": "metrics"} {
		if kind == contract.UserCaller {
			must(n.Users.Add(contract.NewUser{Name: name, Role: "member"}))
		}
		s.tokens[name] = must(n.Tokens.Create(contract.Caller{Kind: kind, Name: name})).Token
	}
	return s
}

// request returns a request such as "GET /v1/status" with the token of a caller, if it has one.
func (s *site) request(caller, line, body string) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	r := must(http.NewRequestWithContext(s.Context(), method, s.url+path, strings.NewReader(body)))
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
	check(s, err)
	defer response.Body.Close()
	return answer{response.StatusCode, response.Header, string(must(io.ReadAll(response.Body)))}
}

func (s *site) call(caller, line, body string) answer {
	s.Helper()
	return s.send(s.request(caller, line, body))
}

func (s *site) grant(user string) contract.Grant {
	return must(s.Grants.Request(s.Context(), operator, contract.GrantRequest{User: user, Service: "gpu", Action: "submit"}))
}

func TestEveryRouteWithEveryKindOfToken(t *testing.T) {
	s := newSite(t)
	revoked := must(s.Tokens.Create(contract.Caller{Kind: contract.AdminCaller, Name: "old"}))
	must(s.Tokens.Revoke(contract.ByID{ID: revoked.ID}))
	s.tokens["revoked"], s.tokens["guessed"], s.tokens["grant"] = revoked.Token, "troth_guessed", *s.grant("ann").Token
	// Who may use each route beside the operator. One that is not listed is the operator's alone.
	others := map[string]string{
		"GET /v1/user": "ann", "GET /v1/find": "ann", "POST /v1/grants": "ann", "GET /v1/services": "gpu",
		"POST /v1/grants/check": "ann gpu", "POST /v1/grants/revoke": "ann gpu", "POST /v1/feedback": "ann gpu",
		"GET /.well-known/jwks.json": "all", "GET /healthz": "all", "GET /readyz": "all", "GET /metrics": "scraper",
		"GET /.well-known/authzen-configuration": "all", "GET /.well-known/openid-configuration": "all", "GET /.well-known/grant.crt": "all",
		"POST /access/v1/evaluation": "gpu", "POST /access/v1/evaluations": "gpu",
	}
	for _, route := range (&server{node: s.Node}).routes() {
		for _, caller := range []string{"none", "guessed", "revoked", "grant", "ann", "gpu", "scraper", "admin"} {
			want := []int{http.StatusUnauthorized}
			if caller == "admin" || others[route.pattern] == "all" || strings.Contains(others[route.pattern], caller) {
				want = []int{http.StatusOK, http.StatusBadRequest, http.StatusNotFound}
			} else if caller == "ann" || caller == "gpu" || caller == "scraper" {
				want = []int{http.StatusForbidden}
			}
			line := route.pattern
			if strings.HasPrefix(line, "/auth/") { // no token of the API opens these; proxy_test.go shows what does
				line, want = "GET "+line, []int{http.StatusForbidden}
			}
			if got := s.call(caller, line, "{}"); !slices.Contains(want, got.status) {
				t.Errorf("%s as %s: got %d %s, want %v", route.pattern, caller, got.status, got.body, want)
			}
		}
	}
}

func TestWrongRequestsNameTheCauseAndChangeNothing(t *testing.T) {
	s := newSite(t)
	g := s.grant("ann")
	rate := func(rest string) string { return `{"grant":"` + *g.ID + `",` + rest + `}` }
	before := must(s.Journal.Log(contract.LogQuery{})).Entries[0].Seq
	for _, c := range []struct {
		caller, line, body string
		status             int
		cause              string
	}{
		{"bob", "GET /v1/user?name=ann", "", 403, "only as itself"},
		{"bob", "GET /v1/find?kind=compute&user=ann", "", 403, "only as itself"},
		{"bob", "POST /v1/grants", `{"user":"ann","service":"gpu","action":"submit"}`, 403, "only as itself"},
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
		{"gpu", "POST /v1/feedback", rate(`"score":1`) + "{}", 400, "more follows"},
		{"gpu", "POST /v1/feedback", `{"grant":"nope","score":1}`, 404, "no grant"},
		{"gpu", "POST /v1/feedback", strings.Repeat(" ", maxBody) + rate(`"score":1`), 413, "limit of 65536"},
		{"admin", "POST /v1/users", `{"name":"guest:b:ann","role":"member"}`, 400, "marks guests"},
		{"admin", "POST /v1/users", `{"name":"ann","role":"member"}`, 409, "exists"},
	} {
		if got := s.call(c.caller, c.line, c.body); got.status != c.status || !strings.Contains(got.body, c.cause) {
			t.Errorf("%s as %s with %.80s: got %d %s", c.line, c.caller, c.body, got.status, got.body)
		}
	}
	if last := must(s.Journal.Log(contract.LogQuery{})).Entries[0]; last.Seq != before {
		t.Errorf("something was recorded: %+v", last)
	}
	var own contract.Services
	if check(t, json.Unmarshal([]byte(s.call("gpu", "GET /v1/services", "").body), &own)); len(own.Services) != 1 {
		t.Errorf("a service sees %+v", own)
	}
}

func TestARemovedUsersTokenAndGrantsDoNotPassToANamesake(t *testing.T) {
	s := newSite(t)
	g := s.grant("ann")
	must(s.Users.Change(contract.UserChange{Name: "ann", Action: contract.Remove}))
	must(s.Users.Add(contract.NewUser{Name: "ann", Role: "member"}))
	must(s.Feedback.Rate(operator, contract.Feedback{Grant: *g.ID, By: contract.ServiceCaller, Score: new(0.0)}))
	if got := s.call("ann", "GET /v1/user", ""); got.status != http.StatusUnauthorized {
		t.Errorf("the old token gave %+v", got)
	}
	if u := must(s.Users.Get(operator, contract.UserQuery{Name: "ann"})); u.Dealings != 0 || must(s.Grants.Check(operator, contract.GrantCheck{ID: *g.ID})).Active {
		t.Errorf("the namesake has inherited: %+v", u)
	}
}

func TestMetricsCountAndNameNoUser(t *testing.T) {
	s := newSite(t)
	s.grant("ann")
	s.grant("no one")
	page := s.call("scraper", "GET /metrics", "").body
	for _, want := range []string{`troth_journal_entries_total{kind="grant"} 1`, `troth_journal_entries_total{kind="refusal"} 1`, "troth_users 2", "go_goroutines"} {
		if !strings.Contains(page, want) || strings.Contains(page, `"ann"`) {
			t.Errorf("no %s in\n%s", want, page)
		}
	}
}
