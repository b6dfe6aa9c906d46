package oidc

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/troth-node/troth/config"
)

// terms are the claims that say whether a token is for signing in here, now, and by its bearer.
type terms struct {
	jwt.Claims
	Scope        json.RawMessage            `json:"scope"`
	Events       json.RawMessage            `json:"events"`
	Confirmation map[string]json.RawMessage `json:"cnf"`
}

func (t terms) checkParties(settings config.OIDC) error {
	audience := []string(t.Audience)
	if len(audience) == 1 && audience[0] == text(t.Scope) { // glewlwyd gives an access token its scopes as one audience
		audience = append(audience, strings.Fields(audience[0])...)
	}
	if t.Issuer != settings.Issuer {
		return fmt.Errorf("the token's issuer is %.200q, but oidc.issuer is %q", t.Issuer, settings.Issuer)
	} else if !slices.Contains(audience, settings.Audience) {
		return fmt.Errorf("the token's audience is %.200q, but oidc.audience is %q", strings.Join(t.Audience, ", "), settings.Audience)
	}
	return nil
}

// checkPurpose refuses tokens that a provider signs to tell its clients of an event, such as a logout. They
// carry a valid signature, but are not meant for signing in.
func (t terms) checkPurpose(header jose.Header) error {
	kind, _ := header.ExtraHeaders[jose.HeaderType].(string)
	if kind = strings.TrimPrefix(strings.ToLower(kind), "application/"); t.Events != nil || kind == "logout+jwt" || kind == "secevent+jwt" {
		return errors.New("the token reports a logout or another event, so it cannot be used to sign in")
	}
	return nil
}

func (t terms) checkDates(now time.Time) error {
	switch latest := now.Add(leeway); {
	case t.Expiry == nil:
		return errors.New("the token has no expiry time, so it is not accepted")
	case now.Add(-leeway).After(t.Expiry.Time()):
		return fmt.Errorf("the token expired at %s", t.Expiry.Time().UTC().Format(time.RFC3339))
	case t.NotBefore.Time().After(latest) || t.IssuedAt.Time().After(latest):
		return fmt.Errorf("the token is dated more than %s ahead of the node's clock", leeway)
	}
	return nil
}

// checkHolder accepts a certificate-bound token (RFC 8705) only together with its certificate. It refuses a
// token that is bound in any other way.
func (t terms) checkHolder(thumbprint string) error {
	for method, value := range t.Confirmation {
		if method != "x5t#S256" {
			return fmt.Errorf("the token is bound to a key by %.20q, as with DPoP, which troth does not support: ask the provider for a bearer token", method)
		} else if thumbprint == "" || text(value) != thumbprint {
			return errors.New("the token is bound to a client certificate that the request did not present")
		}
	}
	return nil
}

// text returns a JSON string, or "" for any other value.
func text(value json.RawMessage) (s string) {
	_ = json.Unmarshal(value, &s)
	return s
}
