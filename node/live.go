package node

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Limits of the grants that have neither expired nor ended. One with long names counts as several.
const (
	maxLiveOwn   = 500_000
	maxLiveGuest = 100_000 // of each home domain
	maxLiveUser  = 50_000
)

// holder is a user, or with no name all the users of a domain.
type holder struct{ home, user string }

func load(g *ledger.Grant) int { return 1 + (len(g.User)+len(g.Object))/256 }

// liveGrants holds in memory the grants that have neither expired nor ended,
// and ends those that no longer hold. Whether one stands is always decided
// anew, so ending it only makes that lasting and tells the other domain.
type liveGrants struct {
	*core
	decider decider
	courier *courier
	due     signal
	doubted atomic.Bool // a trust has fallen since the last review

	// asked holds the ids of the requests that are under way at other domains.
	asked  sync.Map
	grants sync.Map // of id to *ledger.Grant
	mu     sync.Mutex
	held   map[holder]int
}

func (l *liveGrants) load() error {
	now := time.Now()
	return l.ledger.GrantsSince(now.Add(-config.MaxGrantTTL-wire.VoucherLife), func(id string, g ledger.Grant) {
		l.show(id, &g, now)
	})
}

// put stores a grant, and shows it to readers once it is on disk.
func (l *liveGrants) put(tx *ledger.Tx, id string, g ledger.Grant) {
	l.ledger.Grants.Put(tx, id, g)
	tx.OnCommit(func() { l.show(id, &g, time.Now()) })
}

func (l *liveGrants) show(id string, g *ledger.Grant, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change := 0
	if g.Ended != "" || now.UnixNano() >= g.Expires {
		if _, had := l.grants.LoadAndDelete(id); had {
			change = -load(g)
		}
	} else if _, had := l.grants.Swap(id, g); !had {
		change = load(g)
	}
	for _, h := range []holder{{g.Home, ""}, {g.Home, g.User}} {
		if l.held[h] += change; l.held[h] == 0 {
			delete(l.held, h)
		}
	}
}

// full returns a refusal if a user, or the users of its domain, hold too many grants.
func (l *liveGrants) full(g *ledger.Grant) (decision, bool) {
	limit := maxLiveGuest
	if g.Home == l.cfg.Domain {
		limit = maxLiveOwn
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.held[holder{g.Home, g.User}] >= maxLiveUser:
		return barred("the user holds %d grants at %s, which is the limit", maxLiveUser, l.cfg.Domain), true
	case l.held[holder{g.Home, ""}] >= limit:
		return barred("the users of %s hold %d grants at %s, which is the limit", g.Home, limit, l.cfg.Domain), true
	}
	return decision{}, false
}

// get returns a live grant, which must not be changed, or nil.
func (l *liveGrants) get(id string) *ledger.Grant {
	if g, ok := l.grants.Load(id); ok && time.Now().UnixNano() < g.(*ledger.Grant).Expires {
		return g.(*ledger.Grant)
	}
	return nil
}

// read returns any grant as a change sees it.
func (l *liveGrants) read(tx *ledger.Tx, id string) (ledger.Grant, bool) {
	return l.ledger.Grants.ReadOr(tx, id, l.get(id))
}

// doubt asks for a review soon, and urge for one now.
func (l *liveGrants) doubt() { l.doubted.Store(true) }

func (l *liveGrants) urge() {
	l.doubt()
	l.due.raise()
}

// run reviews the grants at once after a change of role, within two
// seconds of any other change of trust, and once a minute to drop the expired.
func (l *liveGrants) run() {
	var last time.Time
	book, view := l.book(), l.decider.trust.Latest()
	l.repeat(l.due, 2*time.Second, func() time.Duration {
		start := time.Now()
		if l.doubted.Swap(false) || book != l.book() || view != l.decider.trust.Latest() || start.Sub(last) > time.Minute {
			book, view, last = l.book(), l.decider.trust.Latest(), start
			l.report("grants that no longer hold were not ended", l.review())
		}
		return min(20*time.Since(start), 2*time.Second)
	})
}

// review ends the grants that no longer hold, and tells hosts when a user's trust has fallen.
func (l *liveGrants) review() error {
	var ids []string
	var verdicts []decision
	now := time.Now()
	for id, value := range l.grants.Range {
		g := value.(*ledger.Grant)
		if now.UnixNano() >= g.Expires {
			l.show(id.(string), g, now)
		} else if d := l.decider.again(g); !d.allowed() || l.overstated(g, d) {
			ids, verdicts = append(ids, id.(string)), append(verdicts, d)
		}
	}
	return cmp.Or(l.ledger.UpdateEach(len(ids), func(i int, tx *ledger.Tx) error {
		g, ok := l.ledger.Grants.Read(tx, ids[i])
		switch d := verdicts[i]; {
		case !ok || g.Ended != "":
			return nil
		case !d.allowed():
			return l.end(tx, ids[i], g, d.reason(), true)
		default:
			g.Role, g.Trust = d.role, d.trust
			l.put(tx, ids[i], g)
			return l.courier.post(tx, g.Host, &pb.Notice{Grant: ids[i], Body: &pb.Notice_Vouched{Vouched: d.trust}})
		}
	})...)
}

// overstated reports whether a host has been told of a higher trust than the user now has.
func (c *core) overstated(g *ledger.Grant, now decision) bool {
	const worthTelling = 0.01
	return g.Host != c.cfg.Domain && (now.trust < g.Trust-worthTelling || now.trust < g.Trust && now.role != g.Role)
}

// end ends a grant for good and, with tell, lets the other domain know.
func (l *liveGrants) end(tx *ledger.Tx, id string, g ledger.Grant, reason string, tell bool) error {
	reason = wire.Plain(reason)
	g.Ended = reason
	l.put(tx, id, g)
	e := l.entryOf(ledger.KindEnded, id, g)
	e.Reason = fmt.Sprintf("the grant to %s on %s has ended: %s", g.Action, g.Service, reason)
	tx.Record(e)
	if e.Domain == "" || !tell {
		return nil
	}
	return l.courier.post(tx, e.Domain, &pb.Notice{Grant: id, Body: &pb.Notice_Ended{Ended: reason}})
}

// entryOf begins an entry about a grant.
func (c *core) entryOf(kind ledger.Kind, id string, g ledger.Grant) ledger.Entry {
	e := ledger.Entry{Time: time.Now(), Kind: kind, User: g.User, Service: g.Service, Grant: id}
	if g.Home != c.cfg.Domain {
		e.Domain, e.Guest = g.Home, true
	} else if g.Host != c.cfg.Domain {
		e.Domain = g.Host
	}
	return e
}
