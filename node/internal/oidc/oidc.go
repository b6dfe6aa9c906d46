// Package oidc verifies the JWTs with which users sign in through their site's OpenID Connect provider.
//
// A [Verifier] caches the provider's public keys. It keeps using them while the provider is down, drops the
// keys that the provider withdraws, and limits how often an unknown token can make it contact the provider.
// [Try] checks the settings against the provider, for "troth doctor".
package oidc

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/time/rate"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/pace"
)

const (
	keyLife      = 5 * time.Minute
	fetchTimeout = 5 * time.Second
	maxDocument  = 1 << 20
	// leeway is the difference allowed between the provider's clock and this one.
	leeway = time.Minute
)

var algorithms = []jose.SignatureAlgorithm{jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA}

// Verifier verifies the tokens of one provider.
type Verifier struct {
	settings config.OIDC
	now      func() time.Time
	log      *slog.Logger
	fetches  *rate.Limiter
	fetching sync.Mutex
	failed   time.Time   // when a fetch last failed, so that requests queued behind it do not all retry
	down     atomic.Bool // the last fetch failed
	held     atomic.Pointer[keySet]
}

type keySet struct {
	keys    []jose.JSONWebKey
	fetched time.Time
}

// New returns a verifier. It asks the provider for nothing until a token comes.
func New(settings config.OIDC, now func() time.Time, log *slog.Logger) *Verifier {
	v := &Verifier{settings: settings, now: now, log: log, fetches: rate.NewLimiter(rate.Every(5*time.Second), 5)}
	v.held.Store(&keySet{})
	return v
}

// Name verifies a token and returns the name of its user. The thumbprint is that of the client certificate
// that the bearer presented, or "" if there was none.
func (v *Verifier) Name(token, thumbprint string) (string, error) {
	parsed, err := jwt.ParseSigned(token, algorithms)
	var t terms
	if err != nil || parsed.UnsafeClaimsWithoutVerification(&t) != nil {
		return "", errors.New("the token is not a JWT with a public-key signature")
	}
	// The signature is checked last, so that a token meant for someone else cannot make the node contact the
	// provider.
	if err := cmp.Or(t.checkParties(v.settings), t.checkPurpose(parsed.Headers[0]), t.checkDates(v.now()), t.checkHolder(thumbprint)); err != nil {
		return "", err
	}
	held := v.held.Load()
	claims, signed := held.verify(parsed)
	if !signed || pace.Since(held.fetched) > 2*keyLife && !v.down.Load() { // after a quiet spell, the key may have been withdrawn
		v.refresh(held)
		claims, signed = v.held.Load().verify(parsed)
	} else if pace.Since(held.fetched) > keyLife && v.fetches.Tokens() >= 1 {
		go v.refresh(held)
	}
	var name string
	switch {
	case !signed && v.down.Load():
		return "", contract.Unavailable.Errorf("the token cannot be verified, because the node cannot fetch the OIDC provider's keys: try again later, or ask the operator to run \"troth doctor\"")
	case !signed:
		return "", errors.New("the token is not signed by a known key of the provider")
	case json.Unmarshal(claims[v.settings.Claim], &name) != nil || name == "":
		if scope := scopeFor(v.settings.Claim, nil); scope != "" {
			return "", fmt.Errorf("the token has no claim %q, which providers release with the scope %q: the operator should check oidc.scopes", v.settings.Claim, scope)
		}
		return "", fmt.Errorf("the token has no claim %q", v.settings.Claim)
	case v.settings.Claim == "email" && strings.Trim(string(claims["email_verified"]), `"`) == "false":
		return "", errors.New("the provider has not verified the e-mail address")
	}
	return name, nil
}

func (s *keySet) verify(token *jwt.JSONWebToken) (claims map[string]json.RawMessage, ok bool) {
	header := token.Headers[0]
	for _, key := range s.keys {
		if (header.KeyID == "" || header.KeyID == key.KeyID) && (key.Algorithm == "" || key.Algorithm == header.Algorithm) && token.Claims(key, &claims) == nil {
			return claims, true
		}
	}
	return nil, false
}

// refresh replaces a set of keys, unless another request has just done so.
func (v *Verifier) refresh(old *keySet) {
	v.fetching.Lock()
	defer v.fetching.Unlock()
	if v.held.Load() != old || pace.Since(v.failed) < time.Second || !v.fetches.Allow() {
		return
	}
	_, keys, err := fetch(v.settings.Issuer)
	if v.down.Store(err != nil); err != nil {
		v.failed = pace.Now()
		v.log.Warn("the OIDC provider's keys could not be fetched, so the node keeps using the keys that it has", "error", err)
		return
	}
	v.held.Store(&keySet{keys, pace.Now()})
}

// provider holds the fields of the provider's discovery document that this package uses.
type provider struct {
	Issuer string `json:"issuer"`
	Keys   string `json:"jwks_uri"`
	Device string `json:"device_authorization_endpoint"`
	// Scopes is parsed later and leniently, so that a malformed list does not stop users from signing in.
	Scopes json.RawMessage `json:"scopes_supported"`
}

func discover(ctx context.Context, issuer string) (provider, error) {
	p, err := get[provider](ctx, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration")
	if err == nil && p.Issuer != issuer {
		err = fmt.Errorf("the provider gives its issuer as %.200q, but oidc.issuer is %q", p.Issuer, issuer)
	}
	return p, err
}

// Try fetches everything from the provider that signing in needs. It returns the number of the provider's
// keys, and any settings that may cause trouble.
func Try(settings config.OIDC) (keys int, doubts []Doubt, _ error) {
	p, found, err := fetch(settings.Issuer)
	switch {
	case err != nil:
		return 0, nil, err
	case len(found) == 0:
		return 0, nil, fmt.Errorf("%.200s holds no key that verifies signatures", p.Keys)
	case settings.ClientID != "" && p.Device == "":
		return 0, nil, errors.New(`the provider offers no device flow, which "troth login" needs`)
	}
	var offered []string
	_ = json.Unmarshal(p.Scopes, &offered) // the list is optional
	return len(found), scopeDoubts(settings, offered), nil
}

func fetch(issuer string) (p provider, keys []jose.JSONWebKey, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	if p, err = discover(ctx, issuer); err != nil {
		return p, nil, err
	}
	set, err := get[struct{ Keys []json.RawMessage }](ctx, p.Keys)
	for _, text := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && key.IsPublic() && key.Use != "enc" { // a key of an unknown kind spoils no other
			keys = append(keys, key)
		}
	}
	return p, keys, err
}

var client = &http.Client{CheckRedirect: func(r *http.Request, via []*http.Request) error {
	if len(via) > 3 || !config.Private(r.URL.String()) {
		return errors.New("the provider redirected too many times, or to plain HTTP")
	}
	return nil
}}

func get[Document any](ctx context.Context, url string) (document Document, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil || !config.Private(url) {
		return document, fmt.Errorf("%.200q is not an https URL", url)
	}
	response, err := client.Do(request)
	if err != nil {
		return document, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return document, fmt.Errorf("%s answered %s", url, response.Status)
	}
	err = json.NewDecoder(io.LimitReader(response.Body, maxDocument)).Decode(&document)
	return document, err
}
