package clock_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/testkit"
)

const day, year = testkit.Day, testkit.Year

func leapOf(c *clock.Clock) time.Duration { return c.Leap().Round(time.Hour) }

func TestTheSteadyTimeFollowsStepsAndNotLeaps(t *testing.T) {
	for _, c := range []struct{ pass, leap, want time.Duration }{
		{pass: year}, {leap: 50 * time.Minute}, {leap: -50 * time.Minute}, {leap: 2 * day, want: 2 * day}, {leap: -2 * day, want: -2 * day}, {leap: 4 * day, want: 4 * day}, {pass: day, leap: -year, want: -year},
	} {
		machine := &testkit.Clock{}
		steady := clock.New(machine, 30*day)
		machine.Pass(c.pass)
		machine.Leap(c.leap)
		if got := leapOf(steady); got != c.want {
			t.Errorf("%+v: the leap is %s", c, got)
		}
		if machine.Leap(-c.leap); steady.Leap() != 0 {
			t.Errorf("%+v: set right, the leap is still %s", c, steady.Leap())
		}
	}
}

func TestADateFromAFileIsPlacedByTheClockThatItResembles(t *testing.T) {
	steady := time.Unix(1e9, 0)
	for _, leap := range []time.Duration{0, year, -year} {
		now := clock.Reading{Machine: steady.Add(leap), Steady: steady}
		for _, date := range []time.Time{now.Machine, now.Steady} {
			if got := now.Place(date.Add(-time.Hour)); !got.Equal(steady.Add(-time.Hour)) {
				t.Errorf("after a leap of %s, an hour before %s is placed at %s", leap, date, got)
			}
		}
	}
}

func TestTheSteadyTimeCarriesOverRestarts(t *testing.T) {
	base := testkit.NewBase(t, "a")
	// run starts and stops a node's clock, after a stop in which the machine's has moved.
	run := func(moved time.Duration, do func(*clock.Keeper)) time.Duration {
		base.Machine.Leap(moved)
		c := clock.New(base.Machine, 30*day)
		k := clock.Resume(clock.Config{Clock: c, Ledger: base.Ledger, Log: testkit.Quiet, Confirmed: func(context.Context) bool { return false }, Moved: func() {}})
		k.Start()
		defer k.Close()
		do(k)
		if (len(k.Alerts()) > 0) != (c.Leap() != 0) {
			t.Errorf("the leap is %s, and the alerts are %v", c.Leap(), k.Alerts())
		}
		return leapOf(c)
	}
	idle, accept := func(*clock.Keeper) {}, func(k *clock.Keeper) { testkit.Must(k.Accept(ledger.Actor{})) }
	for i, step := range []struct {
		moved, want time.Duration
		do          func(*clock.Keeper)
	}{
		{0, 0, idle}, {2 * day, 0, idle}, {2 * day, 0, idle}, // short stops do not add up
		{year, year, idle}, {2 * day, year, idle}, {2 * day, year, idle}, {-year, 0, idle},
		{-year, -year, idle}, {year, 0, idle},
		{-2 * day, -2 * day, idle}, {2 * day, 0, idle}, // setting the clock right during a stop is no time that has passed
		{60 * day, 0, accept}, {0, 0, idle},
	} {
		if got := run(step.moved, step.do); got != step.want {
			t.Fatalf("start %d: the leap is %s, want %s", i, got, step.want)
		}
	}
	entries, _, err := base.Ledger.Entries(ledger.Query{Limit: 2})
	if err != nil || !strings.Contains(entries[0].Reason, "accept the machine's clock, which has jumped 60d ahead") || entries[1].Kind != ledger.KindAlert {
		t.Errorf("the log ends in %+v (error %v)", entries, err)
	}
}

func TestADateKeepsItsLeapWhenTheClockIsSetBeforeItIsRecorded(t *testing.T) {
	machine := &testkit.Clock{}
	c := clock.New(machine, 30*day)
	right := c.Now()
	machine.Leap(year)
	wrong := c.Now()
	for _, leap := range []time.Duration{-year, -year} {
		if machine.Leap(leap); c.LeapOf(right) != 0 || c.LeapOf(wrong).Round(time.Hour) != year {
			t.Errorf("the leaps are %s and %s", c.LeapOf(right), c.LeapOf(wrong))
		}
	}
}
