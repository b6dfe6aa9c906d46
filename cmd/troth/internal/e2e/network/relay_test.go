package network

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet"
)

// federation is some running nodes, wherever they are.
type federation struct {
	*testing.T
	in   func(node string, args ...string) (string, error)
	kill func(node string)
}

func (f federation) must(node string, args ...string) string {
	f.Helper()
	out, err := f.in(node, args...)
	e2e.Check(f, err)
	return out
}

func (f federation) await(limit time.Duration, want, node string, args ...string) string {
	f.Helper()
	var out string
	e2e.Check(f, e2e.Poll(limit, func() (err error) {
		if out, err = f.in(node, args...); !regexp.MustCompile(want).MatchString(fmt.Sprint(out, err)) {
			return fmt.Errorf("%s at %s has no %q in: %s%w", args, node, want, out, err)
		}
		return nil
	}))
	return out
}

// deal has a new user of node3 use node4. Both sides rate, and the user is suspended.
func (f federation) deal(user string) (grantedAfter time.Duration) {
	f.Helper()
	start := time.Now()
	f.must("node3", "user", "add", user, "--role", "member")
	id := *e2e.FromJSON[contract.Grant](f, f.await(time.Minute, `^\{"allowed":true`, "node3", "grant", user, "data@node4", "read", "--json")).ID
	grantedAfter = time.Since(start)
	f.must("node4", "feedback", id, "--by", "service", "--score", "0.9")
	f.must("node3", "feedback", id, "--by", "user", "--score", "0.9")
	f.await(time.Minute, `"dealings":1,`, "node3", "user", "show", user, "--json")
	f.must("node3", "user", "suspend", user)
	f.await(time.Minute, "suspended", "node4", "check", id)
	return grantedAfter
}

// testRelaying takes a federation in which node1 and node2 can be dialled, and node3 and node4 cannot.
func (f federation) testRelaying() {
	for _, node := range []string{"node3", "node4"} {
		f.await(time.Minute, "others cannot connect to this node; it is relayed by node1, node2", node, "status")
		f.await(time.Minute, `(?s)"relays":\["node1","node2"\]\}\]`, node, "domain", "list", "--json")
	}
	f.await(time.Minute, `(?s)others can connect to this node.*this node relays connections for`, "node1", "status")
	f.deal("ann")
	f.await(time.Minute, "data@node4", "node3", "find", "storage")
	f.await(time.Minute, `(?s)node4 answers through the relay at node[12].*ok +reach`, "node3", "doctor")
	if in := e2e.FromJSON[contract.Invitation](f, f.must("node3", "invite", "x", "--json")); !strings.Contains(in.Warning, "cannot connect to this node") {
		f.Errorf("an invitation that no one can redeem has the warning %q", in.Warning)
	}

	// Some ratings are on their way when the relay dies, and some follow.
	const ratings = 10
	f.must("node3", "user", "add", "cy", "--role", "member")
	var ids []string
	for range ratings {
		ids = append(ids, *e2e.FromJSON[contract.Grant](f, f.must("node3", "grant", "cy", "data@node4", "read", "--json")).ID)
	}
	relay := regexp.MustCompile(`node4 .* through (node\d)`).FindStringSubmatch(f.await(time.Minute, `node4 .* through`, "node3", "domain", "list"))[1]
	var rating sync.WaitGroup
	for _, id := range ids {
		rating.Go(func() {
			if _, err := f.in("node4", "feedback", id, "--by", "service", "--score", "1"); err != nil {
				f.Error(err)
			}
		})
	}
	f.kill(relay)
	killed := time.Now()
	granted := f.deal("bob")
	rating.Wait()
	for _, node := range []string{"node3", "node4"} {
		f.await(time.Minute, `"outbox":0`, node, "status", "--json")
	}
	f.Logf("after %s was killed, a grant took %s, and all was delivered in %s", relay, granted.Round(time.Millisecond), time.Since(killed).Round(time.Millisecond))
	for _, node := range []string{"node3", "node4"} {
		if log := e2e.FromJSON[contract.Log](f, f.must(node, "log", "--kind", "rating", "--json")); len(log.Entries) != ratings+4 {
			f.Errorf("%s has %d ratings", node, len(log.Entries))
		}
	}
}

func TestMembersRelayOnLoopback(t *testing.T) {
	e2e.Long(t)
	// Over QUIC, as across a network, a relay that is killed leaves a connection that looks alive.
	for name, listen := range map[string]string{"tcp": "/ip4/127.0.0.1/tcp/0", "quic": "/ip4/127.0.0.1/udp/0/quic-v1"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onLoopback(t, e2e.StartFirewalled(t, listen)).testRelaying()
		})
	}
}

func TestAFirewalledNodeThatLeavesTellsItsRelaysLast(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	nodes := e2e.StartFirewalled(t, "/ip4/127.0.0.1/tcp/0")
	f := onLoopback(t, nodes)
	f.await(time.Minute, `(?s)"relays":\["node1","node2"\]\}\]`, "node3", "domain", "list", "--json")
	f.must("node3", "user", "add", "ann", "--role", "member")
	id := *e2e.FromJSON[contract.Grant](f, f.await(time.Minute, `^\{"allowed":true`, "node3", "grant", "ann", "data@node4", "read", "--json")).ID
	f.await(time.Minute, `"told":\[.*\],"waiting":\[\]|nothing to leave`, "node3", "leave", "--json")
	for _, node := range []string{"node1", "node2", "node4"} {
		f.await(time.Minute, "node3 has left", node, "log", "--kind", "admin")
	}
	f.await(time.Minute, "at node3, node4 is not a member", "node4", "check", id)
}

func TestANodeThatHasLostAllItsMembersDoesNotSayThatTheyCanDialIt(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	dir := t.TempDir()
	nodes := map[string]*e2e.Process{"a": e2e.MustStart(t, filepath.Join(dir, "a")), "b": e2e.MustStart(t, filepath.Join(dir, "b"))}
	e2e.Federate(t, nodes["a"], nodes["b"])
	f := onLoopback(t, nodes)
	f.await(time.Minute, "others can connect to this node", "a", "doctor")
	f.kill("b")
	if out := f.await(time.Minute, "b is unreachable", "a", "doctor"); strings.Contains(out, "ok    reach") || !strings.Contains(out, "cut off") {
		t.Errorf("doctor says:\n%s", out)
	}
}

func onLoopback(t *testing.T, nodes map[string]*e2e.Process) federation {
	return federation{
		T: t, kill: func(node string) { nodes[node].Kill() },
		in: func(node string, args ...string) (string, error) {
			return e2e.Output(exec.Command(e2e.Binary(), append(args, "--dir", nodes[node].Dir)...), "")
		},
	}
}

func TestMembersRelayBetweenContainersOnSeparateNetworks(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	e2e.Need(t, "docker", "info")
	e2e.Need(t, "sh", "-c", "docker-compose version || docker compose version")
	c := &containers{T: t, Compose: testnet.Compose{Dir: filepath.Join(t.TempDir(), fmt.Sprint("trothtest", e2e.FreePort()))}, ids: map[string]string{}}
	first := e2e.FreePorts(4)
	t.Cleanup(func() { e2e.MustTroth(t, "testnet", "down", "--dir", c.Dir) })
	e2e.MustTroth(t, "testnet", "up", "--docker", "--nodes", "4", "--firewalled", "2", "--dir", c.Dir, "--port", fmt.Sprint(first))
	for _, name := range testnet.Names(4) {
		c.ids[name] = c.compose("ps", "-q", name)
	}
	const networks = "{{range $name, $_ := .NetworkSettings.Networks}}{{$name}} {{end}}"
	if a, b := c.docker("inspect", "-f", networks, c.ids["node3"]), c.docker("inspect", "-f", networks, c.ids["node4"]); a == b || strings.Contains(a+b, " ") {
		t.Fatalf("node3 is on %s, and node4 on %s", a, b)
	}
	federation{
		T: t, kill: func(node string) { c.docker("kill", c.ids[node]) },
		in: func(node string, args ...string) (string, error) { return c.in(node, "", args...) },
	}.testRelaying()
}
