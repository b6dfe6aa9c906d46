package clock

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/wire"
)

const (
	// lookEvery is how often the keeper compares the two times, and markEvery is how often it stores them.
	lookEvery, markEvery = time.Second, 10 * time.Minute
	// The members are asked to confirm a clock jump at once, and then at growing intervals of up to
	// slowestAsking.
	slowestAsking = time.Minute
)

// Config is what a Keeper needs.
type Config struct {
	Clock  *Clock
	Ledger *ledger.Ledger
	Log    *slog.Logger
	// LastRun is when the node last ran. It is used if the ledger holds no stored time, and is zero for a new
	// node.
	LastRun time.Time
	// Confirmed reports whether most members' clocks show the machine's time.
	Confirmed func(context.Context) bool
	// Moved is called when either time has changed abruptly, so that background loops can wake and recompute.
	Moved func()
}

// Keeper carries the steady time across restarts, reports a clock jump, and ends the jump once the new time is
// confirmed.
type Keeper struct {
	cfg   Config
	loops *pace.Loops

	mu     sync.Mutex
	last   Reading   // at the last look
	marked time.Time // the steady time that is stored
	// reported is the size of the clock jump that was last logged, or zero.
	reported time.Duration
}

// Resume sets the clock's steady time from the ledger, and returns its keeper.
func Resume(cfg Config) *Keeper {
	machine, steady, marked := cfg.Ledger.ClockMark()
	if !marked {
		machine, steady = cfg.LastRun, cfg.LastRun
	}
	if !steady.IsZero() {
		cfg.Clock.setSteady(steady.Add(cfg.Clock.lengthOfStop(machine, steady)))
	}
	return &Keeper{cfg: cfg, loops: pace.NewLoops(cfg.Log), last: cfg.Clock.Read()}
}

// lengthOfStop returns how long the node was stopped, given the two times that it last stored. It returns 0 if
// the gap is negative or longer than the tolerance. If the two times differed, the machine's clock may have
// been corrected meanwhile, so the shorter gap is used.
func (c *Clock) lengthOfStop(machine, steady time.Time) time.Duration {
	now := c.Now()
	stops := slices.DeleteFunc([]time.Duration{now.Sub(machine), now.Sub(steady)}, func(d time.Duration) bool { return d < 0 || d > c.tolerance })
	if len(stops) == 0 {
		return 0
	}
	return slices.Min(stops)
}

// Start has the keeper watch the clock until Close.
func (k *Keeper) Start() {
	k.look()
	k.loops.Repeat(nil, lookEvery, func() time.Duration {
		k.look()
		return 0
	})
	var wait time.Duration
	due := pace.NewSignal()
	due.Raise()
	k.loops.Repeat(due, lookEvery, func() time.Duration {
		leap := k.cfg.Clock.Leap()
		if leap != 0 && k.cfg.Confirmed(k.loops.Context()) {
			k.loops.Report("the members confirmed the clock jump, but that could not be stored", k.accept(ledger.Actor{}, leap, "most members' clocks agree"))
		}
		if wait = min(wait+wait/2+lookEvery/4, slowestAsking); k.cfg.Clock.Leap() == 0 {
			wait = 0
		}
		return wait
	})
}

// Close stops the keeper and stores the present time. A failure is ignored, because the time stored before is
// only minutes older.
func (k *Keeper) Close() {
	k.loops.Stop()
	k.mu.Lock()
	defer k.mu.Unlock()
	_ = k.store(k.cfg.Clock.Read(), ledger.Actor{}, "", "")
}

// look follows a small change of the machine's clock, and logs the start and the end of a clock jump.
func (k *Keeper) look() {
	k.mu.Lock()
	defer k.mu.Unlock()
	clock := k.cfg.Clock
	now, news := clock.Read(), ""
	leap := now.Leap()
	switch step := now.Machine.Sub(clock.expected()); {
	case leap != 0 && (leap-k.reported).Abs() > wire.MaxClockSkew:
		news = describe(leap)
	case leap == 0 && k.reported != 0:
		news = "the machine's clock is right again"
	case leap == 0 && step.Abs() > wire.MaxClockSkew:
		news = fmt.Sprintf("the machine's clock was set %s, and the node now uses the new time", offset(step))
	}
	if leap == 0 {
		clock.setSteady(now.Machine)
	}
	if news != "" {
		k.reported = leap
		k.cfg.Log.Warn(news)
	}
	if news != "" || now.Steady.Sub(k.marked).Abs() >= markEvery {
		k.loops.Report("the current time could not be stored in the ledger", k.store(now, ledger.Actor{}, ledger.KindAlert, news))
	}
	if now.Steady.Sub(k.last.Steady).Abs() > time.Minute || now.Machine.Sub(k.last.Machine).Abs() > time.Minute {
		k.cfg.Moved()
	}
	k.last = now
}

// store writes both times to the ledger, with a log entry if news is not empty. The caller holds mu.
func (k *Keeper) store(now Reading, by ledger.Actor, kind ledger.Kind, news string) error {
	return k.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		tx.MarkClock(now.Machine, now.Steady)
		if news != "" {
			tx.Act(by)
			tx.Record(ledger.Entry{Time: now.Machine, Kind: kind, Reason: news})
		}
		tx.OnCommit(func() { k.marked = now.Steady })
		return nil
	})
}

// Accept ends a clock jump because the operator has confirmed that the machine's clock is right.
func (k *Keeper) Accept(by ledger.Actor) (contract.Clock, error) {
	leap := k.cfg.Clock.Leap()
	if err := k.accept(by, leap, "the operator has confirmed it"); err != nil {
		return contract.Clock{}, err
	}
	return contract.Clock{Time: k.cfg.Clock.Now().UTC(), Accepted: leap.Seconds()}, nil
}

// accept moves the steady time to the machine time. It fails if the clock has jumped again since the caller
// measured leap.
func (k *Keeper) accept(by ledger.Actor, leap time.Duration, why string) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := k.cfg.Clock.Read()
	if now.Leap() == 0 {
		return nil
	}
	if (now.Leap() - leap).Abs() > wire.MaxClockSkew {
		return contract.Conflict.Errorf("the machine's clock has just jumped again: check the date, then repeat the command")
	}
	news := fmt.Sprintf("accept the machine's clock, which has jumped %s: %s", offset(leap), why)
	if err := k.store(Reading{Machine: now.Machine, Steady: now.Machine}, by, ledger.KindAdmin, news); err != nil {
		return err
	}
	k.cfg.Clock.setSteady(k.cfg.Clock.Now())
	k.reported = 0
	k.cfg.Log.Info(news)
	k.cfg.Moved()
	return nil
}

// Alerts returns an alert for as long as a clock jump is unconfirmed.
func (k *Keeper) Alerts() []contract.Alert {
	if leap := k.cfg.Clock.Leap(); leap != 0 {
		return []contract.Alert{{Kind: "clock", Message: describe(leap) + "; " + Remedy}}
	}
	return nil
}

// Remedy tells the operator what to do about a clock jump.
const Remedy = `if the machine's date is wrong, correct it; if the date is right, run "troth clock accept"`

func describe(leap time.Duration) string {
	cause := "the machine's clock has jumped " + offset(leap)
	if leap > 0 {
		cause += ", or the node was stopped for that long"
	}
	return cause + ". The node ignores the jump, so that ratings and log entries do not expire at the wrong time"
}

func offset(d time.Duration) string {
	unit := time.Minute
	if d.Abs() > 48*time.Hour {
		unit = 24 * time.Hour
	}
	if d < 0 {
		return config.FormatDuration((-d).Round(unit)) + " back"
	}
	return config.FormatDuration(d.Round(unit)) + " ahead"
}
