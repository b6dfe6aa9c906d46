package node

import (
	"sync/atomic"
	"time"
)

// A signal wakes a loop. However often it is raised meanwhile, the loop runs once.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// repeat runs work whenever due is raised and at least once a period, until the
// node closes. After each run it rests for the time that work returns.
func (c *core) repeat(due signal, period time.Duration, work func() (rest time.Duration)) {
	tick := time.NewTicker(period)
	defer tick.Stop()
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-due:
		case <-tick.C:
		}
		select {
		case <-c.ctx.Done():
			return
		case <-time.After(work()):
		}
	}
}

// epochCheck is how often a loop looks whether an epoch has ended.
func (c *core) epochCheck() time.Duration {
	return min(max(c.cfg.Trust.Step()/2, 50*time.Millisecond), 5*time.Second)
}

// beat is the unit of this node's own short waits, which a long mesh.coalesce must not stretch.
func (c *core) beat() time.Duration { return min(c.cfg.Mesh.Coalesce, time.Second) }

// patience is how long changes are gathered before work whose cost grows with the members.
func (c *core) patience(members int) time.Duration {
	return c.beat() * time.Duration(min(max(members, 25), 250)) / 50
}

// awaitLull returns once the last of some events is a lull ago, or after the limit. It returns false if the node closes.
func (c *core) awaitLull(last *atomic.Int64, lull, limit time.Duration) bool {
	for end := time.Now().Add(limit); ; {
		wait := min(time.Until(time.Unix(0, last.Load()).Add(lull)), time.Until(end))
		if wait <= 0 {
			return true
		}
		select {
		case <-c.ctx.Done():
			return false
		case <-time.After(wait):
		}
	}
}
