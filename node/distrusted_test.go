package node_test

import (
	"fmt"
	"slices"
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
	for i := range 24 {
		rate(fmt.Sprint("user", i), 0.1)
	}
	rate("bob", 1)
	home.awaitDelivery(t)
	testkit.Eventually(t, "the host is told", func() bool { return strings.Contains(host.alert("distrusted"), "the service gpu") })
	// There are more bad ratings than are listed, and all of them count.
	own := testkit.Must(host.Trust.OwnStanding(t.Context(), contract.OwnQuery{}))
	if !strings.Contains(own.Verdict, "the service gpu (25)") || len(own.Ratings) != 21 {
		t.Errorf("the verdict is %q, beside %d ratings", own.Verdict, len(own.Ratings))
	}
}

// A domain whose own meter is broken doubts every member, and must still hear that they distrust it. One liar does not raise the alert.
func TestADomainThatDoubtsEveryoneIsStillToldThatItIsDistrusted(t *testing.T) {
	t.Parallel()
	names := []string{"broken", "a", "b", "c"}
	nodes := federate(t, names...)
	for i, n := range nodes {
		for j, target := range names {
			score := 1.0
			if i == 0 || j == 0 {
				score = 0
			}
			for k := 0; k < 10 && i != j; k++ {
				n.rate(target, score)
			}
		}
	}
	hearsAll := func(n testNode, doubted int) {
		testkit.Eventually(t, "all ratings have been heard and judged", func() bool {
			opinions := testkit.Must(n.Trust.OwnStanding(t.Context(), contract.OwnQuery{})).Opinions
			complete := slices.DeleteFunc(opinions, func(o contract.Opinion) bool { return o.Dealings < 10 })
			return len(complete) == 3 && len(slices.DeleteFunc(complete, func(o contract.Opinion) bool { return !o.Doubted })) == doubted
		})
	}
	hearsAll(nodes[0], 3)
	hearsAll(nodes[1], 1)
	if broken, honest := nodes[0].alert("distrusted"), nodes[1].alert("distrusted"); broken == "" || honest != "" {
		t.Errorf("the broken domain has the alert %q, and an honest one %q", broken, honest)
	}
}
