package main

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
)

// recipe returns a file of docs/recipes, with each example path or address replaced by the one after it.
func recipe(t testing.TB, name string, replacements ...string) string {
	text, err := os.ReadFile(filepath.Join("../../docs/recipes", name))
	check(t, err)
	return strings.NewReplacer(replacements...).Replace(string(text))
}

// site holds the certificates that the recipes name.
type site struct {
	dir   string
	users *pki // the CA, also of the server
}

func newSite(t testing.TB) site {
	s := site{dir: t.TempDir()}
	s.users = issue(t, filepath.Join(s.dir, "users"), nil, pkix.Name{CommonName: "CA"}, time.Hour)
	issue(t, filepath.Join(s.dir, "server"), s.users, pkix.Name{CommonName: "server"}, time.Hour)
	return s
}

// startWith starts a node whose config.yaml ends in the given text.
func (s site) startWith(t testing.TB, domain, text string) *process {
	dir := filepath.Join(s.dir, domain)
	mustTroth(t, "init", "--dir", dir, "--domain", domain)
	check(t, os.WriteFile(filepath.Join(dir, "config.yaml"), []byte("domain: "+domain+"\nmesh: {listen: /ip4/127.0.0.1/tcp/0}\n"+text), 0o600))
	return mustStart(t, dir)
}

func (s site) certificates(t testing.TB) string {
	return recipe(t, "certificates.yaml", "/etc/site", s.dir, "7401", "0")
}

// send writes a request as it is given, over TLS with a client certificate if there is one.
func (s site) send(address string, as *pki, line, token, rest string) (status int, body string, err error) {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	if config.RootCAs.AddCert(s.users.cert); as != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &tls.Certificate{Certificate: [][]byte{as.cert.Raw}, PrivateKey: as.key}, nil
		}
	}
	conn, err := tls.Dial("tcp", strings.TrimPrefix(address, "https://"), config)
	if err != nil {
		return 0, "", err
	}
	defer conn.Close()
	fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: 127.0.0.1\r\n%s%s\r\n", line, when(token != "", "Authorization: Bearer "+token+"\r\n"), rest)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

func (s site) askForGrant(p *process, as *pki, token, service, action string) (g contract.Grant, err error) {
	body := fmt.Sprintf(`{"service":%q,"action":%q}`, service, action)
	status, text, err := s.send(p.URL(), as, "POST /v1/grants", token, fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(body)+2, body))
	if err = errors.Join(err, json.Unmarshal([]byte(text), &g)); err == nil && !g.Allowed {
		err = fmt.Errorf("%d %s", status, text)
	}
	return g, err
}

func background(t testing.TB, cmd *exec.Cmd) {
	var log strings.Builder
	cmd.Stderr = &log
	check(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have failed by itself
		if _ = cmd.Wait(); t.Failed() {
			t.Log(log.String())
		}
	})
}

var proxies = map[string]func(t testing.TB, dir string, replacements []string) *exec.Cmd{
	"nginx": func(t testing.TB, dir string, replacements []string) *exec.Cmd {
		need(t, "nginx", "-v")
		text := "daemon off; master_process off; pid nginx.pid; error_log stderr; events {} http { access_log off;"
		for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
			text += kind + "_temp_path " + dir + ";\n"
		}
		check(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(text+recipe(t, "nginx.conf", append(replacements, "/var/log/nginx", dir)...)+"}"), 0o600))
		return exec.Command("nginx", "-p", dir, "-e", "stderr", "-c", "nginx.conf")
	},
	"caddy": func(t testing.TB, dir string, replacements []string) *exec.Cmd {
		need(t, "caddy", "version")
		const global = "{\n admin off\n auto_https off\n servers {\n strict_sni_host insecure_off\n }\n}\n"                  // the test dials an address, and so sends no name
		if modules, _ := exec.Command("caddy", "list-modules").Output(); !strings.Contains(string(modules), "tls.ca_pool") { // as the recipe says
			replacements = append(replacements, "tls_trust_pool file", "tls_trusted_ca_certs")
		}
		check(t, os.WriteFile(filepath.Join(dir, "Caddyfile"), []byte(global+recipe(t, "Caddyfile", append(replacements, "/var/log/caddy/troth.log", filepath.Join(dir, "caddy.log"))...)), 0o600))
		cmd := exec.Command("caddy", "run")
		cmd.Dir, cmd.Env = dir, []string{"HOME=" + dir}
		return cmd
	},
}

func TestAGuestGoesThroughARealProxyUntilRatedBadly(t *testing.T) {
	for name, proxy := range proxies {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, port := newSite(t), fmt.Sprint(freePort())
			home, host := s.startWith(t, "home", s.certificates(t)), s.startWith(t, "host", s.certificates(t))
			upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _ = r.Header.Write(w) }))
			defer upstream.Close()
			background(t, proxy(t, s.dir, []string{
				"/etc/site", s.dir, "8443", port, "127.0.0.1:7401", strings.TrimPrefix(host.URL(), "https://"), "127.0.0.1:8000", upstream.Listener.Addr().String(),
			}))
			policy, err := host.Policy(t.Context())
			check(t, err)
			_, err = host.ApplyPolicy(t.Context(), contract.PolicyChange{Text: policy.Text + recipe(t, "routes.yaml", "path: /jobs", "host: data.example.org, path: /jobs")})
			check(t, err)
			federate(t, home, host)
			throughProxy(t, s, home, host, "127.0.0.1:"+port)
		})
	}
}

func throughProxy(t *testing.T, s site, home, host *process, proxy string) {
	const guest = "Åsa\r\nX-Troth-Role: admin <b>"
	addUser(t, home, guest)
	grant := func(service, action, object string) contract.Grant {
		g, err := home.Grant(t.Context(), contract.GrantRequest{User: guest, Service: service + "@host", Action: action, Object: object})
		check(t, err)
		return g
	}
	want := func(status int, as *pki, line, token, headers string) string {
		t.Helper()
		got, body, err := s.send(proxy, as, line, token, headers)
		if err != nil || got != status && (got != 400 || status != 403) { // the proxy itself refuses some paths
			t.Errorf("%s: got %d %s (error %v), want %d", line, got, body, err, status)
		}
		return body
	}
	check(t, poll(time.Minute, func() error {
		_, _, err := s.send(proxy, nil, "GET /", "", "")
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
	if _, seen, _ := s.send(proxy, nil, "GET /", *read.Token, "Connection: X-Troth-Domain\r\n"); strings.Contains(seen, "X-Troth-User") != strings.Contains(seen, "X-Troth-Domain") {
		t.Errorf("a client took a header away:\n%s", seen)
	}
	want(401, nil, "GET /", "", "")
	for _, path := range []string{"/a/../b", "/a/%2e%2e/b", "/a%2fb", "//b", "/a;x", "/a#b", "/a/./b", "/a%5cb", "/%252e", "/a%00", "/%c0%ae"} {
		want(403, nil, "GET "+path, *read.Token, "")
	}

	// A grant asked for with a certificate works only with it.
	addUser(t, home, "/O=Grid/CN=Bo")
	bo := issue(t, filepath.Join(s.dir, "bo"), s.users, pkix.Name{Organization: []string{"Grid"}, CommonName: "Bo"}, time.Hour)
	bound, err := s.askForGrant(home, bo, "", "data@host", "read")
	public, readErr := os.ReadFile(bo.certFile)
	check(t, err, readErr)
	want(200, bo, "GET /x", *bound.Token, "")
	want(401, issue(t, filepath.Join(s.dir, "cy"), s.users, pkix.Name{CommonName: "Cy"}, time.Hour), "GET /x", *bound.Token, "")
	want(401, nil, "GET /x", *bound.Token, fmt.Sprintf("X-Original-Client-Cert: %s\r\nX-Forwarded-Tls-Client-Cert: %[1]s\r\n", url.PathEscape(string(public))))

	second := grant("gpu", "submit", "")
	for _, g := range []contract.Grant{job, grant("gpu", "submit", "")} {
		_, err := host.Feedback(t.Context(), contract.Feedback{Grant: *g.ID, By: contract.ServiceCaller, Score: new(0.0)})
		check(t, err)
	}
	if want(403, nil, "POST /jobs", *second.Token, "Content-Length: 0\r\n"); grant("gpu", "submit", "").Allowed {
		t.Error("the guest got a new grant")
	}
}

func TestTheGoServiceVerifiesAndRates(t *testing.T) {
	long(t)
	t.Parallel()
	dir, address := t.TempDir(), fmt.Sprint("127.0.0.1:", freePort())
	p := mustStart(t, filepath.Join(dir, "a"))
	addUser(t, p, "ann")
	_, err := output(exec.Command("go", "build", "-o", dir, "../../docs/recipes/service"), "")
	check(t, err)
	service := exec.Command(filepath.Join(dir, "service"), p.URL(), address)
	service.Env = []string{"TOKEN=" + strings.TrimSpace(mustTroth(t, "service", "token", "data", "--dir", p.dir))}
	background(t, service)
	for name, want := range map[[2]string]int{{"data", "read"}: 200, {"gpu", "submit"}: 403} {
		g, err := p.Grant(t.Context(), contract.GrantRequest{User: "ann", Service: name[0], Action: name[1]})
		check(t, err, poll(time.Minute, func() error {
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
