package meter

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/ratings"
	"github.com/troth-node/troth/protocol/budget"
)

// This file is the meter's loop: it rates the grants that are due, and stores what has changed.

// lastLines is how long the rating of a grant that has ended waits for the last lines of the server's log.
const lastLines = 3 * time.Second

// dueRating is the rating of a grant that has been taken off its counter's list.
type dueRating struct {
	key     key
	counter *counter
	id      string
	used    *usedGrant
	score   float64
	basis   string
	repeat  bool
	// before is the counter's last full rating as it was before this one.
	before budget.Counted
}

func (m *Meter) settle() error {
	if err := m.cfg.Ledger.Writable(); err != nil && m.counters.Size() > 0 {
		return err // the counters go on in memory, and still stop a user
	}
	return cmp.Or(m.rate(), m.save())
}

func (m *Meter) rate() (failed error) {
	m.settling.Lock()
	defer m.settling.Unlock()
	var due []dueRating
	now := m.cfg.Clock.Read()
	for k, c := range m.counters.Range {
		due = append(due, m.takeDue(k, c, now)...)
	}
	errs := m.cfg.Rulebook.UpdateEach(len(due), func(i int, tx *ledger.Tx, rules *policy.Rules) error {
		r := due[i]
		m.cfg.Ledger.Metered.Delete(tx, r.id)
		m.putCounter(tx, r.key, r.counter)
		if r.basis == "" {
			return nil
		}
		err := m.ratings.Count(tx, rules, ratings.Rating{
			Grant: r.id, By: contract.ServiceCaller, Further: &ratings.Further{Metered: true, Repeat: r.repeat}, Source: Source, Score: r.score, Basis: r.basis, Time: now.Steady,
		})
		if code := contract.CodeOf(err); code == contract.NotFound || code == contract.Conflict {
			return nil // the grant is too old to be rated, and nothing has been written for it
		}
		return err
	})
	for i, err := range slices.Backward(errs) {
		if err != nil {
			failed = err
			due[i].putBack()
		}
	}
	return failed
}

// takeDue removes the grants that are due for a rating from a counter's list, and returns them with the lowest score
// first. An empty basis means that the grant is to get no rating.
func (m *Meter) takeDue(k key, c *counter, now clock.Reading) (due []dueRating) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b := m.budgetOf(k.service)
	for id, g := range c.waiting {
		if g.overSince.IsZero() && !m.grants.Stands(id, now) {
			g.overSince = now.Steady
		}
		ended := !g.overSince.IsZero() && now.Steady.Sub(g.overSince).Abs() >= lastLines
		if g.Stops || ended || now.Steady.Sub(time.UnixMilli(g.Since)) >= budget.RatingInterval {
			due = append(due, dueRating{key: k, counter: c, id: id, used: g, score: b.Score(g.Peak)})
			delete(c.waiting, id)
		}
	}
	slices.SortFunc(due, func(a, b dueRating) int { return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(a.id, b.id)) })
	for i := range due {
		r := &due[i]
		if r.before = c.Counted; !b.IsSet() {
			continue
		}
		if r.repeat = c.Weigh(b, r.score, r.used.Stops, now.Steady); !r.repeat || !r.used.Late {
			r.basis = basisOf(k.service, b, r.used.Peak)
		}
	}
	return due
}

func basisOf(service string, b budget.Budget, used budget.Amounts) string {
	verdict := "within"
	if load := b.Load(used); load >= budget.StopLoad {
		verdict = "far past"
	} else if load > 1 {
		verdict = "past"
	}
	return fmt.Sprintf("the use of %s was %s its budget: %s in %s", service, verdict, b.Describe(used), config.FormatDuration(b.Per))
}

// putBack undoes takeDue for a rating that was not stored.
func (r dueRating) putBack() {
	r.counter.mu.Lock()
	defer r.counter.mu.Unlock()
	if newer := r.counter.waiting[r.id]; newer != nil && !r.used.Stops {
		newer.Since = r.used.Since
	} else {
		r.counter.waiting[r.id] = r.used
	}
	r.counter.Counted, r.counter.unsaved = r.before, true
}

// putCounter stores a counter as it is at this moment. That runs on the writer, so a later state is never overwritten by an earlier one.
func (m *Meter) putCounter(tx *ledger.Tx, k key, c *counter) {
	c.mu.Lock()
	defer c.mu.Unlock()
	m.cfg.Ledger.Counters.Put(tx, k.String(), c.Counter)
}

// write is one change of a save. If it fails, undo has it made again by the next save.
type write struct {
	change func(*ledger.Tx)
	undo   func()
}

// save stores the counters and the waiting grants that have changed, and drops the counters that are spent.
func (m *Meter) save() (failed error) {
	m.settling.Lock()
	defer m.settling.Unlock()
	var writes []write
	now := m.cfg.Clock.Steady()
	for k, c := range m.counters.Range {
		writes = m.appendWrites(writes, k, c, now)
	}
	for i, err := range m.cfg.Ledger.UpdateEach(len(writes), func(i int, tx *ledger.Tx) error {
		writes[i].change(tx)
		return nil
	}) {
		if err != nil {
			failed = err
			writes[i].undo()
		}
	}
	return failed
}

func (m *Meter) appendWrites(writes []write, k key, c *counter, now time.Time) []write {
	c.mu.Lock()
	defer c.mu.Unlock()
	again := func(unsaved *bool) func() {
		return func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			*unsaved = true
		}
	}
	if len(c.waiting) == 0 && c.Spent(m.budgetOf(k.service), now) {
		m.drop(k, c)
		return append(writes, write{func(tx *ledger.Tx) { m.cfg.Ledger.Counters.Delete(tx, k.String()) }, func() {}}) // the next start finds it spent too
	}
	if c.unsaved {
		c.unsaved = false
		writes = append(writes, write{func(tx *ledger.Tx) { m.putCounter(tx, k, c) }, again(&c.unsaved)})
	}
	for id, g := range c.waiting {
		if stored := g.MeteredGrant; g.unsaved {
			g.unsaved = false
			writes = append(writes, write{func(tx *ledger.Tx) { m.cfg.Ledger.Metered.Put(tx, id, stored) }, again(&g.unsaved)})
		}
	}
	return writes
}
