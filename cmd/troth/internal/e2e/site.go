package e2e

import (
	"bufio"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
)

// PKI is a certificate and its key, in memory and as files.
type PKI struct {
	Cert              *x509.Certificate
	Key               *ecdsa.PrivateKey
	CertFile, KeyFile string
}

// Issue writes PATH.crt and PATH.key, for loopback. Without a parent it makes a CA.
func Issue(t testing.TB, path string, parent *PKI, subject pkix.Name, life time.Duration) *PKI {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Check(t, err)
	p := &PKI{Key: key, CertFile: path + ".crt", KeyFile: path + ".key", Cert: &x509.Certificate{
		Subject: subject, NotBefore: time.Now().Add(-2 * time.Hour), NotAfter: time.Now().Add(life),
		DNSNames: []string{"troth.example.org"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: parent == nil, BasicConstraintsValid: true,
	}}
	if parent == nil {
		parent, p.Cert.KeyUsage = p, x509.KeyUsageCertSign|x509.KeyUsageCRLSign
	}
	der, err := x509.CreateCertificate(rand.Reader, p.Cert, parent.Cert, key.Public(), parent.Key)
	Check(t, err)
	p.Cert, err = x509.ParseCertificate(der)
	secret, keyErr := x509.MarshalPKCS8PrivateKey(key)
	Check(t, err, keyErr,
		os.WriteFile(p.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600),
		os.WriteFile(p.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	return p
}

// Recipe returns a file of docs/recipes, with each example path or address replaced by the one after it.
func Recipe(t testing.TB, name string, replacements ...string) string {
	text, err := os.ReadFile(Path("docs/recipes/" + name))
	Check(t, err)
	return strings.NewReplacer(replacements...).Replace(string(text))
}

// Site holds the certificates that the recipes name.
type Site struct {
	Dir   string
	Users *PKI // the CA, also of the server
}

// NewSite makes a CA and a server certificate in a temporary folder.
func NewSite(t testing.TB) Site {
	s := Site{Dir: t.TempDir()}
	s.Users = Issue(t, filepath.Join(s.Dir, "users"), nil, pkix.Name{CommonName: "CA"}, time.Hour)
	Issue(t, filepath.Join(s.Dir, "server"), s.Users, pkix.Name{CommonName: "server"}, time.Hour)
	return s
}

// StartWith starts a node whose config.yaml ends in the given text.
func (s Site) StartWith(t testing.TB, domain, text string) *Process {
	dir := filepath.Join(s.Dir, domain)
	MustTroth(t, "init", "--dir", dir, "--domain", domain)
	Check(t, os.WriteFile(filepath.Join(dir, "config.yaml"), []byte("domain: "+domain+"\nmesh: {listen: /ip4/127.0.0.1/tcp/0}\n"+text), 0o600))
	return MustStart(t, dir)
}

// Certificates returns the settings of the recipe certificates.yaml, with this site's files and a free port.
func (s Site) Certificates(t testing.TB) string {
	return Recipe(t, "certificates.yaml", "/etc/site", s.Dir, "7401", "0")
}

// Send writes a request as it is given, over TLS with a client certificate if there is one.
func (s Site) Send(address string, as *PKI, line, token, rest string) (status int, body string, err error) {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	if config.RootCAs.AddCert(s.Users.Cert); as != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &tls.Certificate{Certificate: [][]byte{as.Cert.Raw}, PrivateKey: as.Key}, nil
		}
	}
	conn, err := tls.Dial("tcp", strings.TrimPrefix(address, "https://"), config)
	if err != nil {
		return 0, "", err
	}
	defer conn.Close()
	fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: 127.0.0.1\r\n%s%s\r\n", line, When(token != "", "Authorization: Bearer "+token+"\r\n"), rest)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

// AskForGrant asks a node for a grant over TLS, and returns an error if the grant is refused.
func (s Site) AskForGrant(p *Process, as *PKI, token, service, action string) (g contract.Grant, err error) {
	body := fmt.Sprintf(`{"service":%q,"action":%q}`, service, action)
	status, text, err := s.Send(p.URL(), as, "POST /v1/grants", token, fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(body)+2, body))
	if err = errors.Join(err, json.Unmarshal([]byte(text), &g)); err == nil && !g.Allowed {
		err = fmt.Errorf("%d %s", status, text)
	}
	return g, err
}

// Proxies holds, for each reverse proxy, a function that writes its recipe to a folder and returns the command that runs it.
var Proxies = map[string]func(t testing.TB, dir string, replacements []string) *exec.Cmd{
	"nginx": func(t testing.TB, dir string, replacements []string) *exec.Cmd {
		Need(t, "nginx", "-v")
		text := "daemon off; master_process off; pid nginx.pid; error_log stderr; events {} http { access_log off;"
		for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
			text += kind + "_temp_path " + dir + ";\n"
		}
		Check(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(text+Recipe(t, "nginx.conf", append(replacements, "/var/log/nginx", dir)...)+"}"), 0o600))
		return exec.Command("nginx", "-p", dir, "-e", "stderr", "-c", "nginx.conf")
	},
	"caddy": func(t testing.TB, dir string, replacements []string) *exec.Cmd {
		Need(t, "caddy", "version")
		const global = "{\n admin off\n auto_https off\n servers {\n strict_sni_host insecure_off\n }\n}\n"                  // the test dials an address, and so sends no name
		if modules, _ := exec.Command("caddy", "list-modules").Output(); !strings.Contains(string(modules), "tls.ca_pool") { // as the recipe says
			replacements = append(replacements, "tls_trust_pool file", "tls_trusted_ca_certs")
		}
		Check(t, os.WriteFile(filepath.Join(dir, "Caddyfile"), []byte(global+Recipe(t, "Caddyfile", append(replacements, "/var/log/caddy/troth.log", filepath.Join(dir, "caddy.log"))...)), 0o600))
		cmd := exec.Command("caddy", "run")
		cmd.Dir, cmd.Env = dir, []string{"HOME=" + dir}
		return cmd
	},
}
