// Package meter enforces budgets. A Meter counts each user's use of the services that have a budget, blocks a user
// who reaches twice the budget, and rates grants by the use made of them. Use arrives from forward auth through
// Meter.Count, and from servers' logs through Meter.Report. The rule itself is in protocol/budget.
//
// Use is counted in memory, so that no request waits for the disk. A loop stores the changes each second, so a crash
// loses only the latest counts, and always in the user's favour. The package owns the ledger's tables Counters,
// Metered and LogCursors.
package meter

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/ratings"
	"github.com/troth-node/troth/protocol/budget"
)

// Source is the source of the ratings that this package gives.
const Source = "budget"

// maxCounters bounds the counters of one home's users, this domain included. Each home has its own room, so none can use up another's.
const maxCounters = 200_000

// Config is what a Meter needs.
type Config struct {
	Domain string
	// Issuer is that of this domain's grants.
	Issuer   string
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Log      *slog.Logger
	Rulebook *policy.Rulebook
}

// Grants finds the grants that use is counted under.
type Grants interface {
	Stands(id string, now clock.Reading) bool
	Find(id string) (ledger.Grant, error)
	HasUser(g *ledger.Grant) bool
	Latest(ctx context.Context, who access.Person, service string, since time.Time, fits func(*ledger.Grant) bool) (string, error)
	// ReviewNow asks for the grants of blocked users to be revoked.
	ReviewNow()
}

// Ratings records the ratings that the meter gives.
type Ratings interface {
	Count(tx *ledger.Tx, rules *policy.Rules, r ratings.Rating) error
}

// Meter counts use against budgets. It is safe for concurrent use.
type Meter struct {
	cfg     Config
	grants  Grants
	ratings Ratings
	loops   *pace.Loops
	due     pace.Signal

	counters  *xsync.Map[key, *counter]
	uncounted uncounted
	// settling is held while the counters are stored and the grants are rated.
	settling sync.Mutex

	mu     sync.Mutex // held to add or drop a counter
	ofHome map[string]int
}

// key names one user's use of one service.
type key struct{ service, home, user string }

// String returns the key in the table. Neither a service nor a domain has a NUL in its name.
func (k key) String() string { return k.service + "\x00" + k.home + "\x00" + k.user }

func parseKey(text string) (k key) {
	k.service, text, _ = strings.Cut(text, "\x00")
	k.home, k.user, _ = strings.Cut(text, "\x00")
	return k
}

// counter is a user's use, and the grants under which it took place that have yet to be rated.
type counter struct {
	mu sync.Mutex
	budget.Counter
	waiting map[string]*usedGrant
	// unsaved says that the counter differs from the stored one. dropped says that it is no longer the meter's.
	unsaved, dropped bool
}

type usedGrant struct {
	ledger.MeteredGrant
	unsaved bool
	// overSince is the steady time since which the grant is known to be over, or zero.
	overSince time.Time
}

// Open reads the counters. Decisions may ask the meter at once, but it rates nothing before Start.
func Open(cfg Config) (*Meter, error) {
	m := &Meter{cfg: cfg, loops: pace.NewLoops(cfg.Log), due: pace.NewSignal(), counters: xsync.NewMap[key, *counter](), ofHome: map[string]int{}}
	if err := cfg.Ledger.Counters.Scan("", func(text string, stored budget.Counter) bool {
		if c := m.counterOf(parseKey(text)); c != nil {
			c.Counter = stored
		}
		return true
	}); err != nil {
		return nil, err
	}
	return m, cfg.Ledger.Metered.Scan("", func(id string, g ledger.MeteredGrant) bool {
		if c := m.counterOf(parseKey(g.Counter)); c != nil {
			c.waiting[id] = &usedGrant{MeteredGrant: g}
		}
		return true
	})
}

// Use hands the meter the parts that are built after it. Call it before Start.
func (m *Meter) Use(grants Grants, ratings Ratings) { m.grants, m.ratings = grants, ratings }

// Start stores the counters and rates the grants each second, and at once when a user is stopped, until Close.
func (m *Meter) Start() {
	m.loops.Repeat(m.due, time.Second, func() time.Duration {
		start := pace.Now()
		m.loops.Report("the use counted against the budgets could not be stored or rated, and the node will retry", m.settle())
		return min(2*time.Second, 4*pace.Since(start))
	})
}

// Close ends the loop, and stores what has been counted since it last ran.
func (m *Meter) Close() {
	m.loops.Stop()
	_ = m.save() // what is lost is in the users' favour
}

// budgetOf returns a service's budget, which is zero if it has none.
func (m *Meter) budgetOf(service string) budget.Budget {
	if s := m.cfg.Rulebook.Rules().Service(service); s != nil {
		return s.Budget
	}
	return budget.Budget{}
}

// counterOf returns a counter, and makes it if there is none. It returns nil if there is no room for it.
func (m *Meter) counterOf(k key) *counter {
	if c, ok := m.counters.Load(k); ok {
		return c
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	c, ok := m.counters.Load(k)
	if !ok && m.ofHome[k.home] < maxCounters {
		c = &counter{waiting: map[string]*usedGrant{}}
		m.counters.Store(k, c)
		m.ofHome[k.home]++
	}
	return c
}

// drop forgets a counter, whose lock the caller holds.
func (m *Meter) drop(k key, c *counter) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c.dropped = true
	m.counters.Delete(k)
	if m.ofHome[k.home]--; m.ofHome[k.home] == 0 {
		delete(m.ofHome, k.home)
	}
}

// Count counts use that takes place now under a live grant. It does nothing if the grant's service has no budget.
func (m *Meter) Count(id string, g *ledger.Grant, use budget.Amounts) {
	if b := m.budgetOf(g.Service); b.IsSet() {
		now := m.cfg.Clock.Steady()
		m.add(b, usage{id: id, grant: g, amounts: use, at: now}, now)
	}
}

// usage is some use under one grant, at a steady time.
type usage struct {
	id      string
	grant   *ledger.Grant
	amounts budget.Amounts
	at      time.Time
	// late says that the grant has ended and has been rated.
	late bool
}

func (m *Meter) add(b budget.Budget, u usage, now time.Time) {
	k := key{u.grant.Service, u.grant.Home, u.grant.User}
	c := m.lockedCounter(k)
	if c == nil {
		m.uncounted.add(k.service, 1, "too many users of "+k.home+" are being counted", now)
		return
	}
	defer c.mu.Unlock()
	used, stops := c.Add(b, u.amounts, u.at, now)
	g := c.waiting[u.id]
	if g == nil {
		g = &usedGrant{MeteredGrant: ledger.MeteredGrant{Counter: k.String(), Since: now.UnixMilli(), Late: u.late}, unsaved: true}
		c.waiting[u.id] = g
	}
	if load := b.Load(used); load >= b.Load(g.Peak) {
		g.Peak, g.unsaved = used, g.unsaved || load > 1 // within the budget, the figure does not change the score
	}
	c.unsaved, g.Stops = true, g.Stops || stops
	if stops {
		m.due.Raise()
		m.grants.ReviewNow()
	}
}

// lockedCounter is counterOf with the counter's lock taken. It looks again if the loop has just dropped the counter.
func (m *Meter) lockedCounter(k key) *counter {
	for {
		c := m.counterOf(k)
		if c == nil {
			return nil
		}
		c.mu.Lock()
		if !c.dropped {
			return c
		}
		c.mu.Unlock()
	}
}
