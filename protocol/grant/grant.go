// Package grant signs and verifies grants. A grant is a short-lived permission for one user to use one
// service, which the service can check without contacting the node. The package does no I/O and reads no
// clock.
//
// [Grant] holds the claims. A [Signer] turns a grant into an ES256 JWT or a SAML assertion. A service calls
// [Verify] to check a JWT against the node's published keys, and then [Grant.Covers] to check that the
// grant allows the request. [Scope] expresses a request as a scope of the WLCG token profile, which grid
// software such as XRootD understands.
package grant

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/troth-node/troth/protocol/wire"
)

// MaxTokenSize bounds a token that is verified.
const MaxTokenSize = 32 << 10

// Grant holds the claims of a token: who may do what, at which service, and until when.
type Grant struct {
	ID       string `json:"jti"`
	Issuer   string `json:"iss"`
	Audience string `json:"aud"`
	// User is the user's name at Domain, which is the user's home. Host is the domain that runs the service.
	User    string  `json:"user"`
	Domain  string  `json:"domain"`
	Host    string  `json:"host"`
	Service string  `json:"service"`
	Action  string  `json:"action"`
	Object  string  `json:"object,omitempty"` // if empty, any
	Role    string  `json:"role"`
	Trust   float64 `json:"trust"`
	// Scope is the request as the WLCG profile words it.
	Scope        string       `json:"scope"`
	Confirmation Confirmation `json:"cnf,omitzero"`
	// Actions lists all the actions, if there are several. Action is then the first of them.
	Actions wire.List `json:"actions,omitempty"`

	Issued  jwt.NumericDate `json:"iat"`
	Expires jwt.NumericDate `json:"exp"`
}

// Confirmation binds a grant to the holder of a certificate (RFC 8705).
type Confirmation struct {
	Certificate string `json:"x5t#S256"`
}

// HeldBy returns an error if the grant is bound to a certificate other than the one with this thumbprint.
func (g Grant) HeldBy(thumbprint string) error {
	if bound := g.Confirmation.Certificate; bound != "" && bound != thumbprint {
		return errors.New("the grant is bound to a certificate that was not shown")
	}
	return nil
}

// notBefore returns a time one minute before the grant was issued, to allow for verifiers whose clocks are
// slow.
func (g Grant) notBefore() jwt.NumericDate { return g.Issued - 60 }

type claims struct {
	Grant
	Subject   string          `json:"sub"`
	NotBefore jwt.NumericDate `json:"nbf"`
	Profile   string          `json:"wlcg.ver,omitempty"`
}

// Signer signs grants with one key.
type Signer struct {
	// Public is the key as it is published, named by its thumbprint.
	Public jose.JSONWebKey
	key    *ecdsa.PrivateKey
	signer jose.Signer
}

// NewSigner returns a signer for a P-256 key.
func NewSigner(key *ecdsa.PrivateKey) (*Signer, error) {
	s := &Signer{key: key, Public: jose.JSONWebKey{Key: key.Public(), Algorithm: string(jose.ES256), Use: "sig"}}
	thumbprint, err := s.Public.Thumbprint(crypto.SHA256)
	if err != nil {
		return nil, err
	}
	s.Public.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint)
	s.signer, err = jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: jose.JSONWebKey{Key: key, KeyID: s.Public.KeyID}}, (&jose.SignerOptions{}).WithType("JWT"))
	return s, err
}

// JWT returns a grant as a signed token. The token claims to follow the WLCG profile only if it has a scope of that profile.
func (s *Signer) JWT(g Grant) (string, error) {
	c := claims{Grant: g, Subject: g.Subject(), NotBefore: g.notBefore()}
	if HasWLCGScope(g.Scope) {
		c.Profile = "1.0"
	}
	payload, err := json.Marshal(c)
	if err != nil {
		return "", err
	}
	signed, err := s.signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// Verify returns the grant in a token, if one of the keys has signed it, it names the given issuer, and it
// is valid at the time now.
func Verify(token string, keys jose.JSONWebKeySet, issuer string, now time.Time) (Grant, error) {
	if len(token) > MaxTokenSize {
		return Grant{}, fmt.Errorf("the token is longer than %d bytes", MaxTokenSize)
	}
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.ES256})
	if err != nil {
		return Grant{}, errors.New("the token is not a JWT signed with ES256")
	}
	payload, err := signed.Verify(keys)
	var g Grant
	switch {
	case cmp.Or(err, json.Unmarshal(payload, &g)) != nil:
		return Grant{}, errors.New("the token is not signed by this node's grant key")
	case g.Issuer != issuer:
		return Grant{}, fmt.Errorf("the grant is from the issuer %q, not %q", g.Issuer, issuer)
	}
	if err := g.InForce(now); err != nil {
		return Grant{}, err
	}
	return g, nil
}

// InForce returns nil if a time lies within the grant's dates.
func (g Grant) InForce(now time.Time) error {
	if now.Unix() >= int64(g.Expires) {
		return fmt.Errorf("the grant expired at %s", time.Unix(int64(g.Expires), 0).UTC().Format(time.RFC3339))
	} else if now.Unix() < int64(g.notBefore()) {
		return errors.New("the grant is dated in the future")
	}
	return nil
}

var compactForm = regexp.MustCompile(`^[\w-]+\.[\w-]+\.[\w-]+$`)

// LooksLikeJWT reports whether text has the form and size of a token, and so is safe to pass on.
func LooksLikeJWT(text string) bool {
	return len(text) <= MaxTokenSize && compactForm.MatchString(text)
}

// Covers returns nil if the grant is for this use. A grant without an object covers any.
func (g Grant) Covers(service, action, object string) error {
	switch {
	case g.Service != service || g.Action != action && !slices.Contains(g.Actions.Names(), action):
		return fmt.Errorf("the grant is to %s on %s, not to %s on %s", g.Actions.Join(g.Action), g.Service, action, service)
	case g.Object != "" && g.Object != object:
		return fmt.Errorf("the grant is for the object %q, not %q", g.Object, object)
	}
	return nil
}
