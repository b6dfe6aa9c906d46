package meter

import (
	"cmp"
	"fmt"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/budget"
)

// This file says where a user stands with each budget, and lets the operator forgive.

// reading is a counter at one moment.
type reading struct {
	budget.Budget
	used budget.Amounts
	// returns is the machine's time at which a user who is stopped gets the service back. It is zero for any other.
	returns time.Time
}

func (m *Meter) read(k key) reading {
	r := reading{Budget: m.budgetOf(k.service)}
	if !r.IsSet() {
		return r
	}
	c, ok := m.counters.Load(k)
	if !ok {
		return r
	}
	now := m.cfg.Clock.Read()
	c.mu.Lock()
	defer c.mu.Unlock()
	if r.used = c.Used(r.Budget, now.Steady); c.Stopped(r.Budget, now.Steady) {
		r.returns = c.Returns(r.Budget, now.Steady).Add(now.Leap()).UTC()
	}
	return r
}

func (c *counter) overrun() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.Overrun
}

func (r reading) figures() string { return r.Describe(r.used) + " in " + config.FormatDuration(r.Per) }

// Stopped says why a user has lost a service, or returns "" if the user has not.
func (m *Meter) Stopped(service, home, user string) string {
	k := key{service, home, user}
	if c, ok := m.counters.Load(k); !ok || !c.overrun() { // this is asked in every decision, so the usual case reads no clock
		return ""
	}
	r := m.read(k)
	if r.returns.IsZero() {
		return ""
	}
	return fmt.Sprintf("the user is far past the budget of %s, with %s, and is blocked from the service until %s. Wait until then, or ask the service's operator",
		service, r.figures(), r.returns.Add(time.Minute-1).Format("2006-01-02 15:04 UTC"))
}

// Excess warns a user who is past a service's budget, or returns "" if the user is not.
func (m *Meter) Excess(service, home, user string) string {
	r := m.read(key{service, home, user})
	if r.Load(r.used) <= 1 || !m.cfg.Rulebook.Rules().Enforced {
		return ""
	}
	return fmt.Sprintf("the user is past the budget of %s, with %s, and will be blocked from the service at twice the budget", service, r.figures())
}

// Of returns what a user has used of each budget.
func (m *Meter) Of(home, user string) (uses []contract.BudgetUse) {
	allotment := func(limit, used int64) *contract.Allotment {
		if limit == 0 {
			return nil
		}
		return &contract.Allotment{Budget: limit, Used: used, Left: max(0, limit-used)}
	}
	rules := m.cfg.Rulebook.Rules()
	for i := range rules.Services {
		name := rules.Services[i].Name
		r := m.read(key{name, home, user})
		if !r.IsSet() {
			continue
		}
		use := contract.BudgetUse{
			Service: name, Per: contract.Seconds(r.Per.Seconds()), Shadow: !rules.Enforced,
			Requests: allotment(r.Limit.Requests, r.used.Requests), Bytes: allotment(r.Limit.Bytes, r.used.Bytes), Refused: allotment(r.Limit.Refused, r.used.Refused),
		}
		if !r.returns.IsZero() {
			use.StoppedUntil = &r.returns
		}
		uses = append(uses, use)
	}
	return uses
}

// Forget drops all that is counted against a user, as part of a reset or a removal.
func (m *Meter) Forget(tx *ledger.Tx, home, user string) {
	rules := m.cfg.Rulebook.Rules()
	for i := range rules.Services {
		m.clear(tx, key{rules.Services[i].Name, home, user})
	}
}

// Forgive drops the use that a rating was given for, as part of its retraction. If that use has left the period, there is nothing to drop.
func (m *Meter) Forgive(tx *ledger.Tx, rating ledger.Entry) {
	if m.budgetOf(rating.Service).Holds(rating.Dealing.Time, m.cfg.Clock.Steady()) {
		m.clear(tx, key{rating.Service, cmp.Or(rating.Domain, m.cfg.Domain), rating.User})
	}
}

func (m *Meter) clear(tx *ledger.Tx, k key) {
	c, ok := m.counters.Load(k)
	if !ok {
		return
	}
	m.cfg.Ledger.Counters.Delete(tx, k.String())
	tx.OnCommit(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.Counter, c.unsaved = budget.Counter{}, true
		for _, g := range c.waiting {
			g.Peak, g.Stops, g.unsaved = budget.Amounts{}, false, true
		}
		m.due.Raise()
	})
}
