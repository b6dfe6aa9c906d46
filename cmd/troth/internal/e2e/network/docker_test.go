package network

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet"
)

// containers is a testnet in Docker, and all the ratings given in it.
type containers struct {
	*testing.T
	testnet.Compose
	ids     map[string]string
	ratings string
}

func (c *containers) docker(args ...string) string {
	c.Helper()
	out, err := e2e.Output(exec.Command("docker", args...), "")
	e2e.Check(c, err)
	return out
}

func (c *containers) compose(args ...string) string {
	c.Helper()
	cmd, err := c.Command(c.Context(), args...)
	e2e.Check(c, err)
	out, err := e2e.Output(cmd, "")
	e2e.Check(c, err)
	return out
}

func (c *containers) in(name, input string, args ...string) (string, error) {
	return e2e.Output(exec.Command("docker", append([]string{"exec", "-i", c.ids[name], "troth"}, args...)...), input)
}

// rateEverywhere has each node rate all others, and give a local grant.
func (c *containers) rateEverywhere(round int) {
	c.Helper()
	for i, source := range testnet.Names(5) {
		rows := "time,source,target,score\n"
		for j, target := range testnet.Names(5) {
			if i != j {
				rows += fmt.Sprintf("%d,%s,%s,0.%d\n", time.Now().Unix(), source, target, (3*i+5*j+round)%10)
			}
		}
		c.ratings += rows
		e2e.Check(c, e2e.Poll(30*time.Second, func() error {
			_, err := c.in(source, rows, "ingest", "-")
			return err
		}))
		_, err := c.in(source, "", "grant", "ann", "gpu", "submit")
		e2e.Check(c, err)
	}
}

// differs returns an error unless every node's view is the one that all the ratings give.
func (c *containers) differs() error {
	for _, name := range testnet.Names(5) {
		want, err := e2e.Output(exec.Command(e2e.Binary(), "replay", "-", "--json", "--as", name, "--set", "trust.rho=0"), c.ratings)
		e2e.Check(c, err)
		if got, err := c.in(name, "", "trust", "--json"); err != nil || !e2e.SameView(e2e.FromJSON[contract.View](c, got), e2e.FromJSON[contract.View](c, want)) {
			return fmt.Errorf("%s has\n%s\nand not\n%s (%w)", name, got, want, err)
		}
	}
	return nil
}

func (c *containers) converge(after string) {
	c.Helper()
	start := time.Now()
	e2e.Check(c, e2e.Poll(30*time.Second, c.differs))
	c.Logf("the views were whole %s after %s", time.Since(start).Round(100*time.Millisecond), after)
}

func TestFiveContainersConvergeAfterAPartitionARestartAndAMove(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	e2e.Need(t, "docker", "info")
	e2e.Need(t, "sh", "-c", "docker-compose version || docker compose version")
	project := fmt.Sprint("trothtest", e2e.FreePort())
	c := &containers{T: t, Compose: testnet.Compose{Dir: filepath.Join(t.TempDir(), project)}, ids: map[string]string{}}
	first := e2e.FreePorts(5)
	t.Cleanup(func() {
		_, err := e2e.Troth("testnet", "down", "--dir", c.Dir)
		_ = exec.Command("docker", "network", "rm", project+"_island").Run() // it may not have been made
		e2e.Check(t, err)
	})
	e2e.MustTroth(t, "testnet", "up", "--docker", "--dir", c.Dir, "--port", fmt.Sprint(first), "--set", "trust.rho=0")
	for _, name := range testnet.Names(5) {
		c.ids[name] = c.compose("ps", "-q", name)
		_, err := c.in(name, "", "user", "add", "ann", "--role", "member")
		e2e.Check(t, err)
	}
	if got := c.docker("inspect", "-f", "{{.Config.User}} {{.HostConfig.PortBindings}}", c.ids["node1"]); !regexp.MustCompile(`^65532:65532 map\[7401/tcp:\[.*127.0.0.1`).MatchString(got) {
		t.Errorf("the container runs as %s", got)
	}

	mainland, island := project+"_default", project+"_island"
	move := func(name, from, to string) {
		c.docker("network", "disconnect", from, c.ids[name])
		c.docker("network", "connect", "--alias", name, to, c.ids[name])
	}
	c.docker("network", "create", island)
	move("node1", mainland, island)
	move("node2", mainland, island)
	c.rateEverywhere(1)
	e2e.Check(t, e2e.Poll(time.Minute, func() error { // each side hears itself, and only itself
		for name, want := range map[string][]string{"node1": {"node2"}, "node3": {"node4"}} {
			out, err := c.in(name, "", "trust", "node5", "--json")
			if terms := e2e.FromJSON[contract.Explanation](t, out).Terms; err != nil || !slices.EqualFunc(terms, want, func(t contract.Term, name string) bool { return t.Domain == name }) {
				return fmt.Errorf("%s hears %+v (%w)", name, terms, err)
			}
		}
		return nil
	}))
	move("node1", island, mainland)
	move("node2", island, mainland)
	c.converge("the partition healed")

	for _, name := range testnet.Names(5) {
		c.docker("restart", c.ids[name])
	}
	c.rateEverywhere(2)
	c.converge("a rolling restart")

	// Docker hands out the lowest free address, so two nodes that come back in the other order swap theirs.
	address := func(name string) string {
		return c.docker("inspect", "-f", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", c.ids[name])
	}
	order := []string{"node3", "node4"}
	slices.SortFunc(order, func(a, b string) int { return strings.Compare(address(b), address(a)) })
	before := address(order[0])
	c.docker("kill", c.ids[order[0]], c.ids[order[1]])
	c.docker("start", c.ids[order[0]])
	c.docker("start", c.ids[order[1]])
	if address(order[0]) == before {
		t.Fatalf("%s came back on the same address", order[0])
	}
	c.rateEverywhere(3)
	c.converge("two containers changed address")
}
