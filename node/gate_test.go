package node_test

import (
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

func TestATokenThatHasPassedIsStoppedOnTheVeryNextRequest(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a")
	n.enrol("ann")
	policy := n.Policy.Describe().Text + "routes: [{path: /*, service: data, action: read}]\n"
	for what, change := range map[string]func(contract.Grant){
		"an ended grant": func(g contract.Grant) { testkit.Must(n.Grants.Revoke(testkit.Operator, contract.ByID{ID: *g.ID})) },
		"a dropped key":  func(contract.Grant) { testkit.Must(n.Rotate(contract.Rotation{Key: "grant", DropOld: true})) },
		"a changed policy": func(contract.Grant) {
			testkit.Must(n.Policy.Apply(contract.PolicyChange{Text: strings.Replace(policy, "actions: [read]", "actions: [list]", 1)}))
		},
		"an expired token of a renewed grant": func(g contract.Grant) {
			n.clock.Pass(time.Hour)
			n.renew(t, g)
		},
	} {
		testkit.Must(n.Policy.Apply(contract.PolicyChange{Text: policy}))
		g := n.request(t, contract.GrantRequest{Service: "data", Action: "read", RenewFor: 86400})
		pass := func() error {
			_, err := n.Gate.Pass(node.Passage{Host: "data.example.org", Method: "GET", Target: "/x", Token: *g.Token})
			return err
		}
		testkit.Check(t, pass(), pass())
		if change(g); pass() == nil {
			t.Errorf("%s lets the request through", what)
		}
	}
}
