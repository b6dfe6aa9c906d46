package standing

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strconv"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/tally"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// The kinds of role change.
const promotion, demotion, assignment = "promotion", "demotion", "assignment"

// Users keeps the records of this domain's users, and moves their roles with their trust.
type Users struct {
	// RoleChanges counts the changes of role since the start, by kind.
	RoleChanges tally.Tally
	cfg         *Config
}

// Record returns a user's record, from memory.
func (us *Users) Record(name string) (ledger.User, bool) { return us.cfg.Ledger.Users.Get(name) }

// Read returns a user's record as a change sees it.
func (us *Users) Read(tx *ledger.Tx, name string) (ledger.User, bool) {
	return us.cfg.Ledger.Users.Read(tx, name)
}

// All yields every user's record, from memory and in no order.
func (us *Users) All() iter.Seq2[string, ledger.User] { return us.cfg.Ledger.Users.All() }

// Count returns the number of users. Within a change it includes those whom the change adds; tx is nil outside one.
func (us *Users) Count(tx *ledger.Tx) int {
	if tx == nil {
		return us.cfg.Ledger.Users.Len()
	}
	return us.cfg.Ledger.Users.Count(tx)
}

// Window returns a user's dealings, from memory.
func (us *Users) Window(name string) trust.Window {
	w, _ := us.cfg.Ledger.UserWindows.Get(name)
	return w
}

// rate records a rating of a user, who must exist.
func (us *Users) rate(tx *ledger.Tx, rules *policy.Rules, e ledger.Entry) {
	u, _ := us.Read(tx, e.User)
	var next rbac.Account
	seq := tx.RecordWith(e, func(e *ledger.Entry) {
		if us.cfg.needsCheckpoint(tx, ledger.Party{Kind: ledger.UserParty, Name: e.User}, u.Noted, e) {
			e.Before, u.Noted = &ledger.Before{Account: new(u.Account)}, e.Steady().UnixMilli()
		}
		w, _ := us.cfg.Ledger.UserWindows.Read(tx, e.User)
		next = us.cfg.rulesFor(tx, rules).ApplyToUser(u.Account, w, eventOf(e)).Account
		e.Role, e.Trust = next.Role, new(next.Trust)
	})
	if isComplaint(e.Dealing) {
		u.Complaints = append(slices.Clone(u.Complaints[max(0, len(u.Complaints)+1-maxComplaints):]), seq)
	}
	us.store(tx, rules, e.User, u, next, cause{text: "after the rating #" + strconv.FormatUint(seq, 10), service: e.Service, host: e.Domain})
}

// Apply records an operator's action on a user, and returns the user as the action leaves it.
// The caller has already set the fields of u that do not follow from trust, such as the attributes.
func (us *Users) Apply(tx *ledger.Tx, rules *policy.Rules, u ledger.User, e ledger.Entry) ledger.User {
	e.Leap = us.cfg.Clock.LeapOf(e.Time)
	w, _ := us.cfg.Ledger.UserWindows.Read(tx, e.User)
	held, result := u.Account.Role, us.cfg.rulesFor(tx, rules).ApplyToUser(u.Account, w, eventOf(&e))
	if result.Restarted || e.Role != "" { // the role is now the operator's choice, and no demotion
		u.Demotion = nil
	}
	if result.Restarted {
		u.Complaints = nil
	}
	u.Account = result.AsSet
	e.Role, e.Trust, e.Reset = u.Account.Role, new(u.Account.Trust), result.Restarted
	tx.Record(e)
	if e.Action == record.Remove {
		us.cfg.Ledger.Users.Delete(tx, e.User)
		return u
	}
	if u.Account.Role != held && e.Action != record.Add {
		us.announce(tx, rules, assignment, e.User, held, u.Account)
	}
	return us.store(tx, rules, e.User, u, result.Account, cause{text: "after the operator's change"})
}

// Preview returns a user's account as a review under some rules would leave it now.
func (us *Users) Preview(rules *policy.Rules, name string, a rbac.Account) rbac.Account {
	return us.cfg.rulesFor(nil, rules).ApplyToUser(a, us.Window(name), reviewAt(us.cfg.Clock.Steady())).Account
}

// reviewAll stores every account that a review changes.
func (us *Users) reviewAll(why string) error {
	var names []string
	us.cfg.Rulebook.Hold(func(rules *policy.Rules) {
		for name, u := range us.All() {
			// A record that was dated in the future is stored with its new date, from which it ages.
			if next := us.Preview(rules, name, u.Account); next.Differs(u.Account) || next.Conduct.Since < u.Account.Conduct.Since {
				names = append(names, name)
			}
		}
	})
	return cmp.Or(us.cfg.Rulebook.UpdateEach(len(names), func(i int, tx *ledger.Tx, rules *policy.Rules) error {
		if u, exists := us.Read(tx, names[i]); exists {
			w, _ := us.cfg.Ledger.UserWindows.Read(tx, names[i])
			us.store(tx, rules, names[i], u, us.cfg.rulesFor(tx, rules).ApplyToUser(u.Account, w, reviewAt(us.cfg.Clock.Steady())).Account, cause{text: why})
		}
		return nil
	})...)
}

// cause is what has moved an account. The text goes into the log. If a rating did it, service
// is the service that gave the rating, and host is that service's domain unless it is this one.
type cause struct{ text, service, host string }

// store writes a user with a new account and returns that user. It logs a change of role, or that no role fits any more.
func (us *Users) store(tx *ledger.Tx, rules *policy.Rules, name string, u ledger.User, next rbac.Account, why cause) ledger.User {
	old := u.Account
	u.Account, u.Demotion = next, us.demotionOf(rules, u, next, why)
	us.cfg.Ledger.Users.Put(tx, name, u)
	noteIdleFormat(tx, next.Conduct)
	if !next.Conduct.IdlesAlike(old.Conduct) {
		us.announceWaste(tx, rules, name, u, old.Conduct)
	}
	log := func(kind ledger.Kind, reason string) {
		tx.Record(ledger.Entry{Time: us.cfg.Clock.Now(), Kind: kind, Reason: reason, User: name, Role: next.Role, Trust: new(next.Trust), Shadow: !rules.Enforced})
	}
	switch {
	case next.Role != old.Role:
		from := rules.Role(old.Role)
		log(ledger.KindRole, fmt.Sprintf("the role changed from %s to %s %s: the trust %.3f is outside the old role's range of %g to %g",
			old.Role, next.Role, why.text, next.Trust, from.Floor, from.Ceiling))
		kind := demotion
		if rules.Role(next.Role).Covers(from) {
			kind = promotion
		}
		us.announce(tx, rules, kind, name, old.Role, next)
		tx.OnCommit(us.cfg.Grants.Now)
	case next.Stuck && !old.Stuck:
		log(ledger.KindAlert, stuckReason(rules, next))
	}
	if next.Trust < old.Trust {
		tx.OnCommit(us.cfg.Grants.Soon)
	}
	return u
}

// announce counts a change of role, and sends the notification.
func (us *Users) announce(tx *ledger.Tx, rules *policy.Rules, kind, name, from string, next rbac.Account) {
	tx.OnCommit(func() { us.RoleChanges.Count(kind) })
	us.cfg.RoleChanged(tx, contract.RoleNotice{User: name, From: from, To: next.Role, Trust: next.Trust, Shadow: !rules.Enforced && kind != assignment})
}

// stuckReason says why a user keeps a role although the trust lies outside its range.
func stuckReason(rules *policy.Rules, a rbac.Account) string {
	r, side, way := rules.Role(a.Role), "at or below the bottom", `there is no lower role to move the user to. Check the ratings with "troth user show", and stop the user with "troth user suspend" if need be`
	if r == nil {
		return "the policy is changing"
	} else if a.Trust > r.Ceiling {
		side, way = "above the top", `no higher role can be reached by promotion. To give the user one, run "troth user role"`
	}
	return fmt.Sprintf("the trust %.3f is %s of the range of the role %s (%g to %g), and %s", a.Trust, side, r.Name, r.Floor, r.Ceiling, way)
}
