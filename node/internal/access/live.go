package access

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Limits of the grants that have neither expired nor ended. One with long names counts as several.
const (
	maxLiveOwn   = 500_000
	maxLiveGuest = 100_000 // of each home domain
	maxLiveUser  = 50_000  // unless over half of the domain's room is free
)

// holder is a user, or with no name all the users of a domain.
type holder struct{ home, user string }

// size returns how many grants one counts as against the limits.
func size(g *ledger.Grant) int {
	return 1 + (len(g.User)+len(g.Object)+len(g.Actions)+len(g.FQANs))/256
}

// inDate reports whether the machine's time lies within a grant's dates, as a verifier of its token would find.
func inDate(g *ledger.Grant, now time.Time) bool {
	return now.UnixNano() < g.Expires && now.Add(wire.MaxClockSkew).UnixNano() >= g.Issued
}

// expired reports whether a grant is over by both times, so that setting the clock right cannot bring it back.
func expired(g *ledger.Grant, now clock.Reading) bool {
	return !inDate(g, now.Machine) && now.Steady.UnixNano() >= g.Expires-g.Leap
}

// over reports whether a grant has ended, or has expired and cannot be renewed.
func over(g *ledger.Grant, now clock.Reading) bool {
	return g.Ended != "" || expired(g, now) && now.Steady.UnixNano() >= g.Renewal.Until-g.Leap
}

// Live holds in memory the grants that are not over, and ends
// those that no longer hold. Whether one stands is always decided anew, so
// ending it only makes that lasting and tells the other domain.
type Live struct {
	domain  string
	ledger  *ledger.Ledger
	clock   *clock.Clock
	decider *decider
	outbox  Outbox

	loops                *pace.Loops
	due                  pace.Signal
	reviewDue, reloadDue atomic.Bool

	// asked holds the ids of the requests that are under way at other domains.
	asked  sync.Map
	grants *xsync.Map[string, *ledger.Grant]
	mu     sync.Mutex // held to change grants or held
	held   map[holder]int
}

// stored visits the stored grants that are live.
func (l *Live) stored(visit func(id string, g *ledger.Grant)) error {
	now := l.clock.Read()
	live := func(id string, g ledger.Grant) {
		if !over(&g, now) {
			visit(id, &g)
		}
	}
	since := now.Earliest().Add(-config.MaxGrantTTL - wire.VoucherLife)
	return cmp.Or(l.ledger.GrantsSince(since, live), l.ledger.RenewableSince(since.Add(-config.MaxRenewal), live))
}

func (l *Live) load() error {
	now := l.clock.Read()
	return l.stored(func(id string, g *ledger.Grant) { l.show(id, g, now) })
}

// ClockMoved brings back the grants that were dropped as expired while the clock was ahead.
func (l *Live) ClockMoved() {
	l.reloadDue.Store(true)
	l.ReviewNow()
}

// reload reads each grant again on the writer, so that one which has just ended does not come back.
func (l *Live) reload() error {
	var ids []string
	err := l.stored(func(id string, _ *ledger.Grant) {
		if _, held := l.grants.Load(id); !held {
			ids = append(ids, id)
		}
	})
	return cmp.Or(err, cmp.Or(l.ledger.UpdateEach(len(ids), func(i int, tx *ledger.Tx) error {
		if g, ok := l.ledger.Grants.Read(tx, ids[i]); ok {
			tx.OnCommit(func() { l.show(ids[i], &g, l.clock.Read()) })
		}
		return nil
	})...))
}

// put stores a grant, and shows it to readers once it is on disk.
func (l *Live) put(tx *ledger.Tx, id string, g ledger.Grant) {
	l.ledger.Grants.Put(tx, id, g)
	tx.OnCommit(func() { l.show(id, &g, l.clock.Read()) })
}

// show holds a grant in memory, or drops it if it is over.
func (l *Live) show(id string, g *ledger.Grant, now clock.Reading) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change := 0
	if over(g, now) {
		if _, had := l.grants.LoadAndDelete(id); had {
			change = -size(g)
		}
	} else if _, had := l.grants.LoadAndStore(id, g); !had {
		change = size(g)
	}
	l.tally(g, change)
}

// drop forgets a grant that is over, unless it has just been renewed.
func (l *Live) drop(id string, g *ledger.Grant) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if held, _ := l.grants.Load(id); held == g {
		l.grants.Delete(id)
		l.tally(g, -size(g))
	}
}

func (l *Live) tally(g *ledger.Grant, change int) {
	for _, h := range []holder{{home: g.Home}, {home: g.Home, user: g.User}} {
		l.held[h] += change
		if l.held[h] == 0 {
			delete(l.held, h)
		}
	}
}

// full returns a refusal if a user, or the users of its domain, hold too many grants.
func (l *Live) full(g *ledger.Grant) (decision, bool) {
	limit := maxLiveGuest
	if g.Home == l.domain {
		limit = maxLiveOwn
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch own, all := l.held[holder{home: g.Home, user: g.User}], l.held[holder{home: g.Home}]; {
	case own >= maxLiveUser && all >= limit/2:
		return barred("the user holds %d grants at %s, which is the limit", own, l.domain), true
	case all >= limit:
		return barred("the users of %s hold %d grants at %s, which is the limit", g.Home, limit, l.domain), true
	}
	return decision{}, false
}

// get returns a live grant, which must not be changed, or nil.
func (l *Live) get(id string) *ledger.Grant {
	if g, ok := l.grants.Load(id); ok && inDate(g, l.clock.Now()) {
		return g
	}
	return nil
}

// Read returns any grant as a change sees it.
func (l *Live) Read(tx *ledger.Tx, id string) (ledger.Grant, bool) {
	return l.ledger.Grants.ReadOr(tx, id, l.get(id))
}

// Expired reports whether a grant is over by its dates, or has been dropped.
func (l *Live) Expired(id string) bool {
	g, ok, err := l.ledger.Grants.Get(id)
	return err == nil && (!ok || expired(&g, l.clock.Read()))
}

// ReviewSoon has the grants reviewed within two seconds.
func (l *Live) ReviewSoon() { l.reviewDue.Store(true) }

// ReviewNow wakes the loop that reviews the grants.
func (l *Live) ReviewNow() {
	l.ReviewSoon()
	l.due.Raise()
}

// start has the grants reviewed when that is asked for, when the members or
// the view have changed, and once a minute to drop the expired.
func (l *Live) start() {
	var last time.Time
	book, view := l.decider.members.Book(), l.decider.trust.Latest()
	l.loops.Repeat(l.due, 2*time.Second, func() time.Duration {
		if l.reloadDue.Swap(false) {
			l.loops.Report("the live grants were not read again", l.reload())
			l.ReviewSoon()
		}
		start, newBook, newView := pace.Now(), l.decider.members.Book(), l.decider.trust.Latest()
		if l.reviewDue.Swap(false) || book != newBook || view != newView || start.Sub(last) > time.Minute {
			book, view, last = newBook, newView, start
			l.Review()
		}
		return min(20*pace.Since(start), 2*time.Second)
	})
}

// Review ends the grants that no longer hold, and tells hosts when a user's trust has fallen.
// It leaves a failure to the loop, which tries again.
func (l *Live) Review() {
	var ids []string
	var verdicts []decision
	now := l.clock.Read()
	for id, g := range l.grants.Range {
		if over(g, now) {
			l.drop(id, g)
		} else if d := l.decider.grant(g); !d.allowed() || l.overstated(g, d) {
			ids, verdicts = append(ids, id), append(verdicts, d)
		}
	}
	if err := cmp.Or(l.ledger.UpdateEach(len(ids), func(i int, tx *ledger.Tx) error { return l.revise(tx, ids[i], verdicts[i]) })...); err != nil {
		l.ReviewSoon()
		l.loops.Report("grants that no longer hold were not ended", err)
	}
}

// revise ends a grant that a new decision refuses, or else tells its host the decision's lower trust.
func (l *Live) revise(tx *ledger.Tx, id string, d decision) error {
	g, ok := l.ledger.Grants.Read(tx, id)
	switch {
	case !ok || g.Ended != "":
		return nil
	case !d.allowed():
		return l.endAndTell(tx, id, g, d.reason())
	}
	g.Role, g.Trust = d.role, d.trust
	l.put(tx, id, g)
	return l.outbox.Post(tx, g.Host, &pb.Notice{Grant: id, Body: &pb.Notice_Vouched{Vouched: d.trust}})
}

// overstated reports whether a host has been told of a higher trust than the user now has.
func (l *Live) overstated(g *ledger.Grant, now decision) bool {
	const worthTelling = 0.01
	return g.Host != l.domain && (now.trust < g.Trust-worthTelling || now.trust < g.Trust && now.role != g.Role)
}

// end ends a grant for good, and returns the other domain, if one has a part in it.
func (l *Live) end(tx *ledger.Tx, id string, g ledger.Grant, reason string) (other string) {
	g.Ended = wire.Plain(reason)
	l.put(tx, id, g)
	if g.Renewal.Until != 0 {
		l.ledger.Renewable.Delete(tx, id)
	}
	e := l.entryOf(ledger.KindEnded, id, g)
	e.Reason = fmt.Sprintf("the grant to %s on %s has ended: %s", g.Actions.Join(g.Action), g.Service, g.Ended)
	tx.Record(e)
	return e.Domain
}

func (l *Live) endAndTell(tx *ledger.Tx, id string, g ledger.Grant, reason string) error {
	if other := l.end(tx, id, g, reason); other != "" {
		return l.outbox.Post(tx, other, &pb.Notice{Grant: id, Body: &pb.Notice_Ended{Ended: wire.Plain(reason)}})
	}
	return nil
}

// entryOf begins an entry about a grant.
func (l *Live) entryOf(kind ledger.Kind, id string, g ledger.Grant) ledger.Entry {
	e := ledger.Entry{Time: l.clock.Now(), Kind: kind, User: g.User, Service: g.Service, Grant: id}
	if g.Home != l.domain {
		e.Domain, e.Guest = g.Home, true
	} else if g.Host != l.domain {
		e.Domain = g.Host
	}
	return e
}
