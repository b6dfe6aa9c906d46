package pace

import (
	"math"
	"sync/atomic"
	"time"
)

// Now returns an instant to measure from, or to give a rate limiter. It is never a date to store or send.
func Now() time.Time { return time.Now() }

// Since returns the time that has passed since an instant from Now.
func Since(instant time.Time) time.Duration { return time.Since(instant) }

var processStart = Now()

// Uptime returns how long the process has run.
func Uptime() time.Duration { return Since(processStart) }

// Moment records when something last happened. It is safe for concurrent use. The zero Moment lies in the
// distant past.
type Moment struct{ uptime atomic.Int64 }

// Mark sets the moment to now, plus a delay.
func (m *Moment) Mark(delay time.Duration) { m.uptime.Store(int64(Uptime() + delay)) }

// Ago returns the time since the moment.
func (m *Moment) Ago() time.Duration {
	if at := m.uptime.Load(); at != 0 {
		return Uptime() - time.Duration(at)
	}
	return math.MaxInt64
}

// Stopwatch measures how long a task has been running, so that a stuck task can be detected. It times one task
// at a time.
type Stopwatch struct{ started atomic.Pointer[time.Time] }

// Start starts the watch, and returns the function that stops it.
func (s *Stopwatch) Start() (stop func()) {
	s.started.Store(new(Now()))
	return func() { s.started.Store(nil) }
}

// Running returns the time since Start, or zero if the watch is stopped.
func (s *Stopwatch) Running() time.Duration {
	if started := s.started.Load(); started != nil {
		return Since(*started)
	}
	return 0
}
