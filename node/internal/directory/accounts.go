package directory

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// Accounts moves the trust of this domain's users, and their roles with it.
type Accounts struct {
	ledger      *ledger.Ledger
	clock       *clock.Clock
	params      func() trust.Params
	domainTrust func(domain string) float64
	grants      GrantReviews
}

func dealingIn(e ledger.Entry) trust.Dealing {
	return trust.Dealing{Time: e.Dealing.Time, Score: e.Dealing.Score, Weight: e.Dealing.Weight}
}

// ratingIn returns an entry's rating of one of this domain's users or services. Its rater is the entry's other domain, if it has one.
func ratingIn(e ledger.Entry, domainTrust func(string) float64) trust.Rating {
	r := trust.Rating{Dealing: dealingIn(e), From: e.Domain}
	if r.From != "" {
		r.Sender = domainTrust(r.From)
	}
	return r
}

// RateUser records an entry that holds a rating of one of this domain's users, who must exist.
func (a *Accounts) RateUser(tx *ledger.Tx, rules *Rules, e ledger.Entry) {
	u, _ := a.ledger.Users.Read(tx, e.User)
	e.Dealing.Counts |= ledger.ForUser
	var next rbac.Account
	seq := tx.RecordWith(e, func(e *ledger.Entry) {
		w, _ := a.ledger.UserWindows.Read(tx, e.User)
		next = rules.Rate(a.params(), u.Account, w, ratingIn(*e, a.domainTrust), e.Time.Add(-e.Leap))
		e.Role, e.Trust = next.Role, new(next.Trust)
	})
	a.store(tx, rules, e.User, u, next, "after the rating #"+strconv.FormatUint(seq, 10))
}

// review brings a user's account up to date, stores it and returns it.
func (a *Accounts) review(tx *ledger.Tx, rules *Rules, name string, u ledger.User, cause string) rbac.Account {
	w, _ := a.ledger.UserWindows.Read(tx, name)
	next := rules.Review(a.params(), u.Account, w, a.clock.Steady())
	a.store(tx, rules, name, u, next, cause)
	return next
}

// preview returns a user's account as a review under some rules would leave it.
func (a *Accounts) preview(rules *Rules, name string, u ledger.User, now time.Time) rbac.Account {
	w, _ := a.ledger.UserWindows.Get(name)
	return rules.Review(a.params(), u.Account, w, now)
}

// store puts a user with a new account, and logs a change of role or a new alert.
func (a *Accounts) store(tx *ledger.Tx, rules *Rules, name string, u ledger.User, next rbac.Account, cause string) {
	old := u.Account
	u.Account = next
	a.ledger.Users.Put(tx, name, u)
	record := func(kind ledger.Kind, reason string) {
		tx.Record(ledger.Entry{Time: a.clock.Now(), Kind: kind, Reason: reason, User: name, Role: next.Role, Trust: new(next.Trust), Shadow: !rules.Enforced})
	}
	switch {
	case next.Role != old.Role:
		from := rules.Role(old.Role)
		record(ledger.KindRole, fmt.Sprintf("%s to %s %s: the trust %.3f has left [%g, %g]", old.Role, next.Role, cause, next.Trust, from.Floor, from.Ceiling))
		tx.OnCommit(a.grants.Now)
	case next.Stuck && !old.Stuck:
		record(ledger.KindAlert, stuckReason(rules, next))
	}
	if next.Trust < old.Trust {
		tx.OnCommit(a.grants.Soon)
	}
}

// reviewAll stores every account that a review changes.
func (a *Accounts) reviewAll(rulebook *Rulebook, cause string) error {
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
			a.review(tx, rules, names[i], u, cause)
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

// Alerts lists the users whom no role fits, the least trusted first. Only the first maxListed have their text.
func (us *Users) Alerts() []contract.Alert {
	type stuck struct {
		name    string
		account rbac.Account
	}
	var users []stuck
	for name, u := range us.ledger.Users.All() {
		if u.Account.Stuck && !u.Suspended {
			users = append(users, stuck{name, u.Account})
		}
	}
	slices.SortFunc(users, func(a, b stuck) int {
		return cmp.Or(cmp.Compare(a.account.Trust, b.account.Trust), cmp.Compare(a.name, b.name))
	})
	alerts, rules := make([]contract.Alert, len(users)), us.rulebook.Rules()
	for i, u := range users[:min(len(users), maxListed)] {
		alerts[i] = contract.Alert{Kind: "role", User: u.name, Message: stuckReason(rules, u.account)}
	}
	return alerts
}
