// Package pace runs background loops and measures elapsed time for the parts of a node.
//
// Each part owns a [Loops], which starts its goroutines and stops them together, and wakes a loop early with a
// [Signal]. [Tempo] derives short waits from the settings. The package uses the machine's monotonic time,
// which does not move when the clock is set. Dates come from package clock instead.
package pace

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/troth-node/troth/ledger"
)

// A Signal wakes a loop. Raising it several times before the loop wakes causes only one run.
type Signal chan struct{}

// NewSignal returns a signal that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise wakes the loop. It never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Loops runs the background goroutines of one part, and stops them together.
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

// rest waits for span, and returns false if the loops are stopped meanwhile.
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

// AwaitLull waits until the event that last records has not happened for the length of lull, but no longer
// than limit. It returns false if the loops are stopped meanwhile.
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

// Report logs an error from background work, which has no caller to return it to. It ignores a nil error,
// errors during shutdown, and a full disk, which the ledger logs once itself.
func (l *Loops) Report(what string, err error) {
	if err != nil && l.ctx.Err() == nil && !errors.Is(err, ledger.ErrFull) {
		l.log.Error(what, "error", err)
	}
}
