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
)

func must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}

func newSigner() *Signer {
	return must(NewSigner(must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))))
}

var sample = Grant{ID: "1", Issuer: "https://a", User: "ann", Domain: "a", Host: "a", Service: "data", Action: "read", Object: "/x", Trust: 0.7, Issued: 1000, Expires: 2000}

func TestVerifyTakesOnlyWhatTheKeySignedAndWhileItLasts(t *testing.T) {
	s, now := newSigner(), time.Unix(1500, 0)
	keys := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{s.Public}}
	token := must(s.JWT(sample))
	if g, err := Verify(token, keys, "https://a", now); err != nil || g != sample {
		t.Fatalf("got %+v, %v", g, err)
	}
	edited := func(edit func(*Grant)) string {
		g := sample
		edit(&g)
		return must(s.JWT(g))
	}
	parts := strings.Split(token, ".")
	hmac := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: jose.JSONWebKey{Key: make([]byte, 32), KeyID: s.Public.KeyID}}, nil))
	for name, bad := range map[string]string{
		"alg none":       base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".",
		"wrong key type": must(must(hmac.Sign(must(base64.RawURLEncoding.DecodeString(parts[1])))).CompactSerialize()),
		"another key":    must(newSigner().JWT(sample)),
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
