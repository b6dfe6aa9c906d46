package node_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

// TestEverythingAtOnceEnds is for the race detector, and for the order of locks.
func TestEverythingAtOnceEnds(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	a, b, shunned := newNode(t, "a"), newNode(t, "b"), newNode(t, "shunned")
	a.admit(t, b, shunned)
	a.enrol("ann")
	b.enrol("bob")
	var joiners []testNode
	for i := range 6 {
		joiners = append(joiners, newNode(t, fmt.Sprint("j", i)))
	}
	policy := a.Policy.Describe().Text
	var ratedAnn, ratedBob atomic.Int64
	var backup bytes.Buffer
	use := func(home, host testNode, user string, rated *atomic.Int64) {
		if g := home.ask(t, user, "data@"+host.Config().Domain, "read"); g.Allowed {
			host.score(g, 1)
			rated.Add(1)
			testkit.Must(home.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *g.ID, By: contract.UserCaller, Score: new(1.0)}))
		}
	}
	// The joins set the pace: every other task goes on until they have all been made.
	joined, tasks := make(chan bool, 1), []func(rng *rand.Rand){
		func(rng *rand.Rand) {
			testkit.Must(a.Rotate(contract.Rotation{Key: []string{"", "domain", "grant"}[rng.IntN(3)]}))
			for range 1 + rng.IntN(8) {
				use(a, a, "ann", &ratedAnn)
			}
		},
		func(*rand.Rand) {
			use(a, shunned, "ann", &ratedAnn)
			testkit.Must(a.Members.Change(contract.DomainChange{Domain: "shunned", Action: contract.Block}))
			testkit.Must(a.Members.Change(contract.DomainChange{Domain: "shunned", Action: contract.Unblock}))
		},
		func(rng *rand.Rand) {
			testkit.Must(a.Policy.Apply(contract.PolicyChange{Text: fmt.Sprintln(policy, "#", rng.Int())}))
		},
		func(rng *rand.Rand) { use(a, []testNode{a, b}[rng.IntN(2)], "ann", &ratedAnn) },
		func(*rand.Rand) { use(b, a, "bob", &ratedBob) },
		func(rng *rand.Rand) { a.rate("x", rng.Float64()); a.Journal.Alerts(); a.Status() },
		func(*rand.Rand) {
			if backup.Reset(); a.Backup(&backup) != nil {
				t.Error("a backup has failed")
			}
		},
	}
	var running sync.WaitGroup
	for seed, task := range tasks {
		running.Go(func() {
			// A member follows at most 64 rotations that it has missed.
			for rng, round := rand.New(rand.NewPCG(uint64(seed), 1)), 0; round < 20 || round < 50 && len(joined) == 0; round++ {
				task(rng)
			}
		})
	}
	running.Go(func() {
		defer func() { joined <- true }()
		for _, j := range joiners {
			for range 200 { // a rotation voids an invitation
				token := testkit.Must(a.Members.Invite(contract.InviteRequest{Domain: j.Config().Domain})).Token
				if _, err := j.Members.Join(t.Context(), contract.JoinRequest{Token: token}); err == nil {
					break
				}
			}
		}
	})
	ended := make(chan bool, 1)
	go func() { running.Wait(); ended <- true }()
	testkit.Within(t, 3*time.Minute, "all tasks have ended", func() bool { return len(ended) > 0 })

	testkit.Must(a.Ready(contract.None{}))
	testkit.Eventually(t, "every rating is counted once", func() bool {
		return a.ann().Dealings == int(ratedAnn.Load()) && b.user("bob").Dealings == int(ratedBob.Load())
	})
	testkit.Eventually(t, "grants pass both ways", func() bool {
		return a.ask(t, "ann", "data@b", "read").Allowed && b.ask(t, "bob", "data@a", "read").Allowed
	})
	restored := config.Dir(filepath.Join(t.TempDir(), "a"))
	testkit.Must(node.Restore(restored, bytes.NewReader(backup.Bytes())))
	if members := a.Status().Members; members != 2+len(joiners) || a.finding(t, "ledger").Level != contract.Passed {
		t.Errorf("there are %d members, and doctor says %+v", members, a.finding(t, "ledger"))
	}
	testkit.Check(t, a.Close())
	openNode(t, restored).ann()
}
