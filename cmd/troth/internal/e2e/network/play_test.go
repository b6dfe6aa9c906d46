package network

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet"
)

const sitePolicy = `# A site's own names, with an anchor.
roles:
  - {name: staff, trust: [0.55, 0.9], includes: [probation], allow: &reading [{service: archive, actions: ["*"]}]}
  - {name: probation, trust: [0, 0.55], allow: *reading}
services: [{name: archive}]
guests: [{domain: "*", max_role: staff}]
`

// rehearsal is the output of "troth testnet play --json".
type rehearsal struct {
	testnet.Played
	Watch []struct{ Command, Shows string }
}

// rehearse plays every scenario on a testnet of the domains node1 to node5 with sitePolicy, and checks what each tells the operator to watch.
func rehearse(f federation, dir string) {
	play := func(scenario, domain string) rehearsal {
		f.Helper()
		return e2e.FromJSON[rehearsal](f, e2e.MustTroth(f, "testnet", "play", scenario, domain, "--dir", dir, "--json"))
	}
	gets := func(user, home, host string) {
		f.Helper()
		f.await(time.Minute, `^\{"allowed":true`, home, "grant", user, testnet.WebService+"@"+host, "read", "--json")
	}
	abuse := play("abuse", "node1")
	if story := strings.Join(abuse.Story, " "); !strings.Contains(story, "node3, where she has never been, and is refused") || len(abuse.Watch) == 0 {
		f.Errorf("the story is %q", story)
	}
	f.await(time.Minute, `(?s)role +probation.*far past its budget`, "node1", "user", "show", abuse.User)
	gets("bob", "node1", "node2")

	play("outage", "node3")
	f.await(time.Minute, `testnet-web@node3 .*down`, "node1", "find", "web")
	gets("alice", "node3", "node1")
	play("heal", "node3")
	f.await(time.Minute, `testnet-web@node3 .*\bup\b`, "node1", "find", "web")

	play("liar", "node5")
	f.await(time.Minute, `(?m)^node5 .*doubted\b`, "node4", "trust", "--matrix")
	f.await(time.Minute, "are set aside", "node4", "user", "show", "alice")
	f.await(time.Minute, "^No credible member distrusts node4", "node4", "trust", "node4")
	gets("alice", "node4", "node1")
	// The lie still stands. Only node4's own probes, which also move the trust as a host, may have yet to see that the outage is over.
	e2e.Check(f, e2e.Poll(time.Minute, func() error {
		if node3 := e2e.FromJSON[contract.Explanation](f, f.must("node4", "trust", "node3", "--json")); node3.AsHost < 0.6 || node3.AsHome < 0.6 {
			return fmt.Errorf("the lie has left node3 at %+v, and as a host at %+v", node3.Standing, *node3.Host)
		}
		return nil
	}))
	play("heal", "node5")
	f.await(time.Minute, `"doubted":false`, "node4", "trust", "node5", "--json")

	play("partition", "node2")
	f.await(time.Minute, `(?m)^unreachable +node2`, "node1", "alerts")
	f.await(time.Minute, `(?m)^isolated`, "node2", "alerts")
	gets("alice", "node2", "node2")
	play("heal", "node2")
	f.await(time.Minute, `the alert "unreachable" has closed`, "node1", "log", "--kind", "alert")
	gets("alice", "node2", "node3")
}

func writeSitePolicy(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "policy.yaml")
	e2e.Check(t, os.WriteFile(path, []byte(sitePolicy), 0o600))
	return path
}

func TestEveryScenarioInOneProcess(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	dir := filepath.Dir(e2e.StartTestnet(t, "--policy", writeSitePolicy(t), "--set", "mesh.unreachable_after=2s")[0].Dir)
	if got := e2e.FromJSON[contract.Policy](t, e2e.MustTroth(t, "policy", "show", "--json", "--dir", filepath.Join(dir, "node2"))); got.Text != sitePolicy {
		t.Errorf("before any scenario, the policy is %s", got.Text)
	}
	if _, err := e2e.Troth("testnet", "play", "abuse", "node9", "--dir", dir); !strings.Contains(fmt.Sprint(err), `has no domain "node9"`) {
		t.Errorf("got %v", err)
	}
	rehearse(federation{T: t, in: func(node string, args ...string) (string, error) {
		return e2e.Troth(append(args, "--dir", filepath.Join(dir, node))...)
	}}, dir)
}

func TestEveryScenarioInContainers(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	e2e.Need(t, "docker", "info")
	e2e.Need(t, "sh", "-c", "docker-compose version || docker compose version")
	ratings, file := "time,source,target,score\n", filepath.Join(t.TempDir(), "ratings.csv")
	for _, name := range testnet.Names(5) {
		ratings += fmt.Sprintf("1700000000,%s,elsewhere,0.8\n", name)
	}
	e2e.Check(t, os.WriteFile(file, []byte(ratings), 0o600))
	c := &containers{T: t, Compose: testnet.Compose{Dir: filepath.Join(t.TempDir(), fmt.Sprint("trothtest", e2e.FreePort()))}, ids: map[string]string{}}
	first := e2e.FreePorts(5)
	t.Cleanup(func() { e2e.MustTroth(t, "testnet", "down", "--dir", c.Dir) })
	up := e2e.MustTroth(t, "testnet", "up", "--docker", "--json", "--ratings", file, "--policy", writeSitePolicy(t), "--dir", c.Dir, "--port", fmt.Sprint(first), "--set", "mesh.unreachable_after=2s")
	for _, n := range e2e.FromJSON[e2e.TestnetNodes](t, up).Nodes {
		c.ids[n.Domain] = c.compose("ps", "-q", n.Container)
	}
	f := federation{T: t, in: func(node string, args ...string) (string, error) { return c.in(node, "", args...) }}
	f.await(time.Minute, "reported by 4 other domains", "node1", "trust", "elsewhere")
	rehearse(f, c.Dir)
}

func TestWatchingPrintsEachChangeOnce(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	p := e2e.MustStart(t, filepath.Join(t.TempDir(), "a"))
	watch := exec.Command(e2e.Binary(), "trust", "--watch", "--json", "--dir", p.Dir)
	out, err := watch.StdoutPipe()
	e2e.Check(t, err, watch.Start())
	giveUp := time.AfterFunc(time.Minute, func() { _ = watch.Process.Kill() })
	defer giveUp.Stop()
	lines := bufio.NewScanner(out)
	for domains := range 3 {
		if !lines.Scan() || len(e2e.FromJSON[contract.View](t, lines.Text()).Domains) != domains {
			t.Fatalf("with %d domains, got %q", domains, lines.Text())
		}
		if domains == 1 { // it waits through a restart
			p.Kill()
			p = e2e.MustStart(t, p.Dir)
		}
		e2e.Check(t, e2e.Second(p.Rate(t.Context(), contract.Ratings{Ratings: []contract.Rating{{Time: time.Now(), Source: "a", Target: fmt.Sprint("d", domains), Score: 1}}})))
	}
	e2e.Check(t, watch.Process.Signal(os.Interrupt), watch.Wait())
}
