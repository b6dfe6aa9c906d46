package access

import (
	"strings"
	"testing"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/rbac"
)

func TestARefusalTellsADemotionFromAPermissionNeverHeld(t *testing.T) {
	s := newSite(t)
	id := *s.ask(t, "ann", "gpu", "submit").ID
	for range 3 {
		s.Rate(t, "ann", "gpu", 0)
	}
	returns := s.User("ann").Demotion.Returns.Format("2006-01-02 15:04 UTC")
	demoted := ". Bad ratings have lowered the user's role from member to restricted. The role member returns at about " + returns +
		` if no new rating arrives. Run "troth whoami" to see the ratings, and ask the operator of a if they are wrong`
	const neverHeld = `. Bad ratings are not the cause. Run "troth whoami" to see what the role allows, and ask the operator of a if you need more`
	for _, c := range []struct{ user, service, action, ending string }{
		{"ann", "gpu", "submit", "has no permission to submit on gpu" + demoted},
		{"ann", "gpu", "destroy", "has no permission to destroy on gpu" + neverHeld},
		{"bob", "gpu", "destroy", "has no permission to destroy on gpu" + neverHeld},
		{"bob", "tape", "read", `no service "tape". Run "troth find" to list the services`},
	} {
		if g := s.ask(t, c.user, c.service, c.action); g.Allowed || !strings.HasSuffix(g.Reason, c.ending) {
			t.Errorf("%s asked to %s on %s, and got %q", c.user, c.action, c.service, g.Reason)
		}
	}

	// A service learns nothing of the user's record, neither from a decision nor from a revoked grant.
	if got := s.Gate.Evaluate("ann", rbac.Request{Service: "gpu", Action: "submit"}); got != "the user's role has no such permission" {
		t.Errorf("an application is told %q", got)
	}
	s.Live.Review()
	state := testkit.Must(s.Grants.Check(contract.Caller{Kind: contract.ServiceCaller, Name: "gpu"}, contract.GrantCheck{ID: id}))
	if !strings.HasPrefix(state.Reason, "the user's role has changed from member to restricted, and ") || !strings.HasSuffix(state.Reason, "has no permission to submit on gpu") {
		t.Errorf("the service is told %q", state.Reason)
	}
}
