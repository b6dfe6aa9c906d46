// Package clock gives the parts of a node the time, and keeps a leap of the machine's clock from doing harm.
//
// There are two times. The machine's dates what others see: grants, documents, the log. The steady
// time ages what the node has learned: windows, offences, retention. They are the same until the
// machine's clock leaps. The steady time then goes on from where it was, until the clock is
// set right or the leap is confirmed.
package clock

import (
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/node/internal/pace"
)

// Source is the machine's clock, or a test's.
type Source interface {
	Now() time.Time
	// Uptime grows as time passes, and does not move when the clock is set.
	Uptime() time.Duration
}

// Machine is the clock of this machine.
type Machine struct{}

// Now returns the machine's date and time.
func (Machine) Now() time.Time { return time.Now() }

// Uptime returns how long the process has run.
func (Machine) Uptime() time.Duration { return pace.Uptime() }

const (
	// maxStep is the largest step of a running machine's clock that is followed at once. A larger one is a leap.
	maxStep      = time.Hour
	maxTolerance = 72 * time.Hour
)

// Clock is a node's clock. It is safe for concurrent use, and takes no lock.
type Clock struct {
	source    Source
	tolerance time.Duration
	// origin is the steady time at which the source's uptime was zero.
	origin atomic.Pointer[time.Time]
}

// New returns a clock that believes its source as it stands. The window is trust.window.
func New(source Source, window time.Duration) *Clock {
	c := &Clock{source: source, tolerance: min(max(window/10, time.Hour), maxTolerance)}
	c.setSteady(c.Now())
	return c
}

// Tolerance returns the longest stop of the node that counts as time that has passed.
// A node cannot tell such a stop from a step forward of the machine's clock.
func (c *Clock) Tolerance() time.Duration { return c.tolerance }

// Now returns the machine's time.
func (c *Clock) Now() time.Time { return c.source.Now().Round(0) }

// Uptime grows as time passes, and does not move when the clock is set.
func (c *Clock) Uptime() time.Duration { return c.source.Uptime() }

// Steady returns the time by which records age.
func (c *Clock) Steady() time.Time { return c.Read().Steady }

// Leap returns how far the machine's time is ahead of the steady time.
func (c *Clock) Leap() time.Duration { return c.Read().Leap() }

// LeapOf returns how far a date from Now is ahead of the steady time, also if the clock has been set since.
func (c *Clock) LeapOf(date time.Time) time.Duration {
	if leap := date.Sub(c.expected()); leap.Abs() > maxStep {
		return leap
	}
	return 0
}

// Read returns both times.
func (c *Clock) Read() Reading {
	now := c.Now()
	return Reading{Machine: now, Steady: now.Add(-c.LeapOf(now))}
}

// expected returns what the machine's clock would show if no one had set it.
func (c *Clock) expected() time.Time { return c.origin.Load().Add(c.source.Uptime()) }

func (c *Clock) setSteady(t time.Time) { c.origin.Store(new(t.Add(-c.source.Uptime()))) }

// Reading is the two times at one instant.
type Reading struct {
	Machine, Steady time.Time
}

// Leap returns how far the machine's time is ahead of the steady time.
func (r Reading) Leap() time.Duration { return r.Machine.Sub(r.Steady) }

// Earliest returns the earlier of the two times. What has expired by then may be forgotten, whichever is right.
func (r Reading) Earliest() time.Time { return r.Machine.Add(-max(0, r.Leap())) }

// Latest returns the later of the two times.
func (r Reading) Latest() time.Time { return r.Steady.Add(max(0, r.Leap())) }

// Place turns a date from a file into steady time. After a leap, the file is
// taken to come from a clock like whichever of the two its date is nearer to. After a
// leap back that holds for the last days only, or old history would count as new.
func (r Reading) Place(date time.Time) time.Time {
	switch {
	case r.Leap() == 0, r.Leap() < 0 && r.Machine.Sub(date) > maxTolerance:
		return date
	case date.Sub(r.Machine).Abs() < date.Sub(r.Steady).Abs():
		return date.Add(-r.Leap())
	case date.After(r.Steady):
		return r.Steady
	}
	return date
}
