package api

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

// example is a sound request for a route.
type example struct {
	// callers may use the route beside the operator: "ann" is a user, "suspended" is ann once she is, and "all" need no token.
	callers string
	// request returns the query or the body. It is called anew for each try, and may prepare what the request needs.
	request func(s *site, caller string) string
	// writes says that the route changes something.
	writes bool
}

func fixed(text string) func(*site, string) string { return func(*site, string) string { return text } }

// numbered puts a new number in place of each #.
func numbered(text string) func(*site, string) string {
	return func(s *site, _ string) string {
		s.count++
		return strings.ReplaceAll(text, "#", fmt.Sprint(s.count))
	}
}

func aboutAGrant(format string) func(*site, string) string {
	return func(s *site, _ string) string { return fmt.Sprintf(format, *s.grant("ann").ID) }
}

const annSubmits = `{"subject":{"type":"user","id":"ann"},"resource":{"type":"gpu","id":"x"},"action":{"name":"submit"}}`

// examples has one for every route. The forward-auth routes take a grant, and no token of the API.
func examples() map[string]example {
	now := time.Now().Format(time.RFC3339)
	return map[string]example{
		"GET /v1/status": {}, "POST /v1/ui/links": {}, "GET /v1/domains": {}, "GET /v1/trust": {}, "GET /v1/policy": {},
		"GET /v1/trust/own": {}, "GET /v1/trust/matrix": {}, "GET /v1/trust/history": {},
		"GET /v1/tokens": {}, "GET /v1/invitations": {}, "GET /v1/guests": {}, "GET /v1/alerts": {}, "GET /v1/doctor": {}, "GET /v1/backup": {},
		"GET /healthz": {callers: "all"}, "GET /readyz": {callers: "all"}, "GET /.well-known/jwks.json": {callers: "all"},
		"GET /.well-known/authzen-configuration": {callers: "all"}, "GET /.well-known/openid-configuration": {callers: "all"},
		"GET /.well-known/grant.crt":      {callers: "all"},
		"GET /metrics":                    {callers: "scraper"},
		"GET /v1/users":                   {callers: "slurm"},
		"GET /v1/signin":                  {callers: "all"},
		"GET /v1/whoami":                  {callers: "ann suspended gpu scraper slurm"},
		"POST /access/v1/search/subject":  {callers: "gpu slurm", request: fixed(annSubmits)},
		"POST /access/v1/search/resource": {callers: "gpu slurm", request: fixed(annSubmits)},
		"POST /access/v1/search/action":   {callers: "gpu slurm", request: fixed(annSubmits)},
		"POST /v1/grants/renew": {callers: "all", writes: true, request: func(s *site, _ string) string {
			g := testkit.Must(s.Grants.Request(s.Context(), testkit.Operator, contract.GrantRequest{User: "ann", Service: "gpu", Action: "submit", RenewFor: 3600}))
			return fmt.Sprintf(`{"renewal":%q}`, g.Renewal)
		}},
		"GET /v1/logins":      {callers: "slurm"},
		"POST /v1/jobs/admit": {callers: "slurm", request: fixed(`{"login":"bob","partitions":["batch"]}`)},
		"GET /v1/log":         {callers: "gpu"},
		"GET /v1/guest": {request: func(s *site, _ string) string {
			testkit.Must(s.Guests.Change(contract.GuestChange{Name: "guest:" + s.member() + ":eve", Action: contract.Suspend}))
			return "name=guest:inviter:eve"
		}},
		"GET /v1/services": {callers: "gpu"},
		"GET /v1/user":     {callers: "ann suspended slurm", request: fixed("name=ann")},
		"GET /v1/find":     {callers: "ann", request: fixed("kind=compute")},
		"GET /v1/trust/terms": {request: func(s *site, _ string) string {
			testkit.Must(s.Ingest.Ratings(contract.Ratings{Ratings: []contract.Rating{{Time: time.Now(), Source: "a", Target: "x"}}}))
			return "domain=x"
		}},
		"POST /access/v1/evaluation":  {callers: "gpu slurm", request: fixed(annSubmits)},
		"POST /access/v1/evaluations": {callers: "gpu slurm", request: fixed(`{"evaluations":[` + annSubmits + `]}`)},
		"POST /v1/grants/check":       {callers: "ann gpu", request: aboutAGrant(`{"id":%q}`)},

		// A suspended user's request is answered, with a refusal.
		"POST /v1/grants":        {callers: "ann suspended", writes: true, request: fixed(`{"user":"ann","service":"gpu","action":"submit"}`)},
		"POST /v1/grants/revoke": {callers: "ann suspended gpu", writes: true, request: aboutAGrant(`{"id":%q}`)},
		"POST /v1/feedback": {callers: "ann gpu", writes: true, request: func(s *site, caller string) string {
			if caller == "admin" {
				return aboutAGrant(`{"grant":%q,"by":"service","score":1}`)(s, caller)
			}
			return aboutAGrant(`{"grant":%q,"score":1}`)(s, caller)
		}},
		"POST /v1/incidents": {callers: "gpu", writes: true, request: func(s *site, _ string) string {
			s.grant("bob")
			return `{"user":"bob","service":"gpu","reason":"mining","score":0.9}`
		}},
		"POST /v1/services/downtime": {callers: "gpu", writes: true, request: fixed(`{"service":"gpu","for":"1h","reason":"new cards"}`)},
		"GET /v1/usage/logs":         {callers: "gpu", request: func(s *site, _ string) string { return "service=" + s.metered() }},
		"POST /v1/usage": {callers: "gpu", request: func(s *site, _ string) string {
			return fmt.Sprintf(`{"service":%q,"log":"1f","from":0,"to":1,"uses":[]}`, s.metered())
		}},
		"POST /v1/invitations":   {writes: true, request: numbered(`{"domain":"d#"}`)},
		"POST /v1/domains":       {writes: true, request: numbered(`{"domain":"d#","action":"block","ahead":true}`)},
		"POST /v1/ratings":       {writes: true, request: numbered(`{"ratings":[{"time":"` + now + `","source":"a","target":"d#","score":1}]}`)},
		"POST /v1/jobs":          {callers: "slurm", writes: true, request: numbered(`{"jobs":[{"id":"#","user":"bob","end":"` + now + `","time":1}]}`)},
		"GET /v1/report":         {},
		"POST /v1/users/exempt":  {writes: true, request: fixed(`{"names":["bob"],"for":"1d","reason":"a workshop"}`)},
		"POST /v1/users":         {writes: true, request: numbered(`{"name":"u#","role":"member"}`)},
		"POST /v1/users/import":  {writes: true, request: numbered(`{"users":[{"name":"u#","role":"member"}]}`)},
		"POST /v1/user":          {writes: true, request: numbered(`{"name":"bob","action":"attrs","attrs":{"n":"#"}}`)},
		"POST /v1/tokens":        {writes: true, request: numbered(`{"kind":"metrics","name":"m#"}`)},
		"POST /v1/tokens/revoke": {writes: true, request: fixed(`{"id":"admin"}`)},
		"POST /v1/keys/rotate":   {writes: true, request: fixed(`{}`)},
		"POST /v1/reload":        {writes: true, request: fixed(`{}`)},
		"POST /v1/retractions": {writes: true, request: func(s *site, _ string) string {
			id := *s.grant("bob").ID
			testkit.Must(s.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: id, By: contract.ServiceCaller, Score: new(0.9)}))
			return fmt.Sprintf(`{"grants":[%q],"reason":"wrong"}`, id)
		}},
		"POST /v1/invitations/withdraw": {writes: true, request: func(s *site, _ string) string {
			testkit.Must(s.Members.Invite(contract.InviteRequest{Domain: "z"}))
			return `{"id":"z"}`
		}},
		"POST /v1/guest":     {writes: true, request: func(s *site, _ string) string { return `{"name":"guest:` + s.member() + `:eve","action":"suspend"}` }},
		"POST /v1/trust/pin": {writes: true, request: func(s *site, _ string) string { return `{"domain":"` + s.member() + `","trust":0.2}` }},
		"POST /v1/leave": {writes: true, request: func(s *site, caller string) string {
			if caller == "admin" {
				s.member()
			}
			return `{}`
		}},
		"POST /v1/policy": {writes: true, request: func(s *site, caller string) string {
			text := strings.Replace(s.Policy.Describe().Text, "services:\n", numbered("services:\n  - {name: s#}\n")(s, caller), 1)
			return string(testkit.Must(json.Marshal(contract.PolicyChange{Text: text})))
		}},
		"POST /v1/clock/accept": {writes: true, request: func(s *site, caller string) string {
			if caller == "admin" {
				s.clock.Leap(4 * testkit.Day)
				testkit.Eventually(s, "the leap is logged", func() bool {
					return strings.Contains(testkit.Must(s.Journal.Log(contract.LogQuery{Limit: 1})).Entries[0].Reason, "has jumped 4d")
				})
			}
			return `{}`
		}},
		"POST /v1/join": {writes: true, request: func(s *site, caller string) string {
			if caller != "admin" {
				return `{"token":"none"}`
			}
			s.inviter = newSiteIn(s.TB, s.TempDir(), "inviter")
			return fmt.Sprintf(`{"token":%q}`, testkit.Must(s.inviter.Members.Invite(contract.InviteRequest{Domain: "a"})).Token)
		}},
		"/auth/nginx": {callers: "grant"}, "/auth/forward": {callers: "grant"},
	}
}

// member returns the name of a domain that the site has joined, once each holds the other's vector.
func (s *site) member() string {
	if s.inviter == nil {
		s.inviter = newSiteIn(s.TB, s.TempDir(), "inviter")
		token := testkit.Must(s.inviter.Members.Invite(contract.InviteRequest{Domain: "a"})).Token
		testkit.Must(s.Members.Join(s.Context(), contract.JoinRequest{Token: token}))
		testkit.Eventually(s, "the two have settled", func() bool {
			return s.Status().Vectors == 1 && s.inviter.Status().Vectors == 1 && s.Status().Links == 1
		})
	}
	return "inviter"
}

// metered gives a service a budget, and returns its name.
func (s *site) metered() string {
	testkit.Must(s.Policy.Apply(contract.PolicyChange{Text: strings.Replace(s.Policy.Describe().Text, "budget: {idle", "budget: {bytes: 1GB, idle", 1)}))
	return "gpu"
}

// prepare returns the request of an example, as a caller sends it.
func (e example) prepare(s *site, pattern, caller string) *http.Request {
	text := ""
	if e.request != nil {
		text = e.request(s, caller)
	}
	switch {
	case strings.HasPrefix(pattern, "POST"):
		return s.request(caller, pattern, text)
	case strings.HasPrefix(pattern, "GET"):
		return s.request(caller, pattern+"?"+text, "")
	}
	r := s.request(caller, "GET "+pattern, "")
	c := map[string]convention{"/auth/nginx": original, "/auth/forward": forwarded}[pattern]
	r.Header[c.host], r.Header[c.method], r.Header[c.target] = []string{"gpu.example.org"}, []string{"POST"}, []string{"/jobs"}
	return r
}

// status returns the one status that a caller must get.
func (e example) status(pattern, caller string) int {
	switch callers := strings.Fields(e.callers); {
	case slices.Contains(callers, "all") || slices.Contains(callers, caller):
		return http.StatusOK
	case slices.Contains(callers, "grant") || slices.Contains([]string{"none", "guessed", "revoked", "expired", "grant"}, caller):
		return http.StatusUnauthorized
	case caller == "admin" || caller == "reader" && strings.HasPrefix(pattern, "GET") && pattern != "GET /v1/backup":
		return http.StatusOK
	}
	return http.StatusForbidden
}

// actor returns whom the log names. The one open route that writes takes a credential of ann's.
func (e example) actor(caller string) string {
	if e.callers == "all" {
		return "ann"
	}
	return caller
}

func TestEveryRouteWithEveryKindOfToken(t *testing.T) {
	all := examples()
	for _, route := range (&server{node: newSite(t).Node}).routes() {
		e, known := all[route.pattern]
		if delete(all, route.pattern); !known {
			t.Errorf("%s has no example", route.pattern)
			continue
		}
		t.Run(route.pattern, func(t *testing.T) {
			s := newSite(t)
			testkit.Must(s.Policy.Apply(contract.PolicyChange{Text: s.Policy.Describe().Text + "routes:\n  - {host: gpu.example.org, path: /jobs, methods: [POST], service: gpu, action: submit}\n"}))
			revoked := testkit.Must(s.Tokens.Create(contract.Caller{Kind: contract.AdminCaller, Name: "old"}))
			testkit.Must(s.Tokens.Revoke(contract.ByID{ID: revoked.ID}))
			s.tokens["reader"] = testkit.Must(s.Tokens.Make(contract.NewToken{Caller: contract.Caller{Kind: contract.ReaderCaller, Name: "audit"}, TTL: "30d"})).Token
			s.tokens["expired"] = testkit.Must(s.Tokens.Make(contract.NewToken{Caller: contract.Caller{Kind: contract.AdminCaller, Name: "brief"}, TTL: "1s"})).Token
			s.tokens["slurm"] = testkit.Must(s.Tokens.Create(contract.Caller{Kind: contract.SchedulerCaller, Name: "slurm"})).Token
			s.clock.Pass(time.Second)
			s.tokens["revoked"], s.tokens["guessed"], s.tokens["grant"], s.tokens["suspended"] = revoked.Token, "troth_guessed", *s.grant("ann").Token, s.tokens["ann"]
			for _, caller := range []string{"none", "guessed", "revoked", "expired", "grant", "ann", "gpu", "scraper", "slurm", "reader", "admin", "suspended"} {
				r := e.prepare(s, route.pattern, caller)
				if caller == "suspended" {
					testkit.Must(s.Users.Change(contract.UserChange{Name: "ann", Action: contract.Suspend}))
				}
				last := s.lastEntry()
				got, want := s.send(r), e.status(route.pattern, caller)
				if got.status != want || caller == "suspended" && strings.Contains(got.body, `"allowed":true`) {
					t.Errorf("as %s: got %d %.200s, want %d", caller, got.status, got.body, want)
				}
				if e.writes && want == http.StatusOK && caller != "suspended" && !s.actedSince(last, e.actor(caller)) {
					t.Errorf("as %s: no entry names the actor", caller)
				}
			}
		})
	}
	if len(all) > 0 {
		t.Errorf("there is no route for %v", slices.Collect(maps.Keys(all)))
	}
}

func (s *site) lastEntry() uint64 {
	return testkit.Must(s.Journal.Log(contract.LogQuery{Limit: 1})).Entries[0].Seq
}

func (s *site) actedSince(seq uint64, actor string) bool {
	return slices.ContainsFunc(testkit.Must(s.Journal.Log(contract.LogQuery{})).Entries, func(e contract.Entry) bool {
		return e.Seq > seq && e.Actor != nil && *e.Actor == actor
	})
}

// state returns all that the node shows and that its folder holds, but for the ledger's own files.
func (s *site) state() map[string]string {
	state := testkit.Files(s, string(s.dir), string(config.LedgerDir))
	for _, path := range []string{"/v1/policy", "/v1/users", "/v1/services", "/v1/tokens", "/v1/domains", "/v1/trust", "/v1/guests", "/v1/invitations", "/v1/log", "/.well-known/jwks.json"} {
		state[path] = s.call("admin", "GET "+path, "").body
	}
	status := s.Status()
	state["status"] = fmt.Sprint(status.Key, status.Addresses, status.Outbox, status.ClockLeap != 0)
	if s.inviter != nil {
		state["inviter"] = fmt.Sprint(s.inviter.Status().Members, s.inviter.lastEntry())
	}
	return state
}

// takesRightsAway lists the routes whose examples may use the ledger's reserve.
var takesRightsAway = []string{
	"/v1/grants/revoke", "/v1/domains", "/v1/user", "/v1/guest", "/v1/tokens/revoke", "/v1/keys/rotate", "/v1/invitations/withdraw", "/v1/trust/pin", "/v1/leave", "/v1/reload",
}

func TestOnAFullDiskOnlyWhatTakesRightsAwayIsWrittenAndAFailureChangesNothing(t *testing.T) {
	disk := testkit.NewDisk(t)
	for pattern, e := range examples() {
		if !e.writes {
			continue
		}
		t.Run(pattern, func(t *testing.T) {
			s := newSiteIn(t, filepath.Join(string(disk), strings.ReplaceAll(pattern, "/", "-")), "a")
			r := e.prepare(s, pattern, "admin")
			empty := disk.Fill(t)
			if slices.Contains(takesRightsAway, strings.TrimPrefix(pattern, "POST ")) {
				t.Cleanup(empty)
				empty = disk.Exhaust(t) // and the second try has only the reserve
			}
			before, got := s.state(), s.send(r)
			after := s.state()
			if empty(); got.status != http.StatusServiceUnavailable || !strings.Contains(got.body, "disk is nearly full") {
				t.Errorf("got %d %s", got.status, got.body)
			}
			for what := range after {
				if after[what] != before[what] || len(after) != len(before) {
					t.Errorf("%s went from %s to %s", what, before[what], after[what])
				}
			}
			r.Body = testkit.Must(r.GetBody())
			if got := s.send(r); got.status != http.StatusOK || maps.Equal(s.state(), before) {
				t.Errorf("with room again, got %d %s", got.status, got.body)
			}
		})
	}
}
