package testkit

import (
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/node/internal/pace"
)

// Spans of time.
const (
	Day  = 24 * time.Hour
	Year = 365 * Day
)

// Clock runs with the machine's clock, from wherever a test has moved it. The zero Clock shows the machine's time.
type Clock struct {
	passed, leapt atomic.Int64
}

// Now returns the date and time.
func (c *Clock) Now() time.Time {
	return pace.Now().Add(time.Duration(c.passed.Load() + c.leapt.Load()))
}

// Uptime moves with Pass, and not with Leap.
func (c *Clock) Uptime() time.Duration { return pace.Uptime() + time.Duration(c.passed.Load()) }

// Pass lets time pass at once.
func (c *Clock) Pass(d time.Duration) { c.passed.Add(int64(d)) }

// Leap sets the clock ahead, or back.
func (c *Clock) Leap(d time.Duration) { c.leapt.Add(int64(d)) }
