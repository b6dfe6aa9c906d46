package trust

import (
	"math/rand/v2"
	"testing"
	"time"
)

// batch is some work that was submitted at one time, and ends on one day.
type batch struct {
	end            time.Time
	cores, seconds int
	// busy is the share of its cores that it used, in sixteenths.
	busy int
}

type verdict struct{ warned, restricted bool }

// verdicts returns the one after each batch, which runs as the jobs that cut makes of it.
func verdicts(rule WasteRule, batches []batch, cut func(batch) []batch) (all []verdict) {
	var c Conduct
	for _, b := range batches {
		for _, job := range cut(b) {
			cores := float64(job.cores)
			use := rule.Measure(Amounts{CPU: cores}, Amounts{CPU: cores * float64(job.busy) / 16}, cores, float64(job.seconds))
			use.Lead = int64(b.seconds)
			c = c.WithJob("batch", rule, use, b.end)
		}
		c = c.ReviewIdle(func(string) WasteRule { return rule }, b.end)
		all = append(all, verdict{c.IdleOn("batch").Warned != 0, c.Restricted()})
	}
	return all
}

func TestSplittingOrMergingJobsDoesNotChangeTheVerdict(t *testing.T) {
	rng, seen := rand.New(rand.NewPCG(25, 1)), map[verdict]int{}
	var split func(b batch) []batch
	split = func(b batch) []batch {
		first, second := b, b
		switch way := rng.IntN(7); {
		case way < 2 && b.cores > 1:
			first.cores = 1 + rng.IntN(b.cores-1)
			second.cores -= first.cores
		case way < 4 && b.seconds > 16:
			first.seconds = 16 * (1 + rng.IntN(b.seconds/16-1))
			second.seconds -= first.seconds
		case way == 4 && b.cores%2 == 0 && b.busy <= 8: // the work goes to one half, and the other stands idle
			first.cores, first.busy, second.cores, second.busy = b.cores/2, 2*b.busy, b.cores/2, 0
		default:
			return []batch{b}
		}
		return append(split(first), split(second)...)
	}
	for range 200 {
		rule := WasteRule{Least: Amounts{CPU: 0.3}, IdleCoreHours: 1000, Grace: time.Duration(rng.IntN(4)) * 24 * time.Hour}
		batches, at := make([]batch, 30), time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
		for i := range batches {
			at = at.Add(time.Duration(1+rng.IntN(100)) * time.Hour)
			batches[i] = batch{at, 1 + rng.IntN(64), 3600 * (1 + rng.IntN(24)), rng.IntN(1 + rng.IntN(17))}
		}
		whole, pieces := verdicts(rule, batches, func(b batch) []batch { return []batch{b} }), verdicts(rule, batches, split)
		for i := range whole {
			if seen[whole[i]]++; whole[i] != pieces[i] {
				t.Fatalf("after %+v, whole jobs give %+v, and their pieces %+v", batches[:i+1], whole[i], pieces[i])
			}
		}
	}
	if len(seen) != 3 {
		t.Errorf("the verdicts were %v, and should be of every kind", seen)
	}
}

func TestAJobIsJudgedByTheResourceThatItUsedBest(t *testing.T) {
	cpu, gpu, all := Amounts{CPU: 0.3}, Amounts{GPU: 0.3}, Amounts{0.3, 0.3, 0.3}
	for _, c := range []struct {
		name              string
		least, held, used Amounts
		wasted            bool
	}{
		{"busy GPUs with idle cores", cpu, Amounts{64, 0, 4}, Amounts{4, 0, 3.96}, false},
		{"idle GPUs with idle cores", cpu, Amounts{64, 0, 4}, Amounts{4, 0, 0.1}, true},
		{"full memory with idle cores", all, Amounts{128, 500}, Amounts{1, 465}, false},
		{"empty memory with idle cores", all, Amounts{128, 500}, Amounts{1, 5}, true},
		{"busy cores with empty memory", all, Amounts{128, 500}, Amounts{120, 5}, false},
		{"one busy core with four idle GPUs", gpu, Amounts{1, 0, 4}, Amounts{1, 0, 0}, true},
		{"idle cores where only GPUs are judged", gpu, Amounts{64}, Amounts{1}, false},
	} {
		rule := WasteRule{Least: c.least}
		if use := rule.Measure(c.held, c.used, c.held[CPU], 3600); rule.Inefficient(use.CoreTime()) != c.wasted {
			t.Errorf("%s: got %+v", c.name, use)
		}
	}
}
