package directory

import (
	"cmp"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

type userReplay struct {
	accounts *Accounts
	rules    *Rules
	params   trust.Params
	name     string
	from     uint64

	window  *ledger.Recount
	account rbac.Account
	amended lastAmended
	reviews reviews
	// resets holds the assignments that would have started the user anew and did not, or the reverse, by their places.
	resets map[uint64]bool
	// derived says that the assigned role is the one that the user would have held at a pin, whatever later entries say.
	derived bool
}

// newReplay starts with a new user, which holds only until the entries tell of the enrolment or have a Before.
func (a *Accounts) newReplay(rules *Rules, p ledger.Party, from uint64) Replay {
	present, _ := a.ledger.Users.Get(p.Name)
	return &userReplay{
		accounts: a, rules: rules, params: a.params(), name: p.Name, from: from, window: a.ledger.NewRecount(p),
		account: rbac.NewAccount(cmp.Or(rules.Role(present.Account.Assigned), &rules.Roles[0])), resets: map[uint64]bool{},
		amended: lastAmended(a.ledger.AmendedBeforeLog(p)),
	}
}

// role returns one of the policy in force, in place of any that has been dropped since.
func (r *userReplay) role(name string) *rbac.Role {
	return cmp.Or(r.rules.Role(name), r.rules.Role(r.account.Assigned))
}

func (r *userReplay) review(now time.Time) rbac.Account {
	return r.rules.Review(r.params, r.account, r.window.Window(), now)
}

func (r *userReplay) passTo(now time.Time) {
	r.reviews.until(r.params, now, func(at time.Time) bool {
		if next := r.review(at); next.Differs(r.account) {
			r.account = next
			return true
		}
		return r.account.Rising != 0 || r.account.Conduct.Trust(r.params) != r.account.Conduct.Mean() || holdsDealings(r.params, r.window.Window(), at)
	})
}

func (r *userReplay) Take(e ledger.Entry) {
	r.passTo(e.Steady())
	if r.amended.take(e) && e.Before.Account != nil {
		before := *e.Before.Account
		before.Assigned, before.Role = r.role(before.Assigned).Name, r.role(before.Role).Name
		r.account, r.derived = before, false
	}
	switch {
	case e.Kind == ledger.KindAdmin:
		r.change(e)
	case !e.Retracted:
		r.window.Take(e)
		r.account = r.rules.Rate(r.params, r.account, r.window.Window(), ratingIn(e, r.accounts.standing), e.Steady())
	}
}

// change does again what the operator did.
func (r *userReplay) change(e ledger.Entry) {
	a := &r.account
	switch verb := verbOf(e); verb {
	case "add":
		*a, r.derived = rbac.NewAccount(r.role(e.Role)), false
		return
	case "assign", "pin":
		if r.derived = r.amended > 0 && strings.HasPrefix(e.Reason, "pin the role "+e.Role+heldRole); r.derived {
			e.Role = r.rules.RoleOf(*a)
		}
		a.Pinned = verb == "pin"
		next, anew := a.Assign(r.role(e.Role))
		if e.Seq > r.from && anew != e.Reset {
			r.resets[e.Seq], e.Reset = anew, anew
		}
		if *a = next; e.Reset {
			*a = rbac.NewAccount(r.role(e.Role))
		}
	case "unpin":
		a.Pinned = false
	case "reset", "remove":
		if r.derived {
			e.Role = a.Assigned
		}
		pinned := a.Pinned
		*a = rbac.NewAccount(r.role(e.Role))
		a.Pinned = pinned
	case "suspend", "resume", "set":
	default: // about a token
		return
	}
	r.window.Take(e)
	*a = r.review(e.Steady())
}

// result returns the account as of now. What the operator has set is as the user has it, even where the log no longer tells.
func (r *userReplay) result(present rbac.Account) rbac.Account {
	now := r.accounts.clock.Steady()
	r.passTo(now)
	if a := &r.account; a.Assigned != present.Assigned && !r.derived || a.Pinned != present.Pinned {
		a.Assigned, a.Role, a.Merit, a.Pinned = present.Assigned, present.Assigned, present.Assigned, present.Pinned
	}
	return r.review(now)
}

func (r *userReplay) Outcome() (contract.Affected, bool) {
	u, exists := r.accounts.ledger.Users.Get(r.name)
	if !exists || r.rules.Role(u.Account.Assigned) == nil {
		return contract.Affected{}, false
	}
	next := r.result(u.Account)
	return contract.Affected{Kind: string(ledger.UserParty), Name: r.name, Trust: u.Account.Trust, NewTrust: next.Trust, Role: u.Account.Role, NewRole: next.Role}, true
}

func (r *userReplay) Store(tx *ledger.Tx) {
	for seq, anew := range r.resets {
		tx.Amend(seq, ledger.Amendment{Reset: &anew})
	}
	r.window.Store(tx)
	if u, exists := r.accounts.ledger.Users.Read(tx, r.name); exists {
		u.Noted = 0 // the next rating keeps the account as it is now
		r.accounts.store(tx, r.rules, r.name, u, r.result(u.Account), cause{text: "after a retraction"})
	}
}
