package budget

import (
	"math/rand/v2"
	"testing"
	"time"
)

var (
	daily = Budget{Limit: Amounts{Requests: 100, Bytes: 2e12, Refused: 10}, Per: 24 * time.Hour}
	noon  = time.Date(2026, 12, 1, 12, 0, 0, 0, time.UTC)
)

func TestTheScoreFallsWithTheLargestExcess(t *testing.T) {
	for used, want := range map[Amounts]float64{
		{}: 1, {Requests: 100, Bytes: 2e12, Refused: 10}: 1, {Requests: 150}: 0.5, {Requests: 110, Bytes: 3.5e12}: 0.25, {Refused: 20}: 0.01, {Bytes: MaxAmount}: 0.01,
	} {
		if got := daily.Score(used); got != want {
			t.Errorf("%s scores %g, want %g", daily.Describe(used), got, want)
		}
	}
	if got, want := daily.Describe(Amounts{Requests: 7, Bytes: 3_141_592_653}), "7 of 100 requests, 3.14 GB of 2 TB and 0 of 10 refused requests"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAUserIsStoppedAtTwiceTheBudgetUntilTheUseIsWithinItAgain(t *testing.T) {
	var c Counter
	stops := 0
	for hour, requests := range []int64{60, 60, 79, 1, 5} {
		at := noon.Add(time.Duration(hour) * time.Hour)
		if _, stopped := c.Add(daily, Amounts{Requests: requests}, at, at); stopped {
			stops++
		}
		if c.Stopped(daily, at) != (hour >= 3) {
			t.Errorf("in the hour %d, stopped is %t", hour, c.Stopped(daily, at))
		}
	}
	back := c.Returns(daily, noon.Add(5*time.Hour))
	if stops != 1 || !back.Equal(noon.Add(25*time.Hour)) || !c.Stopped(daily, back.Add(-time.Millisecond)) || c.Stopped(daily, back) {
		t.Errorf("stopped %d times, and back at %s", stops, back)
	}
	if _, stopped := c.Add(daily, Amounts{Requests: 30}, back, back); stopped || c.Stopped(daily, back) {
		t.Error("a user who is back was stopped again before reaching twice the budget")
	}
}

func TestTheCounterIsBoundedAndNeverAboveTheTrueUse(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var c Counter
	var times []time.Time
	for now := noon; len(times) < 2000; now = now.Add(time.Duration(random.IntN(600)) * time.Second) {
		times = append(times, now.Add(-time.Duration(random.IntN(7200))*time.Second))
		used, _ := c.Add(daily, Amounts{Bytes: 1}, times[len(times)-1], now)
		var most, least int64
		for _, at := range times {
			if now.Sub(at) < daily.Per {
				most++
			}
			if now.Sub(at) < daily.Per-daily.Per/steps {
				least++
			}
		}
		if used.Bytes > most || used.Bytes < least || len(c.Steps) > steps+1 {
			t.Fatalf("%d bytes in %d steps, and the true use is from %d to %d", used.Bytes, len(c.Steps), least, most)
		}
	}
}

func TestADaysUseHasTheWeightOfOneDealing(t *testing.T) {
	var c Counter
	for i, r := range []struct {
		hours, score float64
		repeat       bool
	}{{0, 1, false}, {1, 1, true}, {2, 0.9, true}, {3, 0.6, false}, {3, 0.6, true}, {4, 1, true}, {26.5, 1, false}, {50, 1, false}} {
		if got := c.Weigh(daily, r.score, false, noon.Add(time.Duration(r.hours*float64(time.Hour)))); got != r.repeat {
			t.Errorf("the rating %d is a repeat: %t", i, got)
		}
	}
}
