package bench

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

const largeBudget = "budget: {requests: 1e9, bytes: 2TB, refused: 200, per: 1d}"

// startWithGrants returns a node with the shipped routes and a budget, and a live grant for each of a thousand users.
func startWithGrants(b *testing.B, s e2e.Site, domain, settings string) (p *e2e.Process, grants []string) {
	p = s.StartWith(b, domain, settings+"grants: {ttl: 1h}\n")
	policy, err := p.Policy(b.Context())
	e2e.Check(b, err)
	_, err = p.ApplyPolicy(b.Context(), contract.PolicyChange{Text: strings.Replace(policy.Text, "{name: data, kind", "{name: data, "+largeBudget+", kind", 1) + e2e.Recipe(b, "routes.yaml")})
	e2e.Check(b, err)
	for u := range 1000 {
		e2e.AddUser(b, p, fmt.Sprint("u", u))
		g, err := p.Grant(b.Context(), contract.GrantRequest{User: fmt.Sprint("u", u), Service: "data", Action: "read"})
		e2e.Check(b, err)
		grants = append(grants, *g.Token)
	}
	return p, grants
}

// verifyingOPA serves its fastest check of the same tokens: it knows the key beforehand, remembers the signatures that
// it has checked, and has no log. It does not know of grants that have ended.
func verifyingOPA(b *testing.B, p *e2e.Process, grants []string) load {
	needTool(b, "opa")
	_, keys := e2e.Fetch(b, p.URL()+"/.well-known/jwks.json")
	key, err := e2e.FromJSON[jose.JSONWebKeySet](b, keys).Keys[0].MarshalJSON()
	dir, address := b.TempDir(), fmt.Sprint("127.0.0.1:", e2e.FreePort())
	e2e.Check(b, err, os.WriteFile(filepath.Join(dir, "site.rego"), fmt.Appendf(nil, `package site
default decision := false
decision if {
	[valid, _, claims] := io.jwt.decode_verify(input.token, {"cert": %q, "aud": "data"})
	valid
	claims.action == "read"
}`, key), 0o600))
	e2e.Background(b, exec.Command("opa", "run", "--server", "--addr", address, "--skip-version-check", "--log-level", "error",
		"--set", "caching.inter_query_builtin_value_cache.named.io_jwt.max_num_entries=10000", dir))
	l := load{url: "http://" + address + "/v0/data/site/decision", token: "none", connections: 32}
	for _, token := range grants {
		l.bodies = append(l.bodies, `{"token":"`+token+`"}`)
	}
	l.mustDecide(b, slices.Repeat([]bool{true}, len(grants)))
	return l
}

// BenchmarkForwardAuth asks troth, a handler that does nothing and OPA in turns, and then the first two through the nginx recipe.
func BenchmarkForwardAuth(b *testing.B) {
	s, nothing := e2e.NewSite(b), http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	plain, grants := startWithGrants(b, s, "plain", `api: {listen: "127.0.0.1:0"}`+"\n")
	secure, secureGrants := startWithGrants(b, s, "secure", s.Certificates(b))
	bare, secureBare := httptest.NewServer(nothing), httptest.NewUnstartedServer(nothing)
	pair, err := tls.LoadX509KeyPair(filepath.Join(s.Dir, "server.crt"), filepath.Join(s.Dir, "server.key"))
	e2e.Check(b, err)
	secureBare.TLS = &tls.Config{Certificates: []tls.Certificate{pair}}
	secureBare.StartTLS()
	defer bare.Close()
	defer secureBare.Close()
	behindNginx := func(url string) load {
		port := fmt.Sprint(e2e.FreePort())
		e2e.Background(b, e2e.Proxies["nginx"](b, b.TempDir(), []string{
			"/etc/site", s.Dir, "8443", port, "127.0.0.1:7401", strings.TrimPrefix(url, "https://"), "127.0.0.1:8000", bare.Listener.Addr().String(),
		}))
		e2e.Check(b, e2e.Poll(time.Minute, func() error {
			_, _, err := s.Send("127.0.0.1:"+port, nil, "GET /", secureGrants[0], "")
			return err
		}))
		return bearing("https://127.0.0.1:"+port+"/projects/x/readme", secureGrants)
	}
	opa, proxied, proxiedBare, m := verifyingOPA(b, plain, grants), behindNginx(secure.URL()), behindNginx(secureBare.URL), medians{}
	for b.Loop() {
		const span = 3 * time.Second
		ours, idle, theirs := bearing(plain.URL()+"/auth/nginx", grants).run(b, span), bearing(bare.URL+"/", grants).run(b, span), opa.run(b, span)
		through, idleThrough := proxied.run(b, span), proxiedBare.run(b, span)
		for unit, v := range map[string]float64{
			"troth/s": ours.rate, "bare/s": idle.rate, "opa/s": theirs.rate, "of-bare": ours.rate / idle.rate, "times-opa": ours.rate / theirs.rate,
			"nginx/s": through.rate, "nginx-of-bare": through.rate / idleThrough.rate,
		} {
			m.add(unit, v)
		}
	}
	m.report(b)
}
