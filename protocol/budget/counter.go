package budget

import (
	"cmp"
	"slices"
	"time"
)

// steps is the number of steps in which use leaves a period. With a period of a day, each is an hour.
const steps = 24

// Constants of the ratings.
const (
	// RatingInterval is how often a grant is rated while it is renewed and used.
	RatingInterval = 24 * time.Hour
	// repeatSpan is a little less than a day, so that a job which runs daily is never taken for a repeat.
	repeatSpan = 20 * time.Hour
	// newsworthy is how far a score must fall within repeatSpan for a second rating to have its full weight.
	newsworthy = 0.25
	// RepeatShare is the share of the service's weight that a repeated rating has.
	RepeatShare = 1e-6
)

// Counter is one user's use of one service, over all grants. It is not safe for concurrent use. Its tags are the stored format.
type Counter struct {
	// Steps holds the steps of the last period in which there was use, oldest first.
	Steps []Step `cbor:"1,keyasint,omitempty"`
	// Overrun is set when the use reaches StopLoad, and cleared by the first use after it is back within the budget.
	Overrun bool `cbor:"2,keyasint,omitempty"`
	// Counted is the last rating that had its full weight.
	Counted Counted `cbor:"3,keyasint,omitzero"`
}

// Step is the use within one step of a period. The order of its fields is the stored format.
type Step struct {
	_ struct{} `cbor:",toarray"`
	// Start is in Unix milliseconds.
	Start int64
	Used  Amounts
}

// Counted is the time of a rating, in Unix milliseconds, and its score.
type Counted struct {
	_     struct{} `cbor:",toarray"`
	Time  int64
	Score float64
}

// counts reports whether a step lies within the period that ends now.
// One that is dated far ahead, as after a clock was set back, does not.
func (b Budget) counts(start int64, now time.Time) bool {
	age := now.UnixMilli() - start
	return max(age, -age) < b.Per.Milliseconds()
}

// Step returns the length of a step. Steps begin at its multiples in Unix time, and nothing depends on when within one some use took place.
func (b Budget) Step() time.Duration {
	return max(time.Millisecond, (b.Per / steps).Truncate(time.Millisecond))
}

func (b Budget) stepOf(at time.Time) int64 {
	return at.UnixMilli() - at.UnixMilli()%b.Step().Milliseconds()
}

// Holds reports whether use at a time still counts now.
func (b Budget) Holds(at, now time.Time) bool { return b.counts(b.stepOf(at), now) }

// Used returns the use within the period that ends now.
func (c *Counter) Used(b Budget, now time.Time) (sum Amounts) {
	for _, s := range c.Steps {
		if b.counts(s.Start, now) {
			sum = sum.Plus(s.Used)
		}
	}
	return sum
}

// Add counts use that took place at a time. It returns the use of the whole period, and whether this use has stopped the user.
func (c *Counter) Add(b Budget, use Amounts, at, now time.Time) (used Amounts, stops bool) {
	c.Overrun = c.Stopped(b, now)
	start := b.stepOf(at)
	i, known := slices.BinarySearchFunc(c.Steps, start, func(s Step, start int64) int { return cmp.Compare(s.Start, start) })
	if known {
		c.Steps[i].Used = c.Steps[i].Used.Plus(use)
	} else {
		c.Steps = slices.DeleteFunc(slices.Insert(c.Steps, i, Step{Start: start, Used: use}), func(s Step) bool { return !b.counts(s.Start, now) })
	}
	used = c.Used(b, now)
	stops = !c.Overrun && b.Load(used) >= StopLoad
	c.Overrun = c.Overrun || stops
	return used, stops
}

// Stopped reports whether the user has reached StopLoad, and is not yet back within the budget.
func (c *Counter) Stopped(b Budget, now time.Time) bool {
	return c.Overrun && b.Load(c.Used(b, now)) > 1
}

// Returns forecasts when the use will be back within the budget, if the user makes no further use of the service.
func (c *Counter) Returns(b Budget, now time.Time) time.Time {
	at := now
	for _, s := range c.Steps {
		if b.counts(s.Start, now) && b.Load(c.Used(b, at)) > 1 {
			at = time.UnixMilli(s.Start).Add(b.Per)
		}
	}
	return at
}

// Weigh notes a rating, and reports whether it only repeats an earlier one.
//
// A day's use counts as one rating, however many grants it is spread over. So within a day, a rating has its full
// weight only if it is the first, if it is much lower than the last full rating, or if it blocks the user. Otherwise
// a thousand small grants would earn a thousand times the trust, and one excess would be punished once for each job
// that happened to be running.
func (c *Counter) Weigh(b Budget, score float64, stops bool, now time.Time) (repeat bool) {
	news := c.spanIsOver(now) || score <= c.Counted.Score-newsworthy
	if !stops && (!news || c.Stopped(b, now)) {
		return true
	}
	c.Counted = Counted{Time: now.UnixMilli(), Score: score}
	return false
}

func (c *Counter) spanIsOver(now time.Time) bool {
	return now.Sub(time.UnixMilli(c.Counted.Time)).Abs() >= repeatSpan
}

// Spent reports whether the counter holds nothing that still matters, so that it can be dropped.
func (c *Counter) Spent(b Budget, now time.Time) bool {
	return c.Used(b, now) == Amounts{} && c.spanIsOver(now)
}
