package oidc

import (
	"fmt"
	"slices"
	"strings"

	"github.com/troth-node/troth/config"
)

// claimsOfScope holds the claims that could name a user, by the scope that asks for them (OpenID Connect Core, section 5.4).
var claimsOfScope = map[string][]string{
	"email":   {"email"},
	"phone":   {"phone_number"},
	"profile": {"name", "family_name", "given_name", "middle_name", "nickname", "preferred_username", "profile", "website"},
}

// scopeFor returns the scope without which a provider may withhold a claim, or "".
// Beyond the standard claims, providers such as INDIGO IAM offer a scope with the claim's own name.
func scopeFor(claim string, offered []string) string {
	for scope, claims := range claimsOfScope {
		if slices.Contains(claims, claim) {
			return scope
		}
	}
	if claim != "sub" && slices.Contains(offered, claim) {
		return claim
	}
	return ""
}

// A Doubt is a setting that may keep users from signing in, though some providers accept it.
type Doubt struct{ Detail, Remedy string }

// scopeDoubts compares the scopes that "troth login" asks for with the claim and with those that the provider offers.
func scopeDoubts(settings config.OIDC, offered []string) (doubts []Doubt) {
	if settings.ClientID == "" {
		return nil
	}
	asked := strings.Fields(settings.Scopes)
	if scope := scopeFor(settings.Claim, offered); scope != "" && !slices.Contains(asked, scope) {
		doubts = append(doubts, Doubt{
			Detail: fmt.Sprintf("oidc.claim is %q, which most providers release only with the scope %q, and oidc.scopes lacks it", settings.Claim, scope),
			Remedy: fmt.Sprintf("add %s to oidc.scopes", scope),
		})
	}
	// A provider need not list all its scopes, but it should list the standard ones that it has.
	for _, scope := range asked {
		if standard := scope == "offline_access" || claimsOfScope[scope] != nil; standard && len(offered) > 1 && !slices.Contains(offered, scope) {
			doubts = append(doubts, Doubt{
				Detail: fmt.Sprintf("the provider does not list the scope %q, and may refuse a login that asks for it", scope),
				Remedy: fmt.Sprintf(`if "troth login" fails, take %s out of oidc.scopes or have the provider allow it`, scope),
			})
		}
	}
	return doubts
}
