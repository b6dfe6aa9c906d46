package access

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/wire"
)

// inDate reports whether the machine's time lies within a grant's dates, as a verifier of its token would find.
func inDate(g *ledger.Grant, now time.Time) bool {
	return now.UnixNano() < g.Expires && now.Add(wire.MaxClockSkew).UnixNano() >= g.Issued
}

// expired reports whether a grant has expired by both the machine's time and the steady time. Only then is it safe to
// forget the grant, because correcting the clock cannot make it valid again.
func expired(g *ledger.Grant, now clock.Reading) bool {
	return !inDate(g, now.Machine) && now.Steady.UnixNano() >= g.Expires-g.Leap
}

// over reports whether a grant can never be used again: it has been revoked, or it has expired and cannot be renewed.
func over(g *ledger.Grant, now clock.Reading) bool {
	return g.Ended != "" || expired(g, now) && now.Steady.UnixNano() >= g.Renewal.Until-g.Leap
}

// Live holds in memory the grants that are valid or can still be renewed, and revokes those that the policy no longer
// allows. Every check of a grant makes a fresh decision, so access stops even before the grant is revoked. Revoking
// it makes the refusal permanent and tells the other domain.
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
	mu     sync.Mutex // held to change grants or the counts
	// held counts the grants of each holder, and heldInAll the grants of all holders. A large grant counts as several:
	// see size.
	held      map[holder]int
	heldInAll int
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

// reload brings back the stored grants that are live but missing from memory. It reads each again within a
// transaction, so that a grant which has just been revoked does not come back.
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

// Put stores a grant, and shows it to readers once it is on disk.
func (l *Live) Put(tx *ledger.Tx, id string, g ledger.Grant) {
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

// get returns a live grant, which must not be changed, or nil.
func (l *Live) get(id string) *ledger.Grant {
	if g, ok := l.grants.Load(id); ok && inDate(g, l.clock.Now()) {
		return g
	}
	return nil
}

// Read returns a grant, live or not, as a transaction sees it.
func (l *Live) Read(tx *ledger.Tx, id string) (ledger.Grant, bool) {
	return l.ledger.Grants.ReadOr(tx, id, l.get(id))
}

// Stored reads a grant from the disk. It returns the error of NoGrant if there is none.
func (l *Live) Stored(id string) (ledger.Grant, error) {
	g, ok, err := l.ledger.Grants.Get(id)
	if err == nil && !ok {
		err = NoGrant(id)
	}
	return g, err
}

// IsAsked reports whether the request for a grant is still under way at another domain.
func (l *Live) IsAsked(id string) bool {
	_, asked := l.asked.Load(id)
	return asked
}

// Expired reports whether a grant is over by its dates, or has been dropped.
func (l *Live) Expired(id string) bool {
	g, ok, err := l.ledger.Grants.Get(id)
	return err == nil && (!ok || expired(&g, l.clock.Read()))
}
