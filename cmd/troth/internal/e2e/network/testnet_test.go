package network

import (
	"strings"
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

func TestATestnetOfRealRatingsEqualsTheirReplay(t *testing.T) {
	t.Parallel()
	file := e2e.SharedData(t, "ratings/bitcoinotc.csv")
	options := strings.Fields("--columns source,target,score,time --scale=-10:10 --top 20 --set trust.profile=paper --set trust.window=7300d --set trust.rho=0")
	nodes := e2e.StartTestnet(t, append(options, "--ratings", file)...)
	if len(nodes) != 20 {
		t.Fatalf("%d nodes", len(nodes))
	}
	for _, n := range nodes {
		live := e2e.MustTroth(t, "trust", "--json", "--dir", n.Dir)
		replayed := e2e.MustTroth(t, append([]string{"replay", file, "--json", "--as", n.Domain}, options...)...)
		if view := e2e.FromJSON[contract.View](t, live); len(view.Domains) != 19 || !e2e.SameView(view, e2e.FromJSON[contract.View](t, replayed)) {
			t.Errorf("the node says\n%sand the replay\n%s", live, replayed)
		}
	}
}
