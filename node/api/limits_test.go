package api

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

func TestABodyIsCountedBeforeItIsDecoded(t *testing.T) {
	s := newSite(t)
	// Each body ends in a fault, which a decoder would report in place of the limit.
	rows := func(field, row string, n int) string {
		return `{"` + field + `":[` + strings.Repeat(row+",", n-1) + row + `],}`
	}
	for _, c := range []struct{ route, body, want string }{
		{"/v1/jobs", rows("jobs", "{}", 2_000_000), "at most 5000 rows"},
		{"/v1/ratings", rows("ratings", "{}", 5001), "at most 5000 rows"},
		{"/v1/usage", rows("uses", "{}", 2_000_000), "at most 5000 rows"},
		{"/v1/users/import", rows("missing", `""`, 2_000_000), "at most 5000 rows"},
		{"/access/v1/evaluations", rows("evaluations", "{}", 300_000), "at most 5000 rows"},
		{"/v1/users/import", rows("users", `{"attrs":{`+strings.Repeat(`"a":"",`, 999)+`"a":""}}`, 1000), "250000 values"},
		{"/v1/jobs", "{" + strings.Repeat(`"jobs":[{},{}],`, 500_000) + "}", "250000 values"},
	} {
		if got := s.call("admin", "POST "+c.route, c.body); got.status != http.StatusRequestEntityTooLarge || !strings.Contains(got.body, c.want) {
			t.Errorf("%s: got %d %.200s", c.route, got.status, got.body)
		}
	}
	// The largest real batch has every attribute, and commas and quotes within its texts.
	batch, attrs := contract.NewUsers{Role: "member", DryRun: true}, map[string]string{}
	for i := range 32 {
		attrs[fmt.Sprint("a", i)] = `\",[,,,`
	}
	for i := range contract.MaxBatch {
		batch.Users = append(batch.Users, contract.NewUser{Name: fmt.Sprint("u", i), Attrs: attrs})
	}
	if got := s.call("admin", "POST /v1/users/import", string(testkit.Must(json.Marshal(batch)))); !strings.Contains(got.body, `"accepted":5000`) {
		t.Errorf("a whole batch got %d %.200s", got.status, got.body)
	}
}

// untilLimited repeats a request until it is answered with 429, and returns how many were allowed before that.
func (s *site) untilLimited(caller, line, body string) (passed int) {
	s.Helper()
	var got answer
	for ; passed < 3000; passed++ {
		if got = s.call(caller, line, body); got.status != http.StatusOK {
			break
		}
	}
	if got.status != http.StatusTooManyRequests || got.header.Get("Retry-After") != "1" || !strings.Contains(got.body, `"code":"unavailable"`) {
		s.Fatalf("after %d requests, got %d %s", passed, got.status, got.body)
	}
	return passed
}

func TestAUserWhoLoopsIsHeldBackAndNobodyElseIs(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const ask = `{"service":"gpu","action":"submit"}`
	running := testkit.Must(s.Grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{User: "ann", Service: "gpu", Action: "submit", RenewFor: 3600}))
	renew := fmt.Sprintf(`{"renewal":%q}`, running.Renewal)
	if passed := s.untilLimited("ann", "POST /v1/grants", ask); passed < 1000 {
		t.Errorf("only %d requests passed", passed)
	}
	s.tokens["second"] = testkit.Must(s.Tokens.Create(contract.Caller{Kind: contract.UserCaller, Name: "ann"})).Token
	if passed := s.untilLimited("second", "POST /v1/grants", ask); passed > 500 {
		t.Errorf("a second token let %d more pass", passed)
	}
	for _, c := range [][3]string{
		{"bob", "POST /v1/grants", ask}, {"admin", "POST /v1/grants", `{"user":"ann","service":"gpu","action":"submit"}`},
		{"ann", "POST /v1/grants/revoke", `{"id":"` + *s.grant("ann").ID + `"}`},
	} {
		if got := s.call(c[0], c[1], c[2]); got.status != http.StatusOK {
			t.Errorf("%v: got %d %s", c, got.status, got.body)
		}
	}
	revoked := testkit.Must(s.Grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{User: "ann", Service: "gpu", Action: "submit", RenewFor: 3600}))
	testkit.Must(s.Grants.Revoke(testkit.Operator, contract.ByID{ID: *revoked.ID}))
	for range 2000 { // whoever has stolen that credential must not use up ann's renewals
		testkit.Must(s.Grants.Renew(t.Context(), contract.Renewal{Renewal: revoked.Renewal}))
	}
	if passed := s.untilLimited("none", "POST /v1/grants/renew", renew); passed < 1000 {
		t.Errorf("only %d renewals passed", passed)
	}
	for minutes := 0; s.Journal.Alerts().Kinds["rate"] == 0; minutes++ {
		s.clock.Pass(50 * time.Second)
		if s.untilLimited("ann", "GET /v1/user", ""); minutes > 30 {
			t.Fatal("no alert has opened")
		}
	}
	if s.clock.Pass(2 * time.Minute); s.Journal.Alerts().Total != 0 {
		t.Errorf("once the loop has ended, the alerts are %+v", s.Journal.Alerts())
	}
}

// The honest user who looks most like a loop has started a large array of jobs.
func TestTheClientWaitsForTheRateLimit(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	ann, waits := client.New(s.url, s.tokens["ann"]), 0
	ann.OnWait(func(error) { waits++ })
	for i := 0; waits == 0; i++ {
		if g, err := ann.Grant(t.Context(), contract.GrantRequest{Service: "gpu", Action: "submit"}); err != nil || !g.Allowed || i > 5000 {
			t.Fatalf("the request %d got %+v (error %v)", i, g, err)
		}
	}
}

// largestPolicy has the most roles and services. Each role includes some of those below it, and has a right on every service.
func largestPolicy(included int, lastAction string) string {
	var text strings.Builder
	text.WriteString("roles:\n")
	var below []string
	for i := range 256 {
		name, action := fmt.Sprint("r", i), fmt.Sprint("a", i)
		switch i {
		case 0:
			action = lastAction
		case 255:
			name = "member"
		}
		fmt.Fprintf(&text, "  - {name: %s, trust: [0, 1], includes: [%s], allow: [{service: '*', actions: [%s]}]}\n", name, strings.Join(below[max(0, i-included):], ","), action)
		below = append(below, name)
	}
	text.WriteString("services:\n  - {name: gpu}\n")
	for i := range 4999 {
		fmt.Fprintf(&text, "  - {name: s%d, min_trust: 0.%d}\n", i, i%5)
	}
	return text.String()
}

func TestTheLargestPolicyGetsAnswersOfABoundedSize(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	effect := testkit.Must(s.Policy.Apply(contract.PolicyChange{Text: largestPolicy(1, "submit")}))
	if ann := effect.Users[0]; effect.Affected != 2 || effect.Estimated || len(ann.Gains) != 1000 || !ann.More {
		t.Errorf("%d users are affected, and ann gains %d rights", effect.Affected, len(ann.Gains))
	}
	if again := testkit.Must(s.Policy.Apply(contract.PolicyChange{Text: largestPolicy(1, "submit"), DryRun: true})); again.Affected != 0 {
		t.Errorf("the same policy affects %d users", again.Affected)
	}
	if p := s.Policy.Describe(); p.MoreRelations || len(p.Relations) != 256*255/2 {
		t.Errorf("there are %d relations", len(p.Relations))
	}
	if got := s.call("ann", "GET /v1/whoami", ""); len(got.body) > 3<<20 || !strings.Contains(got.body, `"more_rights":true`) {
		t.Errorf("whoami takes %d bytes", len(got.body))
	}
}

func TestALongRequestStopsWhenItsClientHasGone(t *testing.T) {
	s := newSite(t)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	for line, body := range map[string]string{"GET /v1/log": "", "GET /v1/report": "", "POST /access/v1/evaluations": `{"evaluations":[` + annSubmits + `]}`} {
		reply := httptest.NewRecorder()
		if New(s.Node, testkit.Quiet).ServeHTTP(reply, s.request("admin", line, body).WithContext(gone)); reply.Code != http.StatusServiceUnavailable {
			t.Errorf("%s: got %d %.100s", line, reply.Code, reply.Body)
		}
	}
}

var crowd = flag.Int("users", 10_000, "how many users BenchmarkAtTheLimits adds")

// BenchmarkAtTheLimits asks for every page, and calls every route whose cost grows with the policy or the users.
func BenchmarkAtTheLimits(b *testing.B) {
	s := newSite(b)
	testkit.Must(s.Policy.Apply(contract.PolicyChange{Text: largestPolicy(256, "submit")}))
	for added := 0; added < *crowd-2; {
		var batch contract.NewUsers
		for ; added < *crowd-2 && len(batch.Users) < contract.MaxBatch; added++ {
			batch.Users = append(batch.Users, contract.NewUser{Name: fmt.Sprint("user", added), Role: fmt.Sprint("r", added%255)})
		}
		testkit.Must(s.Ingest.Users(batch))
	}
	browser := &http.Client{Jar: testkit.Must(cookiejar.New(nil))}
	var link contract.Link
	testkit.Check(b, json.Unmarshal([]byte(s.call("admin", "POST /v1/ui/links", "").body), &link))
	signedIn, err := browser.Get(link.URL)
	testkit.Check(b, err)
	testkit.Check(b, signedIn.Body.Close())
	dryRun := func(action string) string {
		return string(testkit.Must(json.Marshal(contract.PolicyChange{Text: largestPolicy(256, action), DryRun: true})))
	}
	for _, c := range [][3]string{
		{"", "GET /ui/"}, {"", "GET /ui/users"}, {"", "GET /ui/user?name=ann"}, {"", "GET /ui/services"}, {"", "GET /ui/guests"}, {"", "GET /ui/log"}, {"", "GET /ui/report"},
		{"ann", "GET /v1/whoami"}, {"ann", "GET /v1/find"}, {"ann", "GET /v1/user"}, {"ann", "POST /v1/grants", `{"service":"gpu","action":"submit"}`},
		{"admin", "GET /v1/policy"}, {"admin", "GET /v1/users"}, {"admin", "GET /v1/logins"}, {"admin", "GET /v1/services"}, {"admin", "GET /metrics"},
		{"admin", "GET /v1/report"}, {"admin", "GET /v1/doctor"}, {"admin", "POST /v1/policy", dryRun("submit")}, {"admin", "POST /v1/policy", dryRun("other")},
		{"admin", "POST /v1/jobs/admit", `{"login":"nobody","partitions":["gpu"]}`},
		{"gpu", "POST /access/v1/search/subject", annSubmits}, {"gpu", "POST /access/v1/search/action", annSubmits}, {"gpu", "POST /access/v1/search/resource", annSubmits},
		{"admin", "POST /v1/jobs", `{"jobs":[` + strings.Repeat("{},", 2_700_000) + `{}]}`},
	} {
		b.Run(c[1], func(b *testing.B) {
			for b.Loop() {
				response, err := browser.Do(s.request(c[0], c[1], c[2]))
				testkit.Check(b, err)
				size := testkit.Must(io.Copy(io.Discard, response.Body))
				if testkit.Check(b, response.Body.Close()); response.StatusCode != http.StatusOK && c[1] != "POST /v1/jobs" {
					b.Fatal(response.Status)
				}
				b.ReportMetric(float64(size)/1e6, "MB")
			}
		})
	}
}
