// Package pace runs a part's background loops and measures its waits. It uses the
// machine's monotonic time, which no setting of the clock moves; dates come from package clock.
package pace

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/troth-node/troth/ledger"
)

// A Signal wakes a loop. However often it is raised meanwhile, the loop runs once.
type Signal chan struct{}

// NewSignal returns a signal that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Loops is the background work of one part.
type Loops struct {
	log     *slog.Logger
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// NewLoops returns an empty set of loops, which reports to a log.
func NewLoops(log *slog.Logger) *Loops {
	l := &Loops{log: log}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	return l
}

// Context ends when Stop is called.
func (l *Loops) Context() context.Context { return l.ctx }

// Go runs work that Stop waits for.
func (l *Loops) Go(work func()) { l.running.Go(work) }

// Stop ends the loops and waits for them.
func (l *Loops) Stop() {
	l.cancel()
	l.running.Wait()
}

// Repeat starts a loop that runs work whenever due is raised, and at least once
// a period. After each run it rests for the time that work returns.
func (l *Loops) Repeat(due Signal, period time.Duration, work func() (rest time.Duration)) {
	l.Go(func() {
		tick := time.NewTicker(period)
		defer tick.Stop()
		for {
			select {
			case <-l.ctx.Done():
				return
			case <-due:
			case <-tick.C:
			}
			if !l.rest(work()) {
				return
			}
		}
	})
}

// rest returns false if the loops are stopped meanwhile.
func (l *Loops) rest(span time.Duration) bool { return Wait(l.ctx, span) }

// Wait lets some time pass. It returns false if the context ends first.
func Wait(ctx context.Context, span time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(span):
		return true
	}
}

// AwaitLull returns once the last of some events is a lull ago, or after the limit.
// It returns false if the loops are stopped.
func (l *Loops) AwaitLull(last *Moment, lull, limit time.Duration) bool {
	for start := Now(); ; {
		wait := min(lull-last.Ago(), limit-Since(start))
		if wait <= 0 {
			return true
		}
		if !l.rest(wait) {
			return false
		}
	}
}

// Report logs a failure of work that no one waits for. The ledger itself tells of a full disk, once.
func (l *Loops) Report(what string, err error) {
	if err != nil && l.ctx.Err() == nil && !errors.Is(err, ledger.ErrFull) {
		l.log.Error(what, "error", err)
	}
}
