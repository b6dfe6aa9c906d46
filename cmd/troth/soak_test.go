package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet"
)

var soakKills, soakSeed = flag.Int("kills", 12, "how many nodes the soak kills"), flag.Uint64("seed", 1, "the seed of the soak")

// soak is five processes, and all that they have acknowledged.
type soak struct {
	*testing.T
	names   []string
	clients map[string]*client.Client // the ports outlast a restart

	mu       sync.Mutex
	dealings []*dealing
}

type dealing struct {
	id, home, host   string
	retracted, ended bool
}

// insist repeats a request, which must bear that, until it is acknowledged.
func (s *soak) insist(ask func() error) {
	if err := poll(2*time.Minute, ask); err != nil {
		s.Error(err)
	}
}

// deal asks for one grant across domains. If that is given, both sides rate it, and it may be retracted or ended.
func (s *soak) deal(random *rand.Rand) {
	ctx, pair := s.Context(), random.Perm(len(s.names))
	d := &dealing{home: s.names[pair[0]], host: s.names[pair[1]], retracted: random.IntN(10) == 0, ended: random.IntN(4) == 0}
	g, err := s.clients[d.home].Grant(ctx, contract.GrantRequest{User: "ann", Service: "data@" + d.host, Action: "read"})
	if err != nil || !g.Allowed {
		return
	}
	d.id = *g.ID
	for _, side := range [][2]string{{d.host, "service"}, {d.home, "user"}} {
		rating := contract.Feedback{Grant: d.id, By: contract.CallerKind(side[1]), Score: new(0.75 + float64(random.IntN(5))/16)}
		s.insist(func() error {
			_, err := s.clients[side[0]].Feedback(ctx, rating)
			return err
		})
	}
	if d.retracted {
		s.insist(func() error {
			_, err := s.clients[d.host].Retract(ctx, contract.Retraction{Grants: []string{d.id}, By: contract.ServiceCaller, Reason: "soak"})
			return err
		})
	}
	if ender := s.clients[s.names[pair[random.IntN(2)]]]; d.ended {
		s.insist(func() error {
			_, err := ender.RevokeGrant(ctx, d.id)
			return err
		})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dealings = append(s.dealings, d)
}

func (s *soak) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.dealings)
}

// disturb does one thing to one node, and reports whether that was a kill.
func (s *soak) disturb(random *rand.Rand, nodes map[string]*process, rotations map[string]int) (killed bool) {
	name, what := s.names[random.IntN(len(s.names))], random.IntN(10)
	p := nodes[name]
	switch {
	case what == 0:
		check(s, p.cmd.Process.Signal(syscall.SIGSTOP))
		time.AfterFunc(time.Duration(random.IntN(500))*time.Millisecond, func() { _ = p.cmd.Process.Signal(syscall.SIGCONT) }) // it may have been killed
		return false
	case what == 1:
		check(s, p.end(syscall.SIGTERM))
	case what == 2 && rotations[name] < 50: // members follow 64 by themselves
		rotations[name]++
		go func() { _, _ = p.Rotate(s.Context(), contract.Rotation{}) }() // a kill may cut it short
		return false
	default:
		p.kill()
		killed = true
	}
	var err error
	nodes[name], err = program(binary).start(p.dir)
	check(s, err)
	return killed
}

func (s *soak) ratingsAt(name string) (all []contract.Entry) {
	for query := (contract.LogQuery{Kind: "rating", Limit: 10_000}); ; {
		page, err := s.clients[name].Log(s.Context(), query)
		check(s, err)
		if all, query.Before = append(all, page.Entries...), page.Next; page.Next == 0 {
			return all
		}
	}
}

// verify holds a node to what was acknowledged, and returns its own ratings of others as a file has them.
func (s *soak) verify(name string) (rows string) {
	type tally struct{ counted, retracted int }
	byGrant, received := map[string]tally{}, 0
	var file strings.Builder
	for _, e := range s.ratingsAt(name) {
		t := byGrant[e.Grant]
		if t.counted++; e.Retracted {
			t.retracted++
		} else if e.ActorKind != "domain" {
			fmt.Fprintf(&file, "%s,%s,%s,%g,%g\n", cmp.Or(e.Dealt, &e.Time).Format(time.RFC3339Nano), name, e.Domain, *e.Score, *e.Weight)
		}
		byGrant[e.Grant] = t
	}
	for _, d := range s.dealings {
		if d.home != name && d.host != name {
			continue
		} else if d.home == name && !d.retracted {
			received++
		}
		if t := byGrant[d.id]; t.counted != 2 || t.retracted > 1 || (t.retracted == 1) != d.retracted {
			s.Errorf("%s has %+v for %+v", name, t, d)
		}
		if state, err := s.clients[name].CheckGrant(s.Context(), contract.GrantCheck{ID: d.id}); err != nil || state.Active == d.ended {
			s.Errorf("%s has %+v for %+v (error %v)", name, state, d, err)
		}
	}
	check(s, poll(time.Minute, func() error {
		ann, err := s.clients[name].User(s.Context(), "ann")
		if err == nil && ann.Dealings != received {
			err = fmt.Errorf("ann has %d dealings at %s, and should have %d", ann.Dealings, name, received)
		}
		return err
	}))
	return file.String()
}

// TestSoak is made long by -kills 1000 -timeout 1h.
func TestSoak(t *testing.T) {
	long(t)
	t.Parallel()
	s, nodes, dir := &soak{T: t, names: testnet.Names(5), clients: map[string]*client.Client{}}, map[string]*process{}, t.TempDir()
	t.Cleanup(func() {
		for _, p := range nodes {
			p.kill()
		}
	})
	for i, name := range s.names {
		nodes[name] = mustStart(t, filepath.Join(dir, name), "--set", "trust.rho=0", "--set", "grants.ttl=1d")
		s.clients[name] = nodes[name].Client
		if addUser(t, nodes[name], "ann"); i > 0 {
			federate(t, nodes["node1"], nodes[name])
		}
	}
	working, stop := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer workers.Wait()
	defer stop()
	for w := range uint64(4) {
		workers.Go(func() {
			random, tick := rand.New(rand.NewPCG(*soakSeed, w+1)), time.NewTicker(40*time.Millisecond)
			for ; working.Err() == nil; <-tick.C {
				s.deal(random)
			}
		})
	}
	random, rotations := rand.New(rand.NewPCG(*soakSeed, 0)), map[string]int{}
	for kills := 0; kills < *soakKills && !t.Failed(); {
		next := s.count() + 1 + random.IntN(4)
		check(t, poll(2*time.Minute, func() error {
			if s.count() < next {
				return fmt.Errorf("after %d kills no grant is given", kills)
			}
			return nil
		}))
		if s.disturb(random, nodes, rotations) {
			kills++
		}
	}
	stop()
	workers.Wait()

	ratings := "time,source,target,score,weight\n"
	for _, name := range s.names {
		awaitEmptyOutbox(t, nodes[name])
	}
	for _, name := range s.names {
		ratings += s.verify(name)
	}
	for _, name := range s.names {
		want, err := output(exec.Command(binary, "replay", "-", "--json", "--as", name, "--set", "trust.rho=0"), ratings)
		check(t, err, poll(time.Minute, func() error {
			if got := mustTroth(t, "trust", "--json", "--dir", nodes[name].dir); !sameView(fromJSON[contract.View](t, got), fromJSON[contract.View](t, want)) {
				return fmt.Errorf("%s has\n%s\nand not\n%s", name, got, want)
			}
			return nil
		}))
		mustTroth(t, "doctor", "--dir", nodes[name].dir)
	}
	t.Logf("%d dealings, %d kills, and the rotations %v", s.count(), *soakKills, rotations)
}
