package sim

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

var monotonySeeds = flag.Int("monotony", 60, "how many worlds the test of one more bad rating tries")

// failing is a federation in which the domain x has served well, and then begins to fail.
type failing struct {
	*federation
	rng    *rand.Rand
	raters []string
	// side and people are those of the ratings. Without a side, they name no one.
	side   trust.Side
	people int
	time   time.Time
}

func (w *failing) give(source, target string, score float64) {
	c := trust.Contact{Dealing: trust.Dealing{Time: w.time, Score: score, Weight: 1}, Side: w.side}
	if w.side != trust.BothSides {
		c.Person = fmt.Sprint(w.rng.IntN(w.people))
	}
	w.rateWatching(source, target, c)
}

func (w *failing) pass(d time.Duration) {
	w.time = w.time.Add(d)
	w.advance(w.params.Epoch(w.time))
}

// trusts returns the observer's three trusts in x.
func (w *failing) trusts() [3]float64 {
	s, _ := w.panel(w.params, w.hear([]string{"me"}), "me").View().Standing("x")
	return [3]float64{s.Trust, s.AsHost.Trust, s.AsHome.Trust}
}

// newFailing gives each of 1 to 12 raters, of which the observer may be one, up to 40 good dealings within up to 20 days.
func newFailing(seed uint64) *failing {
	rng := rand.New(rand.NewPCG(seed, 8))
	w := &failing{federation: newFederation(guarded, []string{"me"}), rng: rng, time: epoch, people: 1 + rng.IntN(12)}
	w.side = []trust.Side{trust.BothSides, trust.BothSides, trust.AsHost, trust.AsHome}[seed%4]
	for i := range 1 + rng.IntN(12) {
		w.raters = append(w.raters, fmt.Sprint("r", i))
	}
	if rng.IntN(2) == 0 {
		w.raters = append(w.raters, "me")
	}
	gap, counts := time.Duration(rng.IntN(13))*time.Hour+time.Second, map[string]int{}
	for _, rater := range w.raters {
		counts[rater] = 1 + rng.IntN(40)
	}
	for round := range 40 {
		w.pass(gap)
		w.give("me", "other", 0.95)
		for _, rater := range w.raters {
			if round < counts[rater] {
				w.give(rater, "x", 0.95)
				w.give(rater, "other", 0.95)
			}
		}
	}
	return w
}

func TestOneMoreHonestBadRatingNeverRaisesATrust(t *testing.T) {
	// δ in eq. 3 grows with any dealing, and a side's mean travels in 255ths. Either can move a trust the wrong way by this much.
	const rounding = 0.004
	falls := 0
	for seed := range uint64(*monotonySeeds) {
		w := newFailing(seed)
		witnesses, gap := w.raters[w.rng.IntN(len(w.raters)):], []time.Duration{time.Second, time.Minute, 2 * time.Hour}[w.rng.IntN(3)]
		for step := range 150 {
			w.pass(1 + time.Duration(w.rng.Int64N(int64(gap))) + time.Millisecond)
			before, rater := w.trusts(), witnesses[w.rng.IntN(len(witnesses))]
			w.give(rater, "x", 0)
			for i, after := range w.trusts() {
				if after > before[i]+rounding {
					t.Errorf("seed %d, step %d: a zero from %s takes trust %d from %.4f to %.4f", seed, step, rater, i, before[i], after)
				} else if after < before[i]-0.3 {
					falls++
				}
			}
		}
	}
	if falls < *monotonySeeds/2 {
		t.Errorf("only %d ratings have made the domain turn, so the worlds are too tame", falls)
	}
}
