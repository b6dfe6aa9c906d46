package grant

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/troth-node/troth/protocol/internal/testkit"
)

func newSigner() *Signer {
	return testkit.Must(NewSigner(testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))))
}

var sample = Grant{ID: "1", Issuer: "https://a", User: "ann", Domain: "a", Host: "a", Service: "data", Action: "read", Object: "/x", Trust: 0.7, Issued: 1000, Expires: 2000}

func TestVerifyTakesOnlyWhatTheKeySignedAndWhileItLasts(t *testing.T) {
	s, now := newSigner(), time.Unix(1500, 0)
	keys := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{s.Public}}
	token := testkit.Must(s.JWT(sample))
	if g, err := Verify(token, keys, "https://a", now); err != nil || g != sample {
		t.Fatalf("got %+v, %v", g, err)
	}
	edited := func(edit func(*Grant)) string {
		g := sample
		edit(&g)
		return testkit.Must(s.JWT(g))
	}
	parts := strings.Split(token, ".")
	hmac := testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: jose.JSONWebKey{Key: make([]byte, 32), KeyID: s.Public.KeyID}}, nil))
	for name, bad := range map[string]string{
		"alg none":       base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".",
		"wrong key type": testkit.Must(testkit.Must(hmac.Sign(testkit.Must(base64.RawURLEncoding.DecodeString(parts[1])))).CompactSerialize()),
		"another key":    testkit.Must(newSigner().JWT(sample)),
		"altered":        parts[0] + "." + strings.Split(edited(func(g *Grant) { g.Trust = 1 }), ".")[1] + "." + parts[2],
		"another issuer": edited(func(g *Grant) { g.Issuer = "https://b" }),
		"expired":        edited(func(g *Grant) { g.Expires = 1500 }),
		"not yet valid":  edited(func(g *Grant) { g.Issued = 1600 }),
	} {
		if _, err := Verify(bad, keys, "https://a", now); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
	if sample.Covers("data", "read", "/x") != nil || sample.Covers("gpu", "read", "/x") == nil ||
		sample.Covers("data", "write", "/x") == nil || sample.Covers("data", "read", "/y") == nil {
		t.Error("the grant covers the wrong uses")
	}
}
