package standing

import (
	"cmp"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/record"
)

type userReplay struct {
	progress
	users   *Users
	policy  *policy.Rules
	account rbac.Account
	// restarts holds corrections to Entry.Reset, by sequence number. Without the retracted ratings, an assignment may
	// restart the account where it did not before, or the reverse.
	restarts map[uint64]bool
	// repinned is set while the assigned role comes from a "pin the present role" action that the replay has decided
	// again. Later entries and the stored record then still name the role that was pinned originally.
	repinned bool
}

// newReplay starts from the account of a new user. That is only a guess, which the user's enrolment or the first
// checkpoint in the journal replaces.
func (us *Users) newReplay(rules *policy.Rules, start progress) Replay {
	present, _ := us.Record(start.name)
	return &userReplay{
		progress: start, users: us, policy: rules, restarts: map[uint64]bool{},
		account: rbac.NewAccount(cmp.Or(rules.Role(present.Account.Assigned), &rules.Roles[0])),
	}
}

func (r *userReplay) after(e record.Event) record.UserResult {
	return r.rules.ApplyToUser(r.account, r.window.Window(), e)
}

// review keeps the result only if it differs, as Users.reviewAll does.
func (r *userReplay) review(e record.Event) (moving bool) {
	if next := r.after(e).Account; next.Differs(r.account) {
		r.account = next
		return true
	}
	return r.account.Rising != 0 || r.account.Conduct.Trust(r.rules.Params) != r.account.Conduct.Mean()
}

func (r *userReplay) Take(e ledger.Entry) {
	r.passTime(e.Steady(), r.review)
	if r.amended.take(e) && e.Before.Account != nil {
		// A role that the policy has dropped since is replaced by the assigned one.
		kept := func(name string) string { return cmp.Or(r.policy.Role(name), r.policy.Role(r.account.Assigned)).Name }
		before := *e.Before.Account
		before.Assigned, before.Role = kept(before.Assigned), kept(before.Role)
		r.account, r.repinned = before, false
	}
	switch {
	case e.Retracted:
	case e.Dealing != nil:
		r.window.Take(e)
		r.account = r.after(eventOf(&e)).Account
	default:
		result := r.after(r.withoutOutcome(eventOf(&e)))
		if r.amended > 0 && result.Restarted != e.Reset {
			r.restarts[e.Seq], e.Reset = result.Restarted, result.Restarted
		}
		r.window.Take(e)
		r.account = result.Account
	}
}

// withoutOutcome prepares an operator's action to be decided again. Its entry also holds what came of it at the
// time: which role the user held, and whether the user started anew. After an amended entry, those may be wrong.
func (r *userReplay) withoutOutcome(e record.Event) record.Event {
	if r.amended == 0 {
		return e
	}
	switch e.Restart = false; e.Action {
	case record.PinHeld:
		e.Role, r.repinned = r.policy.RoleOf(r.account), true
	case record.Add, record.Assign, record.Pin:
		r.repinned = false
	case record.Reset, record.Remove:
		if r.repinned {
			e.Role = r.account.Assigned
		}
	}
	return e
}

// result returns the account as of now. It keeps the role and the pin that the operator has set, even where the log no longer tells of them.
func (r *userReplay) result(present rbac.Account) rbac.Account {
	now := r.cfg.Clock.Steady()
	r.passTime(now, r.review)
	if a := &r.account; a.Assigned != present.Assigned && !r.repinned || a.Pinned != present.Pinned {
		a.Assigned, a.Role, a.Merit, a.Pinned = present.Assigned, present.Assigned, present.Assigned, present.Pinned
	}
	r.account.Conduct = r.account.Conduct.WarnedAs(present.Conduct)
	return r.after(reviewAt(now)).Account
}

func (r *userReplay) Outcome() (contract.Affected, bool) {
	u, exists := r.users.Record(r.name)
	if !exists || r.policy.Role(u.Account.Assigned) == nil {
		return contract.Affected{}, false
	}
	next := r.result(u.Account)
	return contract.Affected{Kind: string(ledger.UserParty), Name: r.name, Trust: u.Account.Trust, NewTrust: next.Trust, Role: u.Account.Role, NewRole: next.Role}, true
}

func (r *userReplay) Store(tx *ledger.Tx) {
	for seq, restarted := range r.restarts {
		tx.Amend(seq, ledger.Amendment{Reset: &restarted})
	}
	r.window.Store(tx)
	if u, exists := r.users.Read(tx, r.name); exists {
		u.Noted = 0 // so that the next rating makes a checkpoint
		r.users.store(tx, r.policy, r.name, u, r.result(u.Account), cause{text: "after a retraction"})
	}
}
