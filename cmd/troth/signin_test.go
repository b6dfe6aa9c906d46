package main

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

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/grant"
)

func rsaKey(t *testing.T, id string) *jose.JSONWebKey {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	check(t, err)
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
	s, first, second := newSite(t), rsaKey(t, "1"), rsaKey(t, "2")
	published.Store(first)
	p := s.startWith(t, "a", s.certificates(t)+recipe(t, "oidc.yaml", "https://login.example.org", provider.URL))
	addUser(t, p, "ann@example.org")
	addUser(t, p, "CN=Bo,O=Grid")
	token := func(key *jose.JSONWebKey, edit func(*idClaims)) string {
		c := idClaims{Claims: jwt.Claims{Issuer: provider.URL, Audience: jwt.Audience{"troth"}, Expiry: jwt.NewNumericDate(time.Now().Add(time.Hour))}, Email: "ann@example.org", Verified: true}
		if edit != nil {
			edit(&c)
		}
		signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(key.Algorithm), Key: key}, nil)
		check(t, err)
		text, err := jwt.Signed(signer).Claims(c).Serialize()
		check(t, err)
		return text
	}
	expect := func(what string, admitted bool, as *pki, token string) {
		t.Helper()
		if _, err := s.askForGrant(p, as, token, "data", "read"); (err == nil) != admitted {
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
	own := issue(t, filepath.Join(s.dir, "own"), nil, pkix.Name{CommonName: "self-signed"}, time.Hour)
	bound := token(first, func(c *idClaims) { c.Holder = fmt.Appendf(nil, `{"x5t#S256":%q}`, grant.Thumbprint(own.cert)) })
	expect("a bound token with its certificate", true, own, bound)
	expect("a bound token alone", false, nil, bound)
	expect("a bound token with another certificate", false, s.users, bound)
	expect("a token beside a certificate that does not verify", true, own, token(first, nil))
	if status, body, err := s.send(p.URL(), own, "GET /healthz", "", ""); status != http.StatusOK {
		t.Errorf("with such a certificate an open route gave %d %s, %v", status, body, err)
	}
	published.Store(second)
	expect("the provider's next key", true, nil, token(second, nil))
	expect("the key that it has withdrawn", false, nil, token(first, nil))
	provider.Close()
	expect("a cached key while the provider is down", true, nil, token(second, nil))

	name := pkix.Name{Organization: []string{"Grid"}, CommonName: "Bo"}
	certificate := func(ca *pki, name pkix.Name, life time.Duration) *pki {
		return issue(t, filepath.Join(s.dir, "client"), ca, name, life)
	}
	expect("an expired certificate", false, certificate(s.users, name, -time.Hour), "")
	expect("another CA's", false, certificate(certificate(nil, s.users.cert.Subject, time.Hour), name, time.Hour), "")
	expect("another name", false, certificate(s.users, pkix.Name{CommonName: "Bo"}, time.Hour), "")
	g, err := s.askForGrant(p, certificate(s.users, name, time.Hour), "", "data", "read")
	check(t, err)
	if state, err := p.CheckGrant(t.Context(), contract.GrantCheck{Token: *g.Token}); err != nil || state.Active {
		t.Errorf("without its certificate the grant gave %+v, %v", state, err)
	}
	mustTroth(t, "user", "suspend", "CN=Bo,O=Grid", "--dir", p.dir)
	if status, body, err := s.send(p.URL(), certificate(s.users, name, time.Hour), "GET /v1/user", "", ""); status != http.StatusForbidden {
		t.Errorf("a suspended user got %d %s, %v", status, body, err)
	}
}

// grantKey saves a node's grant key, as a certificate and bare, and returns its id.
func grantKey(t *testing.T, p *process) (certFile, keyFile, id string) {
	_, discovery := fetch(t, p.URL()+"/.well-known/openid-configuration")
	_, keys := fetch(t, fromJSON[struct {
		URI string `json:"jwks_uri"`
	}](t, discovery).URI)
	key := fromJSON[jose.JSONWebKeySet](t, keys).Keys[0]
	der, err := x509.MarshalPKIXPublicKey(key.Key)
	_, cert := fetch(t, p.URL()+"/.well-known/grant.crt")
	check(t, err, os.WriteFile(p.dir+".crt", []byte(cert), 0o600), os.WriteFile(p.dir+".pem", pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), 0o600))
	return p.dir + ".crt", p.dir + ".pem", key.KeyID
}

func TestSciTokensAcceptsAGrant(t *testing.T) {
	t.Parallel()
	need(t, "sh", "-c", "command -v scitokens-verify")
	p := mustStart(t, filepath.Join(t.TempDir(), "a"))
	addUser(t, p, "Åsa")
	_, key, id := grantKey(t, p)
	token := func(object string) []string {
		return strings.Split(*fromJSON[contract.Grant](t, mustTroth(t, "grant", "Åsa", "data", "write", "--object", object, "--json", "--dir", p.dir)).Token, ".")
	}
	verify := func(parts ...string) error {
		cmd := exec.Command("scitokens-verify", "--cred", key, "--issuer", p.URL(), "--keyid", id, "--profile", "wlcg", strings.Join(parts, "."))
		cmd.Env = []string{"XDG_CACHE_HOME=" + t.TempDir()}
		_, err := output(cmd, "")
		return err
	}
	sound := token("/projects/a b")
	claims, err := base64.RawURLEncoding.DecodeString(sound[1])
	if check(t, err, verify(sound...)); !strings.Contains(string(claims), `"scope":"storage.modify:/projects/a%20b"`) || !strings.Contains(string(claims), `"sub":"%C3%85sa"`) {
		t.Errorf("the claims are %s", claims)
	}
	if verify(sound[0], token("/projects/b")[1], sound[2]) == nil {
		t.Error("an altered grant was accepted")
	}
}

func TestXMLSecAcceptsAnAssertionFromAbroad(t *testing.T) {
	t.Parallel()
	need(t, "xmlsec1", "--version")
	dir := t.TempDir()
	home, host := mustStart(t, filepath.Join(dir, "home")), mustStart(t, filepath.Join(dir, "host"))
	federate(t, home, host)
	cert, key, _ := grantKey(t, host)
	verify := func(text string, trust ...string) error {
		_, err := output(exec.Command("xmlsec1", slices.Concat([]string{"--verify", "--id-attr:ID", "urn:oasis:names:tc:SAML:2.0:assertion:Assertion"}, trust, []string{"-"})...), text)
		return err
	}
	for name, shown := range map[string]string{"</a>\"'&<!--\r\n\tÅ]]>": "</a>\"'&<!--\r\n\tÅ]]>", "\x1b[2J": "%1B[2J"} {
		addUser(t, home, name)
		text := mustTroth(t, "grant", name, "gpu@host", "submit", "--format", "saml", "--dir", home.dir)
		var parsed struct {
			Values []string `xml:"AttributeStatement>Attribute>AttributeValue"`
		}
		check(t, verify(text, "--trusted-pem", cert), verify(text, "--pubkey-pem", key), xml.Unmarshal([]byte(text), &parsed))
		if !slices.Equal(parsed.Values[1:], []string{shown, "home", "gpu", "member", "0.7"}) || !strings.Contains(text, `Decision="Permit"`) {
			t.Errorf("the assertion is %s", text)
		}
		if verify(strings.Replace(text, ">member<", ">admin<", 1), "--trusted-pem", cert) == nil {
			t.Error("an altered assertion was accepted")
		}
	}
}
