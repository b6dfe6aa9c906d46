package servers

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/grant"
)

func rsaKey(t *testing.T, id string) *jose.JSONWebKey {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	e2e.Check(t, err)
	return &jose.JSONWebKey{Key: key, KeyID: id, Algorithm: "RS256"}
}

type idClaims struct {
	jwt.Claims
	Email    string          `json:"email"`
	Verified bool            `json:"email_verified"`
	Holder   json.RawMessage `json:"cnf,omitempty"`
	Events   json.RawMessage `json:"events,omitempty"`
}

func TestSignInByOIDCAndByCertificate(t *testing.T) {
	t.Parallel()
	var published atomic.Pointer[jose.JSONWebKey]
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/keys" {
			_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{published.Load().Public()}})
		} else {
			fmt.Fprintf(w, `{"issuer":"http://%s","jwks_uri":"http://%[1]s/keys"}`, r.Host)
		}
	}))
	defer provider.Close()
	s, first, second := e2e.NewSite(t), rsaKey(t, "1"), rsaKey(t, "2")
	published.Store(first)
	p := s.StartWith(t, "a", s.Certificates(t)+e2e.Recipe(t, "oidc.yaml", "https://login.example.org", provider.URL))
	e2e.AddUser(t, p, "ann@example.org")
	e2e.AddUser(t, p, "CN=Bo,O=Grid")
	token := func(key *jose.JSONWebKey, edit func(*idClaims)) string {
		c := idClaims{Claims: jwt.Claims{Issuer: provider.URL, Audience: jwt.Audience{"troth"}, Expiry: jwt.NewNumericDate(time.Now().Add(time.Hour))}, Email: "ann@example.org", Verified: true}
		if edit != nil {
			edit(&c)
		}
		signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(key.Algorithm), Key: key}, nil)
		e2e.Check(t, err)
		text, err := jwt.Signed(signer).Claims(c).Serialize()
		e2e.Check(t, err)
		return text
	}
	expect := func(what string, admitted bool, as *e2e.PKI, token string) {
		t.Helper()
		if _, err := s.AskForGrant(p, as, token, "data", "read"); (err == nil) != admitted {
			t.Errorf("%s: %v", what, err)
		}
	}
	expect("a sound token", true, nil, token(first, nil))
	for what, bad := range map[string]string{
		"alg none":                 base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + strings.Split(token(first, nil), ".")[1] + ".",
		"a wrong key type":         token(&jose.JSONWebKey{Key: x509.MarshalPKCS1PublicKey(first.Public().Key.(*rsa.PublicKey)), KeyID: "1", Algorithm: "HS256"}, nil),
		"another key":              token(second, nil),
		"another issuer":           token(first, func(c *idClaims) { c.Issuer += "/other" }),
		"another audience":         token(first, func(c *idClaims) { c.Audience[0] = "other" }),
		"expired":                  token(first, func(c *idClaims) { c.Expiry = jwt.NewNumericDate(time.Now().Add(-61 * time.Second)) }),
		"a logout token":           token(first, func(c *idClaims) { c.Events = []byte(`{"http://schemas.openid.net/event/backchannel-logout":{}}`) }),
		"bound by DPoP":            token(first, func(c *idClaims) { c.Holder = []byte(`{"jkt":"x"}`) }),
		"bound to no certificate":  token(first, func(c *idClaims) { c.Holder = []byte(`{"x5t#S256":""}`) }),
		"an audience with a space": token(first, func(c *idClaims) { c.Audience[0] = "other troth" }),
		"no expiry":                token(first, func(c *idClaims) { c.Expiry = nil }),
		"unverified":               token(first, func(c *idClaims) { c.Verified = false }),
		"no user":                  token(first, func(c *idClaims) { c.Email = "other@example.org" }),
	} {
		expect(what, false, nil, bad)
	}
	expect("a provider whose clock is ahead", true, nil, token(first, func(c *idClaims) { c.NotBefore = jwt.NewNumericDate(time.Now().Add(55 * time.Second)) }))
	own := e2e.Issue(t, filepath.Join(s.Dir, "own"), nil, pkix.Name{CommonName: "self-signed"}, time.Hour)
	bound := token(first, func(c *idClaims) { c.Holder = fmt.Appendf(nil, `{"x5t#S256":%q}`, grant.Thumbprint(own.Cert)) })
	expect("a bound token with its certificate", true, own, bound)
	expect("a bound token alone", false, nil, bound)
	expect("a bound token with another certificate", false, s.Users, bound)
	expect("a token beside a certificate that does not verify", true, own, token(first, nil))
	if status, body, err := s.Send(p.URL(), own, "GET /healthz", "", ""); status != http.StatusOK {
		t.Errorf("with such a certificate an open route gave %d %s, %v", status, body, err)
	}
	published.Store(second)
	expect("the provider's next key", true, nil, token(second, nil))
	expect("the key that it has withdrawn", false, nil, token(first, nil))
	provider.Close()
	expect("a cached key while the provider is down", true, nil, token(second, nil))

	name := pkix.Name{Organization: []string{"Grid"}, CommonName: "Bo"}
	certificate := func(ca *e2e.PKI, name pkix.Name, life time.Duration) *e2e.PKI {
		return e2e.Issue(t, filepath.Join(s.Dir, "client"), ca, name, life)
	}
	expect("an expired certificate", false, certificate(s.Users, name, -time.Hour), "")
	expect("another CA's", false, certificate(certificate(nil, s.Users.Cert.Subject, time.Hour), name, time.Hour), "")
	expect("another name", false, certificate(s.Users, pkix.Name{CommonName: "Bo"}, time.Hour), "")
	g, err := s.AskForGrant(p, certificate(s.Users, name, time.Hour), "", "data", "read")
	e2e.Check(t, err)
	if state, err := p.CheckGrant(t.Context(), contract.GrantCheck{Token: *g.Token}); err != nil || state.Active {
		t.Errorf("without its certificate the grant gave %+v, %v", state, err)
	}
	e2e.MustTroth(t, "user", "suspend", "CN=Bo,O=Grid", "--dir", p.Dir)
	if status, body, err := s.Send(p.URL(), certificate(s.Users, name, time.Hour), "GET /v1/user", "", ""); status != http.StatusForbidden {
		t.Errorf("a suspended user got %d %s, %v", status, body, err)
	}
}

// grantKey saves a node's grant key, as a certificate and bare, and returns its id.
func grantKey(t *testing.T, p *e2e.Process) (certFile, keyFile, id string) {
	_, discovery := e2e.Fetch(t, p.URL()+"/.well-known/openid-configuration")
	_, keys := e2e.Fetch(t, e2e.FromJSON[struct {
		URI string `json:"jwks_uri"`
	}](t, discovery).URI)
	key := e2e.FromJSON[jose.JSONWebKeySet](t, keys).Keys[0]
	der, err := x509.MarshalPKIXPublicKey(key.Key)
	_, cert := e2e.Fetch(t, p.URL()+"/.well-known/grant.crt")
	e2e.Check(t, err, os.WriteFile(p.Dir+".crt", []byte(cert), 0o600), os.WriteFile(p.Dir+".pem", pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), 0o600))
	return p.Dir + ".crt", p.Dir + ".pem", key.KeyID
}

func TestSciTokensAcceptsAGrant(t *testing.T) {
	t.Parallel()
	e2e.Need(t, "sh", "-c", "command -v scitokens-verify")
	p := e2e.MustStart(t, filepath.Join(t.TempDir(), "a"))
	e2e.AddUser(t, p, "Åsa")
	_, key, id := grantKey(t, p)
	token := func(object string) []string {
		return strings.Split(*e2e.FromJSON[contract.Grant](t, e2e.MustTroth(t, "grant", "Åsa", "data", "write", "--object", object, "--json", "--dir", p.Dir)).Token, ".")
	}
	verify := func(parts ...string) error {
		cmd := exec.Command("scitokens-verify", "--cred", key, "--issuer", p.URL(), "--keyid", id, "--profile", "wlcg", strings.Join(parts, "."))
		cmd.Env = []string{"XDG_CACHE_HOME=" + t.TempDir()}
		_, err := e2e.Output(cmd, "")
		return err
	}
	sound := token("/projects/a b")
	claims, err := base64.RawURLEncoding.DecodeString(sound[1])
	if e2e.Check(t, err, verify(sound...)); !strings.Contains(string(claims), `"scope":"storage.modify:/projects/a%20b"`) || !strings.Contains(string(claims), `"sub":"%C3%85sa"`) {
		t.Errorf("the claims are %s", claims)
	}
	if verify(sound[0], token("/projects/b")[1], sound[2]) == nil {
		t.Error("an altered grant was accepted")
	}
}

func TestXMLSecAcceptsAnAssertionFromAbroad(t *testing.T) {
	t.Parallel()
	e2e.Need(t, "xmlsec1", "--version")
	dir := t.TempDir()
	home, host := e2e.MustStart(t, filepath.Join(dir, "home")), e2e.MustStart(t, filepath.Join(dir, "host"))
	e2e.Federate(t, home, host)
	cert, key, _ := grantKey(t, host)
	verify := func(text string, trust ...string) error {
		_, err := e2e.Output(exec.Command("xmlsec1", slices.Concat([]string{"--verify", "--id-attr:ID", "urn:oasis:names:tc:SAML:2.0:assertion:Assertion"}, trust, []string{"-"})...), text)
		return err
	}
	for name, shown := range map[string]string{"</a>\"'&<!--\r\n\tÅ]]>": "</a>\"'&<!--\r\n\tÅ]]>", "\x1b[2J": "%1B[2J"} {
		e2e.AddUser(t, home, name)
		text := e2e.MustTroth(t, "grant", name, "gpu@host", "submit", "--format", "saml", "--dir", home.Dir)
		var parsed struct {
			Values []string `xml:"AttributeStatement>Attribute>AttributeValue"`
		}
		e2e.Check(t, verify(text, "--trusted-pem", cert), verify(text, "--pubkey-pem", key), xml.Unmarshal([]byte(text), &parsed))
		if !slices.Equal(parsed.Values[1:], []string{shown, "home", "gpu", "member", "0.7"}) || !strings.Contains(text, `Decision="Permit"`) {
			t.Errorf("the assertion is %s", text)
		}
		if verify(strings.Replace(text, ">member<", ">admin<", 1), "--trusted-pem", cert) == nil {
			t.Error("an altered assertion was accepted")
		}
	}
}
