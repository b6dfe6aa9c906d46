package directory

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/trust"
)

// reviewer brings every account, service and guest up to date: at the start, after
// a new policy, and in each new epoch, as dealings leave the window.
type reviewer struct {
	clock    *clock.Clock
	params   func() trust.Params
	rulebook *Rulebook
	accounts *Accounts
	services *Services
	guests   *Guests
	tokens   *Tokens
	grants   GrantReviews

	loops  *pace.Loops
	due    pace.Signal
	period time.Duration
	// failed says that a review has to be repeated.
	failed atomic.Bool
}

func (r *reviewer) start() {
	var reviewed trust.Epoch
	r.due.Raise()
	r.loops.Repeat(r.due, r.period, func() time.Duration {
		if epoch := r.params().Epoch(r.clock.Steady()); r.failed.Swap(false) || epoch != reviewed {
			reviewed = epoch
			r.review("as time has passed")
		}
		return 0
	})
}

// review leaves a failure to the loop, which tries again.
func (r *reviewer) review(cause string) {
	if err := cmp.Or(r.accounts.reviewAll(r.rulebook, cause), r.services.reviewAll(), r.guests.reviewAll(), r.guests.forgetVisitors(), r.tokens.dropOrphans()); err != nil {
		r.failed.Store(true)
		r.loops.Report("the users' trust was not brought up to date", err)
	}
	r.grants.Run()
}
