package servers

import (
	"crypto/x509/pkix"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

func TestAGuestGoesThroughARealProxyUntilRatedBadly(t *testing.T) {
	for name, proxy := range e2e.Proxies {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, port := e2e.NewSite(t), fmt.Sprint(e2e.FreePort())
			home, host := s.StartWith(t, "home", s.Certificates(t)), s.StartWith(t, "host", s.Certificates(t))
			upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _ = r.Header.Write(w) }))
			defer upstream.Close()
			e2e.Background(t, proxy(t, s.Dir, []string{
				"/etc/site", s.Dir, "8443", port, "127.0.0.1:7401", strings.TrimPrefix(host.URL(), "https://"), "127.0.0.1:8000", upstream.Listener.Addr().String(),
			}))
			policy, err := host.Policy(t.Context())
			e2e.Check(t, err)
			_, err = host.ApplyPolicy(t.Context(), contract.PolicyChange{Text: policy.Text + e2e.Recipe(t, "routes.yaml", "path: /jobs", "host: data.example.org, path: /jobs")})
			e2e.Check(t, err)
			e2e.Federate(t, home, host)
			throughProxy(t, s, home, host, "127.0.0.1:"+port)
		})
	}
}

func throughProxy(t *testing.T, s e2e.Site, home, host *e2e.Process, proxy string) {
	const guest = "Åsa\r\nX-Troth-Role: admin <b>"
	e2e.AddUser(t, home, guest)
	grant := func(service, action, object string) contract.Grant {
		g, err := home.Grant(t.Context(), contract.GrantRequest{User: guest, Service: service + "@host", Action: action, Object: object})
		e2e.Check(t, err)
		return g
	}
	want := func(status int, as *e2e.PKI, line, token, headers string) string {
		t.Helper()
		got, body, err := s.Send(proxy, as, line, token, headers)
		if err != nil || got != status && (got != 400 || status != 403) { // the proxy itself refuses some paths
			t.Errorf("%s: got %d %s (error %v), want %d", line, got, body, err, status)
		}
		return body
	}
	e2e.Check(t, e2e.Poll(time.Minute, func() error {
		_, _, err := s.Send(proxy, nil, "GET /", "", "")
		return err
	}))
	job, read, one := grant("gpu", "submit", ""), grant("data", "read", ""), grant("data", "write", "/projects/a b")
	seen := want(200, nil, "POST /jobs?x=/..", *job.Token, "X-Troth-User: forged\r\nx-troth-role: forged\r\nX_Troth_Domain: forged\r\nContent-Length: 0\r\n")
	for _, header := range []string{"User: guest:home:%C3%85sa%0D%0AX-Troth-Role: admin <b>", "Domain: home", "Role: member", "Trust: 0.7000", "Grant: " + *job.ID} {
		if !strings.Contains(seen, "X-Troth-"+header+"\r\n") || strings.Contains(seen, "forged") {
			t.Errorf("the upstream saw\n%s\nand not %s alone", seen, header)
		}
	}
	want(200, nil, "PUT /projects/a%20b", *one.Token, "Content-Length: 0\r\n")
	want(403, nil, "PUT /projects/other", *one.Token, "Content-Length: 0\r\n")
	want(403, nil, "GET /jobs", *job.Token, "X-Forwarded-Method: POST\r\nX-Original-Method: POST\r\n")
	want(403, nil, "get /", *read.Token, "")
	if _, seen, _ := s.Send(proxy, nil, "GET /", *read.Token, "Connection: X-Troth-Domain\r\n"); strings.Contains(seen, "X-Troth-User") != strings.Contains(seen, "X-Troth-Domain") {
		t.Errorf("a client took a header away:\n%s", seen)
	}
	want(401, nil, "GET /", "", "")
	for _, path := range []string{"/a/../b", "/a/%2e%2e/b", "/a%2fb", "//b", "/a;x", "/a#b", "/a/./b", "/a%5cb", "/%252e", "/a%00", "/%c0%ae"} {
		want(403, nil, "GET "+path, *read.Token, "")
	}

	// A grant asked for with a certificate works only with it.
	e2e.AddUser(t, home, "/O=Grid/CN=Bo")
	bo := e2e.Issue(t, filepath.Join(s.Dir, "bo"), s.Users, pkix.Name{Organization: []string{"Grid"}, CommonName: "Bo"}, time.Hour)
	bound, err := s.AskForGrant(home, bo, "", "data@host", "read")
	public, readErr := os.ReadFile(bo.CertFile)
	e2e.Check(t, err, readErr)
	want(200, bo, "GET /x", *bound.Token, "")
	want(401, e2e.Issue(t, filepath.Join(s.Dir, "cy"), s.Users, pkix.Name{CommonName: "Cy"}, time.Hour), "GET /x", *bound.Token, "")
	want(401, nil, "GET /x", *bound.Token, fmt.Sprintf("X-Original-Client-Cert: %s\r\nX-Forwarded-Tls-Client-Cert: %[1]s\r\n", url.PathEscape(string(public))))

	second := grant("gpu", "submit", "")
	for _, g := range []contract.Grant{job, grant("gpu", "submit", "")} {
		_, err := host.Feedback(t.Context(), contract.Feedback{Grant: *g.ID, By: contract.ServiceCaller, Score: new(0.0)})
		e2e.Check(t, err)
	}
	if want(403, nil, "POST /jobs", *second.Token, "Content-Length: 0\r\n"); grant("gpu", "submit", "").Allowed {
		t.Error("the guest got a new grant")
	}
}

func TestTheGoServiceVerifiesAndRates(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	dir, address := t.TempDir(), fmt.Sprint("127.0.0.1:", e2e.FreePort())
	p := e2e.MustStart(t, filepath.Join(dir, "a"))
	e2e.AddUser(t, p, "ann")
	_, err := e2e.Output(exec.Command("go", "build", "-o", dir, e2e.Path("docs/recipes/service")), "")
	e2e.Check(t, err)
	service := exec.Command(filepath.Join(dir, "service"), p.URL(), address)
	service.Env = []string{"TOKEN=" + strings.TrimSpace(e2e.MustTroth(t, "service", "token", "data", "--dir", p.Dir))}
	e2e.Background(t, service)
	for name, want := range map[[2]string]int{{"data", "read"}: 200, {"gpu", "submit"}: 403} {
		g, err := p.Grant(t.Context(), contract.GrantRequest{User: "ann", Service: name[0], Action: name[1]})
		e2e.Check(t, err, e2e.Poll(time.Minute, func() error {
			r, _ := http.NewRequest(http.MethodGet, "http://"+address, nil)
			r.Header.Set("Authorization", "Bearer "+*g.Token)
			response, err := http.DefaultClient.Do(r)
			if err == nil && response.Body.Close() == nil && response.StatusCode != want {
				t.Errorf("%s gave %s", name, response.Status)
			}
			return err
		}))
	}
	if u, err := p.User(t.Context(), "ann"); err != nil || u.Dealings != 1 {
		t.Errorf("got %+v, %v", u, err)
	}
}
