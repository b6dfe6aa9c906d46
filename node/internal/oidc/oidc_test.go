package oidc_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/oidc"
	"github.com/troth-node/troth/node/internal/testkit"
)

// provider is an OpenID provider that publishes one key.
type provider struct {
	*httptest.Server
	key     atomic.Pointer[ecdsa.PrivateKey]
	fetches atomic.Int32
}

func newKey() *ecdsa.PrivateKey { return testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func newProvider(t *testing.T) (*provider, *oidc.Verifier) {
	p := &provider{}
	p.key.Store(newKey())
	p.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/keys" {
			fmt.Fprintf(w, `{"issuer": %q, "jwks_uri": %q}`, p.URL, p.URL+"/keys")
			return
		}
		p.fetches.Add(1)
		fmt.Fprintf(w, `{"keys": [{"kty": "unknown"}, %s]}`, testkit.Must(jose.JSONWebKey{Key: p.key.Load().Public()}.MarshalJSON()))
	}))
	t.Cleanup(p.Close)
	return p, oidc.New(config.OIDC{Issuer: p.URL, Audience: "troth", Claim: "email"}, time.Now, testkit.Quiet)
}

type claims = map[string]any

// token signs a valid token for ann, in which some claims are replaced.
func (p *provider) token(key *ecdsa.PrivateKey, replaced claims) string {
	signer := testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil))
	valid := claims{"iss": p.URL, "aud": "troth", "exp": time.Now().Unix() + 600, "email": "ann@example.org"}
	return testkit.Must(jwt.Signed(signer).Claims(valid).Claims(replaced).Serialize())
}

func TestEachFaultOfATokenIsNamed(t *testing.T) {
	p, v := newProvider(t)
	for cause, replaced := range map[string]claims{
		"the token's issuer":          {"iss": "https://other.example.org"},
		"the token's audience":        {"aud": "another"},
		"has no expiry time":          {"exp": nil},
		"expired at":                  {"exp": time.Now().Unix() - 120},
		"ahead of the node's":         {"nbf": time.Now().Unix() + 600},
		"cannot be used to sign in":   {"events": claims{}},
		"the request did not present": {"cnf": claims{"x5t#S256": "other"}},
		"as with DPoP":                {"cnf": claims{"jkt": "key"}},
		`no claim "email"`:            {"email": ""},
		"has not verified":            {"email_verified": false},
	} {
		if name, err := v.Name(p.token(p.key.Load(), replaced), "shown"); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%v gives %q and %v", replaced, name, err)
		}
	}
	// These look most like the faulty ones: a clock that is a little off, and a token that is bound to the certificate shown.
	for _, replaced := range []claims{{"exp": time.Now().Unix() - 5}, {"nbf": time.Now().Unix() + 30}, {"cnf": claims{"x5t#S256": "shown"}}} {
		if name, err := v.Name(p.token(p.key.Load(), replaced), "shown"); name != "ann@example.org" {
			t.Errorf("%v gives %v", replaced, err)
		}
	}
}

func TestANewKeyReplacesTheOldAndOutlastsTheProvider(t *testing.T) {
	p, v := newProvider(t)
	old := p.token(p.key.Load(), nil)
	testkit.Must(v.Name(old, ""))
	p.key.Store(newKey())
	testkit.Must(v.Name(p.token(p.key.Load(), nil), ""))
	if _, err := v.Name(old, ""); err == nil {
		t.Error("a withdrawn key still signs in")
	}
	p.Close()
	if _, err := v.Name(old, ""); contract.CodeOf(err) != contract.Unavailable {
		t.Errorf("an unknown key while the provider is down gives %v", err)
	}
	testkit.Must(v.Name(p.token(p.key.Load(), nil), ""))
}

func TestForgedTokensCannotKeepTheProviderBusy(t *testing.T) {
	p, v := newProvider(t)
	const tries = 200
	forged := p.token(newKey(), nil)
	for range tries {
		if _, err := v.Name(forged, ""); err == nil {
			t.Fatal("a forged token signs in")
		}
	}
	if p.fetches.Load() > tries/10 {
		t.Errorf("the keys were fetched %d times", p.fetches.Load())
	}
}
