package directory

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/tally"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// The kinds of role change.
const promotion, demotion, assignment = "promotion", "demotion", "assignment"

// Accounts moves the trust of this domain's users, and their roles with it.
type Accounts struct {
	RoleChanges tally.Tally

	ledger      *ledger.Ledger
	clock       *clock.Clock
	params      func() trust.Params
	standing    func(domain string) trust.Standing
	grants      GrantReviews
	roleChanged func(*ledger.Tx, contract.RoleNotice)
}

// RateUser records an entry that holds a rating of one of this domain's users, who must exist.
func (a *Accounts) RateUser(tx *ledger.Tx, rules *Rules, e ledger.Entry) {
	u, _ := a.ledger.Users.Read(tx, e.User)
	params, now := a.params(), a.clock.Steady()
	e.Dealing.Counts |= ledger.ForUser
	noteSender(params, &e, a.standing)
	if needsBefore(tx, params, ledger.Party{Kind: ledger.UserParty, Name: e.User}, u.Noted, now) {
		e.Before, u.Noted = &ledger.Before{Account: new(u.Account)}, now.UnixMilli()
	}
	var next rbac.Account
	seq := tx.RecordWith(e, func(e *ledger.Entry) {
		w, _ := a.ledger.UserWindows.Read(tx, e.User)
		next = rules.Rate(params, u.Account, w, ratingIn(*e, a.standing), e.Steady())
		e.Role, e.Trust = next.Role, new(next.Trust)
	})
	a.store(tx, rules, e.User, u, next, cause{text: "after the rating #" + strconv.FormatUint(seq, 10), service: e.Service, host: e.Domain})
}

// cause is what has moved an account: in words, and the service whose rating did, at its host if that is another domain.
type cause struct{ text, service, host string }

// review brings a user's account up to date, stores it and returns it.
func (a *Accounts) review(tx *ledger.Tx, rules *Rules, name string, u ledger.User, why string) rbac.Account {
	w, _ := a.ledger.UserWindows.Read(tx, name)
	next := rules.Review(a.params(), u.Account, w, a.clock.Steady())
	a.store(tx, rules, name, u, next, cause{text: why})
	return next
}

// preview returns a user's account as a review under some rules would leave it.
func (a *Accounts) preview(rules *Rules, name string, u ledger.User, now time.Time) rbac.Account {
	w, _ := a.ledger.UserWindows.Get(name)
	return rules.Review(a.params(), u.Account, w, now)
}

// store puts a user with a new account, and logs a change of role or a new alert.
func (a *Accounts) store(tx *ledger.Tx, rules *Rules, name string, u ledger.User, next rbac.Account, why cause) {
	old := u.Account
	u.Account, u.Demotion = next, a.demotionOf(rules, u, next, why)
	a.ledger.Users.Put(tx, name, u)
	record := func(kind ledger.Kind, reason string) {
		tx.Record(ledger.Entry{Time: a.clock.Now(), Kind: kind, Reason: reason, User: name, Role: next.Role, Trust: new(next.Trust), Shadow: !rules.Enforced})
	}
	switch {
	case next.Role != old.Role:
		from := rules.Role(old.Role)
		record(ledger.KindRole, fmt.Sprintf("%s to %s %s: the trust %.3f has left [%g, %g]", old.Role, next.Role, why.text, next.Trust, from.Floor, from.Ceiling))
		kind := demotion
		if rules.Role(next.Role).Covers(from) {
			kind = promotion
		}
		a.announce(tx, rules, kind, name, old.Role, next)
		tx.OnCommit(a.grants.Now)
	case next.Stuck && !old.Stuck:
		record(ledger.KindAlert, stuckReason(rules, next))
	}
	if next.Trust < old.Trust {
		tx.OnCommit(a.grants.Soon)
	}
}

// announce counts a change of role, and has it notified.
func (a *Accounts) announce(tx *ledger.Tx, rules *Rules, kind, name, from string, next rbac.Account) {
	tx.OnCommit(func() { a.RoleChanges.Count(kind) })
	if a.roleChanged != nil {
		a.roleChanged(tx, contract.RoleNotice{User: name, From: from, To: next.Role, Trust: next.Trust, Shadow: !rules.Enforced && kind != assignment})
	}
}

// reviewAll stores every account that a review changes.
func (a *Accounts) reviewAll(rulebook *Rulebook, why string) error {
	var names []string
	now := a.clock.Steady()
	rulebook.hold(func(rules *Rules) {
		for name, u := range a.ledger.Users.All() {
			// A record that was dated in the future is stored with its new date, from which it ages.
			if next := a.preview(rules, name, u, now); next.Differs(u.Account) || next.Conduct.Since < u.Account.Conduct.Since {
				names = append(names, name)
			}
		}
	})
	return cmp.Or(rulebook.UpdateEach(len(names), func(i int, tx *ledger.Tx, rules *Rules) error {
		if u, ok := a.ledger.Users.Read(tx, names[i]); ok {
			a.review(tx, rules, names[i], u, why)
		}
		return nil
	})...)
}

func stuckReason(rules *Rules, a rbac.Account) string {
	r, side, way := rules.Role(a.Role), "at or below the floor", "lower role fits"
	if r == nil {
		return "the policy is changing"
	} else if a.Trust > r.Ceiling {
		side, way = "above the ceiling", "higher role is open to promotion"
	}
	return fmt.Sprintf("the trust %.3f is %s of the role %s [%g, %g], and no %s", a.Trust, side, r.Name, r.Floor, r.Ceiling, way)
}
