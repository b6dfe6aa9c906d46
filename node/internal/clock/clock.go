// Package clock tells the parts of a node the time, and protects their records from a jump of the machine's
// clock.
//
// A [Clock] keeps two times. The machine time dates what others see: grants, documents and the log. The steady
// time decides the age of what the node has learned: ratings, offences and log entries. The two are equal
// until the machine's clock jumps by more than an hour. The steady time then carries on from where it was, so
// that a wrong date cannot make every rating expire at once. The code calls the difference between the two
// times the leap.
//
// A [Keeper] stores the steady time across restarts and raises an alert during a jump. The jump ends when the
// machine's clock is corrected, or when the operator or most of the members confirm the new time.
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
	// maxStep is the largest change of the machine's clock that the steady time follows at once. A larger
	// change is a clock jump.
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

// New returns a clock whose steady time starts at the source's present time. The window is trust.window, from
// which the Tolerance is derived.
func New(source Source, window time.Duration) *Clock {
	c := &Clock{source: source, tolerance: min(max(window/10, time.Hour), maxTolerance)}
	c.setSteady(c.Now())
	return c
}

// Tolerance returns the longest downtime that counts as time that has really passed. A node cannot tell
// downtime from a forward jump of the machine's clock, so it treats a longer gap as a jump.
func (c *Clock) Tolerance() time.Duration { return c.tolerance }

// Now returns the machine's time.
func (c *Clock) Now() time.Time { return c.source.Now().Round(0) }

// Uptime grows as time passes, and does not move when the clock is set.
func (c *Clock) Uptime() time.Duration { return c.source.Uptime() }

// Steady returns the time by which records age.
func (c *Clock) Steady() time.Time { return c.Read().Steady }

// Leap returns how far the machine's time is ahead of the steady time.
func (c *Clock) Leap() time.Duration { return c.Read().Leap() }

// LeapOf returns how far a date that Now returned is ahead of the steady time. The answer holds even if the
// machine's clock has been set since that call.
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

// Reading holds the machine time and the steady time at one instant.
type Reading struct {
	Machine, Steady time.Time
}

// Leap returns how far the machine's time is ahead of the steady time.
func (r Reading) Leap() time.Duration { return r.Machine.Sub(r.Steady) }

// Earliest returns the earlier of the two times. A record that has expired by then is safe to delete,
// whichever time is right.
func (r Reading) Earliest() time.Time { return r.Machine.Add(-max(0, r.Leap())) }

// Latest returns the later of the two times.
func (r Reading) Latest() time.Time { return r.Steady.Add(max(0, r.Leap())) }

// Place converts a date from a file, such as a job log, to steady time.
//
// During a clock jump it is not known which clock wrote the file, so Place assumes the time that is nearer to
// the date. After a backward jump it does so only for dates in the last few days; otherwise old history would
// count as new.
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
