package trust

import (
	"testing"
	"time"
)

func TestWasteCountsBySize(t *testing.T) {
	rule := DefaultWasteRule()
	rule.Least = Amounts{CPU: 0.3, GPU: 0.2}
	job := func(cores, busy float64, span time.Duration) Holdings {
		return rule.Judge(Amounts{CPU: cores}, Amounts{CPU: busy}, span)
	}
	many := func(n float64, h Holdings) Holdings { return Holdings{}.with(h, n) }
	for _, c := range []struct {
		name        string
		holdings    Holdings
		least, most float64
	}{
		{"at the least efficiency", job(1000, 300, 100*time.Hour), 1, 1},
		{"small jobs", many(1e4, job(4, 0, 2*time.Hour)), 1, 1},
		{"short jobs", many(1e4, job(1000, 0, 14*time.Minute)), 1, 1},
		{"a resource that is not judged", rule.Judge(Amounts{RAM: 1000}, Amounts{}, 100*time.Hour), 1, 1},
		{"no rule", WasteRule{}.Judge(Amounts{CPU: 1000}, Amounts{}, 100*time.Hour), 1, 1},
		{"one idle test job", job(32, 0, time.Hour), 0.9, 0.99},
		{"one slip of twice what is tolerated", job(100, 0, 10*time.Hour), 0.51, 0.7},
		{"as much in ten jobs", many(10, job(10, 0, 10*time.Hour)), 0.3, 0.4},
		{"a vast idle job among a thousand tiny busy ones", job(1000, 1, 24*time.Hour).with(job(1, 1, 10*time.Minute), 1000), 0, 0.3},
		{"an idle job among larger busy ones", job(100, 0, 10*time.Hour).with(job(100, 95, 10*time.Hour), 3), 1, 1},
		{"idle GPUs beside busy cores", many(5, rule.Judge(Amounts{CPU: 8, GPU: 4}, Amounts{CPU: 8}, 4*time.Hour)), 0, 0.3},
	} {
		if got, _ := c.holdings.Factor(); !(got >= c.least-1e-9 && got <= c.most) {
			t.Errorf("%s: got the factor %.3f, want %g to %g", c.name, got, c.least, c.most)
		}
	}
}

func TestThereIsAWayBackFromAnyWaste(t *testing.T) {
	p, now := Defaults(Guarded), time.Unix(1_700_000_000, 0)
	c, _ := Conduct{Start: 0.7}.At(p, now)
	c = c.With(p, Rating{Dealing: Dealing{Time: now, Score: 0.01, Weight: 5}, Holdings: Holdings{Held: Amounts{CPU: 1e9}}})
	if got := c.thrift(p); got > 0.1 {
		t.Fatalf("after vast waste the cap is %.3f", got)
	}
	for range 6 * 30 {
		now = now.Add(24 * time.Hour)
		c, _ = c.At(p, now)
	}
	if got := c.thrift(p); got < 0.7 {
		t.Errorf("after six idle months the cap is %.3f", got)
	}
}
