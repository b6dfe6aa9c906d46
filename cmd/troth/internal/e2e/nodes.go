package e2e

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
)

// Federate has one node invite the others, and has them join.
func Federate(t testing.TB, inviter *Process, joiners ...*Process) {
	t.Helper()
	for _, joiner := range joiners {
		invitation, err := inviter.Invite(t.Context(), contract.InviteRequest{Domain: filepath.Base(joiner.Dir)})
		Check(t, err)
		_, err = joiner.Join(t.Context(), invitation.Token)
		Check(t, err)
	}
}

// AddUser adds a user with the role member.
func AddUser(t testing.TB, p *Process, name string) {
	t.Helper()
	_, err := p.AddUser(t.Context(), contract.NewUser{Name: name, Role: "member"})
	Check(t, err)
}

// Fetch makes a GET request without a token.
func Fetch(t testing.TB, url string) (status int, body string) {
	t.Helper()
	response, err := http.Get(url)
	Check(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	Check(t, err)
	return response.StatusCode, string(text)
}

// AwaitEmptyOutbox waits until a node has delivered all its notices to other domains.
func AwaitEmptyOutbox(t *testing.T, p *Process) {
	t.Helper()
	Check(t, Poll(150*time.Second, func() error { // after two minutes, an alert says why
		status, err := p.Status(t.Context())
		if err == nil && status.Outbox > 0 {
			err = fmt.Errorf("%d notices wait in %s", status.Outbox, p.Dir)
		}
		return err
	}))
}

// ClosedPort is the setting that makes a node seem to be behind a firewall.
const ClosedPort = "mesh.announce=/ip4/127.0.0.1/tcp/1"

// StartFirewalled starts a federation in which node1 and node2 can be dialled, and node3 and node4 cannot.
func StartFirewalled(t testing.TB, listen string) map[string]*Process {
	nodes, dir := map[string]*Process{}, t.TempDir()
	for i, name := range []string{"node1", "node2", "node3", "node4"} {
		args := []string{"--listen", listen}
		if i >= 2 {
			args = append(args, "--set", ClosedPort)
		}
		if nodes[name] = MustStart(t, filepath.Join(dir, name), args...); i > 0 {
			Federate(t, nodes["node1"], nodes[name])
		}
	}
	return nodes
}

// StartTestnet runs "troth testnet up" until the test ends.
func StartTestnet(t *testing.T, args ...string) []TestnetNode {
	t.Helper()
	dir := t.TempDir()
	cmd := exec.Command(Binary(), append([]string{"testnet", "up", "--json", "--dir", dir}, args...)...)
	out, err := cmd.StdoutPipe()
	Check(t, err, cmd.Start())
	t.Cleanup(func() {
		Check(t, cmd.Process.Signal(os.Interrupt), cmd.Wait())
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("the testnet left %v", left)
		}
	})
	line, err := bufio.NewReader(out).ReadString('\n')
	Check(t, err)
	return FromJSON[TestnetNodes](t, line).Nodes
}

// SameView reports whether two trust views agree, apart from rounding.
func SameView(a, b contract.View) bool {
	same := func(x, y *float64) bool { return x == y || x != nil && y != nil && math.Abs(*x-*y) <= 1e-9 }
	return a.Domain == b.Domain && slices.EqualFunc(a.Domains, b.Domains, func(x, y contract.Standing) bool {
		return x.Domain == y.Domain && x.Dealings == y.Dealings && x.Disputed == y.Disputed && same(&x.Trust, &y.Trust) &&
			same(x.Direct, y.Direct) && same(x.Reputation, y.Reputation) && same(x.Credibility, y.Credibility)
	})
}

// TestnetNodes is the output of "troth testnet up --json".
type TestnetNodes struct{ Nodes []TestnetNode }

// TestnetNode is one node of a testnet. Link signs a browser in to the node's page.
type TestnetNode struct{ Domain, Dir, URL, Container, Link string }
