package main

import (
	"bufio"
	"math"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/node/contract"
)

// startTestnet runs "troth testnet up" until the test ends.
func startTestnet(t *testing.T, args ...string) []testnetNode {
	t.Helper()
	dir := t.TempDir()
	cmd := exec.Command(binary, append([]string{"testnet", "up", "--json", "--dir", dir}, args...)...)
	out, err := cmd.StdoutPipe()
	check(t, err, cmd.Start())
	t.Cleanup(func() {
		check(t, cmd.Process.Signal(os.Interrupt), cmd.Wait())
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("the testnet left %v", left)
		}
	})
	line, err := bufio.NewReader(out).ReadString('\n')
	check(t, err)
	return fromJSON[testnetNodes](t, line).Nodes
}

func sameView(a, b contract.View) bool {
	same := func(x, y *float64) bool { return x == y || x != nil && y != nil && math.Abs(*x-*y) <= 1e-9 }
	return a.Domain == b.Domain && slices.EqualFunc(a.Domains, b.Domains, func(x, y contract.Standing) bool {
		return x.Domain == y.Domain && x.Dealings == y.Dealings && x.Disputed == y.Disputed && same(&x.Trust, &y.Trust) &&
			same(x.Direct, y.Direct) && same(x.Reputation, y.Reputation) && same(x.Credibility, y.Credibility)
	})
}

func TestATestnetOfRealRatingsEqualsTheirReplay(t *testing.T) {
	t.Parallel()
	file := sharedData(t, "ratings/bitcoinotc.csv")
	options := strings.Fields("--columns source,target,score,time --scale=-10:10 --top 20 --set trust.profile=paper --set trust.window=7300d --set trust.rho=0")
	nodes := startTestnet(t, append(options, "--ratings", file)...)
	if len(nodes) != 20 {
		t.Fatalf("%d nodes", len(nodes))
	}
	for _, n := range nodes {
		live := mustTroth(t, "trust", "--json", "--dir", n.Dir)
		replayed := mustTroth(t, append([]string{"replay", file, "--json", "--as", n.Domain}, options...)...)
		if view := fromJSON[contract.View](t, live); len(view.Domains) != 19 || !sameView(view, fromJSON[contract.View](t, replayed)) {
			t.Errorf("the node says\n%sand the replay\n%s", live, replayed)
		}
	}
}
