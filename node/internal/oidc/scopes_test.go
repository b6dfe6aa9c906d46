package oidc

import (
	"fmt"
	"strings"
	"testing"

	"github.com/troth-node/troth/config"
)

func TestScopesThatMayNotReleaseTheClaimAreInDoubt(t *testing.T) {
	for _, c := range []struct{ claim, asked, offered, want string }{
		{"email", "openid offline_access", "", "add email to"},
		{"preferred_username", "openid email", "", "add profile to"},
		{"eduperson_principal_name", "openid", "openid eduperson_principal_name", "add eduperson_principal_name to"},
		{"email", "openid email offline_access", "openid email profile", "take offline_access out"},
		{"email", "openid email grid", "openid email", ""},
		{"sub", "openid offline_access", "", ""},
	} {
		doubts := scopeDoubts(config.OIDC{ClientID: "troth", Claim: c.claim, Scopes: c.asked}, strings.Fields(c.offered))
		if (doubts == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(doubts), c.want) {
			t.Errorf("%v gives %v", c, doubts)
		}
	}
	if doubts := scopeDoubts(config.OIDC{Claim: "email"}, nil); doubts != nil {
		t.Errorf("without a client, no scopes are asked for, and yet: %v", doubts)
	}
}
