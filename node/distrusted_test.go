package node_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

// One mediocre rating takes the paper's trust to 0.3, only because there is so little to go on.
func TestOneMediocreRatingIsNoDistrustButSeveralBadOnesAre(t *testing.T) {
	t.Parallel()
	nodes := federate(t, "home", "host")
	home, host := nodes[0], nodes[1]
	rate := func(user string, score float64) {
		g := home.visit(t, user, host, "gpu")
		testkit.Must(home.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *g.ID, By: contract.UserCaller, Score: &score}))
	}
	rate("ann", 0.4)
	testkit.Eventually(t, "the host has heard the report", func() bool {
		return len(testkit.Must(host.Trust.OwnStanding(t.Context(), contract.OwnQuery{})).Opinions) == 1
	})
	if alert := host.alert("distrusted"); alert != "" {
		t.Errorf("after one rating of 0.4, the alert is %q", alert)
	}
	for i := range 3 {
		rate(fmt.Sprint("user", i), 0.1)
	}
	testkit.Eventually(t, "the host is told", func() bool { return strings.Contains(host.alert("distrusted"), "the service gpu") })
}
