package access

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
)

// Limits of the refusals that are logged, since anyone who may ask can be refused without end.
const (
	// Each user may have a burst of refusals logged, and after that one a minute.
	userBurst, userInterval = 100, time.Minute
	// The users of one domain, this one or a member, share a burst and a rate.
	domainBurst, domainPerSecond = 1000, 20
	// summaryEvery is how often the refusals of own users that were not logged are counted in the log.
	summaryEvery = 10 * time.Minute
)

// refusalLog rate-limits the refusals that are written to the log, and counts the ones that it leaves out.
type refusalLog struct {
	ledger *ledger.Ledger
	clock  *clock.Clock

	mu      sync.Mutex
	domains map[string]*rate.Limiter
	users   map[string]*refusedUser // with "" for all names that are no user's
}

type refusedUser struct {
	allowance *rate.Limiter
	unlogged  int
}

func newRefusalLog(l *ledger.Ledger, c *clock.Clock) *refusalLog {
	return &refusalLog{ledger: l, clock: c, domains: map[string]*rate.Limiter{}, users: map[string]*refusedUser{}}
}

// allowGuest reports whether the refusal of one of a member's users may be logged.
func (r *refusalLog) allowGuest(home string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.allowanceOf(home).Allow()
}

// allowUser reports whether the refusal of one of this domain's users may be logged, and if not counts it.
// A user past its own limit takes nothing from the domain's.
func (r *refusalLog) allowUser(domain, name string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	u := r.users[name]
	if u == nil {
		u = &refusedUser{allowance: rate.NewLimiter(rate.Every(userInterval), userBurst)}
		r.users[name] = u
	}
	if u.allowance.Allow() && r.allowanceOf(domain).Allow() {
		return true
	}
	u.unlogged++
	return false
}

func (r *refusalLog) allowanceOf(domain string) *rate.Limiter {
	if r.domains[domain] == nil {
		r.domains[domain] = rate.NewLimiter(domainPerSecond, domainBurst)
	}
	return r.domains[domain]
}

// summarise logs one entry for each user with refusals that were not logged, and forgets the users who have been quiet.
func (r *refusalLog) summarise() error {
	counts := map[string]int{}
	r.mu.Lock()
	for name, u := range r.users {
		if u.unlogged > 0 {
			counts[name], u.unlogged = u.unlogged, 0
		} else if u.allowance.TokensAt(pace.Now()) >= userBurst {
			delete(r.users, name)
		}
	}
	r.mu.Unlock()
	names := slices.Sorted(maps.Keys(counts))
	return cmp.Or(r.ledger.UpdateEach(len(names), func(i int, tx *ledger.Tx) error {
		tx.Record(ledger.Entry{Time: r.clock.Now(), Kind: ledger.KindRefusal, User: names[i], Reason: fmt.Sprintf(
			"%d more requests were refused, too fast to be logged one by one", counts[names[i]])})
		return nil
	})...)
}
