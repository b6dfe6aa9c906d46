package bench

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// The site of these benchmarks has a chain of roles, each of which adds ten services. User n has the role n modulo 10.
const siteUsers, siteRoles, siteServices = 10_000, 10, 100

func startSite(b *testing.B) (p *e2e.Process, token string) {
	p = e2e.MustStart(b, filepath.Join(b.TempDir(), "site"))
	roles, services := "roles:\n", "services:\n"
	for r := range siteRoles {
		roles += fmt.Sprintf("  - name: r%d\n    trust: [%g, %g]\n%s    allow:\n", r, float64(r)/10, float64(r+1)/10, e2e.When(r > 0, fmt.Sprintf("    includes: [r%d]\n", r-1)))
		for s := 10 * r; s < 10*r+10; s++ {
			roles += fmt.Sprintf("      - {service: s%d, actions: [use]}\n", s)
			services += fmt.Sprintf("  - {name: s%d, min_trust: 0.01}\n", s)
		}
	}
	_, err := p.ApplyPolicy(b.Context(), contract.PolicyChange{Text: roles + services})
	e2e.Check(b, err)
	var users []contract.NewUser
	for u := range siteUsers {
		users = append(users, contract.NewUser{Name: fmt.Sprint("u", u), Role: fmt.Sprint("r", u%siteRoles)})
	}
	for batch := range slices.Chunk(users, contract.MaxBatch) {
		_, err := p.ImportUsers(b.Context(), contract.NewUsers{Users: batch})
		e2e.Check(b, err)
	}
	made, err := p.CreateToken(b.Context(), contract.Caller{Kind: contract.AdminCaller, Name: "gateway"})
	e2e.Check(b, err)
	return p, made.Token
}

// startOPA serves the site's policy in its fastest form: inheritance is worked out
// beforehand, the store is kept parsed, and there is no authentication and no log.
func startOPA(b *testing.B) (url string, pid int) {
	needTool(b, "opa")
	const policy = `package site
default decision := false
decision if {
	user := data.users[input.subject.id]
	user.trust > data.least[user.role][input.resource.type][input.action.name]
}`
	var users, roles []string
	for u := range siteUsers {
		users = append(users, fmt.Sprintf(`"u%d":{"role":"r%d","trust":0.%[2]d5}`, u, u%siteRoles))
	}
	for r := range siteRoles {
		var services []string
		for s := range 10*r + 10 {
			services = append(services, fmt.Sprintf(`"s%d":{"use":0.01}`, s))
		}
		roles = append(roles, fmt.Sprintf(`"r%d":{%s}`, r, strings.Join(services, ",")))
	}
	dir, address := b.TempDir(), fmt.Sprint("127.0.0.1:", e2e.FreePort())
	e2e.Check(b, os.WriteFile(filepath.Join(dir, "site.rego"), []byte(policy), 0o600),
		os.WriteFile(filepath.Join(dir, "data.json"), fmt.Appendf(nil, `{"users":{%s},"least":{%s}}`, strings.Join(users, ","), strings.Join(roles, ",")), 0o600))
	opa := exec.Command("opa", "run", "--server", "--addr", address, "--skip-version-check", "--log-level", "error", "--optimize-store-for-read-speed", dir)
	e2e.Background(b, opa)
	return "http://" + address + "/v0/data/site/decision", opa.Process.Pid
}

// startDecoder serves a handler that only decodes the request.
func startDecoder(b *testing.B) (url string) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct {
			Subject, Resource, Action struct{ Type, ID, Name string }
		}
		if json.NewDecoder(r.Body).Decode(&request) != nil {
			w.WriteHeader(http.StatusBadRequest)
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"decision":true}`)
	}))
	b.Cleanup(server.Close)
	return server.URL + "/"
}

// evaluations returns requests at random, and what the policy says to each.
func evaluations(n int) (bodies []string, permitted []bool) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range n {
		u, s := rng.IntN(siteUsers), rng.IntN(siteServices)
		bodies = append(bodies, fmt.Sprintf(`{"subject":{"type":"user","id":"u%d"},"resource":{"type":"s%d","id":"x"},"action":{"name":"use"}}`, u, s))
		permitted = append(permitted, s/10 <= u%siteRoles)
	}
	return bodies, permitted
}

// mustDecide holds a server to the right answers before it is timed.
func (l load) mustDecide(b *testing.B, permitted []bool) {
	for i, body := range l.bodies[:min(len(l.bodies), 200)] {
		var answer []byte
		e2e.Check(b, e2e.Poll(time.Minute, func() error {
			r, _ := http.NewRequest(http.MethodPost, l.url, strings.NewReader(body))
			r.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + l.token}}
			response, err := http.DefaultClient.Do(r)
			if err != nil {
				return err
			}
			defer response.Body.Close()
			answer, err = io.ReadAll(response.Body)
			return err
		}))
		if !strings.Contains(string(answer), fmt.Sprint(permitted[i])) {
			b.Fatalf("%s answered %s to %s", l.url, answer, body)
		}
	}
}

// BenchmarkDecisions asks troth, OPA and a handler that only decodes in turns, and troth also in batches of 100.
func BenchmarkDecisions(b *testing.B) {
	p, token := startSite(b)
	bodies, permitted := evaluations(20_000)
	opaURL, opaPID := startOPA(b)
	single, opa, decoder := load{p.URL() + "/access/v1/evaluation", token, bodies, 32}, load{opaURL, token, bodies, 32}, load{startDecoder(b), token, bodies, 32}
	batches := load{p.URL() + "/access/v1/evaluations", token, nil, 32}
	for batch := range slices.Chunk(bodies, 100) {
		batches.bodies = append(batches.bodies, `{"evaluations":[`+strings.Join(batch, ",")+`]}`)
	}
	single.mustDecide(b, permitted)
	opa.mustDecide(b, permitted)
	m := medians{}
	for b.Loop() {
		ours, ourCost := single.runAndCost(b, 4*time.Second, p.Cmd.Process.Pid)
		theirs, theirCost := opa.runAndCost(b, 4*time.Second, opaPID)
		bare, batched := decoder.run(b, 4*time.Second), batches.run(b, 4*time.Second)
		m.add("troth-cpu-µs", ourCost)
		m.add("opa-cpu-µs", theirCost)
		m.add("cpu-times-opa", theirCost/ourCost)
		m.add("troth/s", ours.rate)
		m.add("troth-p99-ms", ours.p99)
		m.add("opa/s", theirs.rate)
		m.add("opa-p99-ms", theirs.p99)
		m.add("decoder/s", bare.rate)
		m.add("batched/s", 100*batched.rate)
		m.add("times-opa", ours.rate/theirs.rate)
		m.add("of-decoder", ours.rate/bare.rate)
		m.add("batched-times-opa", 100*batched.rate/theirs.rate)
	}
	m.report(b)
}
