package durability

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet"
)

var soakKills, soakSeed = flag.Int("kills", 16, "how many nodes the soak kills"), flag.Uint64("seed", 1, "the seed of the soak")

// The last two of the five nodes are firewalled. One of them is restored from backups, and so keeps its key. Two nodes have a small disk each,
// because a ledger's reserve is for one ledger: two that share a full disk can both start to compact, and then exhaust it.
const restoredNode = "node4"

var firewalledNodes, nodesOnSmallDisk = []string{"node4", "node5"}, []string{"node2", "node5"}

const soakPolicy = `roles: [{name: member, trust: [0, 1], allow: [{service: data, actions: [read]}]}]
services: [{name: data, kind: storage, weight: 1, budget: {bytes: 1GB, per: 1d}}]
guests: [{domain: "*", max_role: member}]
`

// soak is five processes, and all that they have acknowledged.
type soak struct {
	*testing.T
	names    []string
	nodes    map[string]*e2e.Process
	clients  map[string]*client.Client // the ports outlast a restart
	diskFull atomic.Bool
	ticks    atomic.Int64
	// backedUp is the tick before the backup that is to be restored next, or 0. losses are the spans that restores have undone.
	backedUp int64
	losses   []step
	events   map[string]int

	mu       sync.Mutex
	dealings []*dealing
}

func (s *soak) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.dealings)
}

func (s *soak) restart(name string) {
	var err error
	s.nodes[name], err = e2e.Program(e2e.Binary()).Start(s.nodes[name].Dir)
	e2e.Check(s, err)
}

// disturb does one thing to one node, and returns what that was.
func (s *soak) disturb(random *rand.Rand) string {
	name := s.names[random.IntN(len(s.names))]
	p, later := s.nodes[name], time.Duration(random.IntN(500))*time.Millisecond
	switch what := random.IntN(16); {
	case what == 0:
		e2e.Check(s, p.Cmd.Process.Signal(syscall.SIGSTOP))
		time.AfterFunc(later, func() { _ = p.Cmd.Process.Signal(syscall.SIGCONT) }) // it may have been killed
		return "pauses"
	case what == 1 && !s.diskFull.Load(): // a node that cannot flush says so as it stops
		e2e.Check(s, p.End(syscall.SIGTERM))
		s.restart(name)
		return "stops"
	case what == 2 && name != restoredNode && s.events["rotations"] < 60: // members follow 64 by themselves
		go func() { _, _ = p.Rotate(s.Context(), contract.Rotation{}) }() // a kill may cut it short
		return "rotations"
	case what == 3 && !s.diskFull.Load():
		return s.fillDisk(2 * later)
	case what == 4:
		return s.backUpOrRestore()
	}
	p.Kill()
	s.restart(name)
	return "kills"
}

// fillDisk fills both small disks into their ledgers' reserve, for a time.
func (s *soak) fillDisk(span time.Duration) string {
	var fillers []string
	for _, name := range nodesOnSmallDisk {
		status, err := s.clients[name].Status(s.Context())
		filler := s.nodes[name].Dir + ".filler"
		e2e.Check(s, err, os.WriteFile(filler, make([]byte, status.DiskRoom+2<<20), 0o600))
		fillers = append(fillers, filler)
	}
	s.diskFull.Store(true)
	time.AfterFunc(span, func() {
		s.diskFull.Store(slices.ContainsFunc(fillers, func(filler string) bool { return os.Remove(filler) != nil }))
	})
	return "full disks"
}

// backUpOrRestore does the two in turns, so that some work and some kills lie between them.
func (s *soak) backUpOrRestore() string {
	p := s.nodes[restoredNode]
	if s.backedUp == 0 {
		s.backedUp = s.ticks.Add(1)
		e2e.MustTroth(s, "backup", p.Dir+".backup", "--dir", p.Dir)
		return "backups"
	}
	p.Kill()
	s.losses, s.backedUp = append(s.losses, step{node: restoredNode, from: s.backedUp, to: s.ticks.Add(1)}), 0
	e2e.Check(s, os.RemoveAll(p.Dir))
	e2e.MustTroth(s, "restore", p.Dir+".backup", "--dir", p.Dir)
	s.restart(restoredNode)
	return "restores"
}

func newSoak(t *testing.T) *soak {
	s := &soak{T: t, names: testnet.Names(5), nodes: map[string]*e2e.Process{}, clients: map[string]*client.Client{}, events: map[string]int{}}
	usual, smallDisks := t.TempDir(), map[string]string{}
	for _, name := range nodesOnSmallDisk {
		smallDisks[name] = t.TempDir()
		e2e.Need(t, "mount", "-t", "tmpfs", "-o", "size=128m", "tmpfs", smallDisks[name])
		t.Cleanup(func() { e2e.Check(t, exec.Command("umount", smallDisks[name]).Run()) })
	}
	t.Cleanup(func() {
		for name, p := range s.nodes {
			if t.Failed() {
				status, _ := e2e.Troth("status", "--dir", p.Dir)
				doctor, _ := e2e.Troth("doctor", "--dir", p.Dir)
				alerts, _ := e2e.Troth("alerts", "--dir", p.Dir)
				t.Logf("%s has:\n%s%s%s", name, status, doctor, alerts)
			}
		}
		for _, p := range s.nodes {
			p.Kill()
		}
	})
	for i, name := range s.names {
		dir, args := cmp.Or(smallDisks[name], usual), []string{"--set", "trust.rho=0", "--set", "grants.ttl=1d", "--set", "mesh.catch_up=2s"}
		if slices.Contains(firewalledNodes, name) {
			args = append(args, "--set", e2e.ClosedPort)
		}
		p, err := e2e.Program(e2e.Binary()).Start(filepath.Join(dir, name), args...)
		e2e.Check(t, err)
		s.nodes[name], s.clients[name] = p, p.Client
		e2e.Check(t, e2e.Second(p.ApplyPolicy(t.Context(), contract.PolicyChange{Text: soakPolicy})))
		if e2e.AddUser(t, p, "ann"); i > 0 {
			e2e.Federate(t, s.nodes["node1"], p)
		}
	}
	return s
}

// work finishes each dealing some others after it has begun it, so that dealings reach across backups.
func (s *soak) work(ctx context.Context, random *rand.Rand) {
	const underWay = 20
	var begun []*dealing
	tick := time.NewTicker(40 * time.Millisecond)
	defer tick.Stop()
	for ; ctx.Err() == nil; <-tick.C {
		if d := s.begin(random); d != nil {
			begun = append(begun, d)
		}
		if len(begun) > underWay {
			s.finish(random, begun[0])
			begun = begun[1:]
		}
	}
	for _, d := range begun {
		s.finish(random, d)
	}
}

func (s *soak) awaitWork(dealings int) {
	next := s.count() + dealings
	e2e.Check(s, e2e.Poll(2*time.Minute, func() error {
		if s.count() < next {
			return fmt.Errorf("after %v no grant is given", s.events)
		}
		return nil
	}))
}

// TestSoak is made long by -kills 1000 -timeout 1h.
func TestSoak(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	s := newSoak(t)
	working, stop := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer workers.Wait()
	defer stop()
	for w := range uint64(4) {
		workers.Go(func() { s.work(working, rand.New(rand.NewPCG(*soakSeed, w+1))) })
	}
	// Even the shortest soak fills a disk, and restores a backup.
	for _, event := range []func() string{s.backUpOrRestore, func() string { return s.fillDisk(time.Second) }, s.backUpOrRestore} {
		s.awaitWork(20)
		s.events[event()]++
	}
	for random := rand.New(rand.NewPCG(*soakSeed, 0)); s.events["kills"] < *soakKills && !t.Failed(); {
		s.awaitWork(1 + random.IntN(4))
		s.events[s.disturb(random)]++
	}
	stop()
	workers.Wait()

	for _, name := range s.names {
		e2e.AwaitEmptyOutbox(t, s.nodes[name])
	}
	ratings := "time,source,target,score,weight\n"
	for _, name := range s.names {
		e2e.Check(t, e2e.Poll(time.Minute, func() error { return s.verify(name) }))
	}
	for _, name := range s.names {
		ratings += s.ownRatings(name)
	}
	for _, name := range s.names {
		want, err := e2e.Output(exec.Command(e2e.Binary(), "replay", "-", "--json", "--as", name, "--set", "trust.rho=0"), ratings)
		e2e.Check(t, err, e2e.Poll(time.Minute, func() error {
			if got := e2e.MustTroth(t, "trust", "--json", "--dir", s.nodes[name].Dir); !e2e.SameView(e2e.FromJSON[contract.View](t, got), e2e.FromJSON[contract.View](t, want)) {
				return fmt.Errorf("%s has\n%s\nand not\n%s", name, got, want)
			}
			return nil
		}))
		e2e.MustTroth(t, "doctor", "--dir", s.nodes[name].Dir)
		if alerts := e2e.FromJSON[contract.Alerts](t, e2e.MustTroth(t, "alerts", "--json", "--dir", s.nodes[name].Dir)); alerts.Kinds["clone"]+alerts.Kinds["restored"] > 0 {
			t.Errorf("%s has the alerts %+v", name, alerts.Alerts)
		}
	}
	t.Logf("%d dealings, and %v", s.count(), s.events)
}
