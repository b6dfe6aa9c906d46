package directory

import (
	"cmp"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/paging"
	"github.com/troth-node/troth/node/internal/policy"
)

// maxPage bounds the users or the guests in one reply.
const maxPage = 10_000

func (us *Users) describe(rules *policy.Rules, name string, u ledger.User) contract.User {
	_, dealings := us.cfg.Standing.Users.Window(name).Trust(us.cfg.Params().Epoch(us.cfg.Clock.Steady()))
	out := contract.User{
		Name: name, Role: rules.RoleOf(u.Account), Trust: u.Account.Trust, Dealings: dealings,
		Suspended: u.Suspended, Assigned: u.Account.Assigned, Pinned: u.Account.Pinned, Attrs: u.Attrs,
	}
	if len(u.Exemptions) > 0 {
		now := us.cfg.Clock.Read()
		if until, exempt := u.ExemptUntil(now.Steady); exempt {
			out.ExemptUntil = new(until.Add(now.Leap()).UTC())
		}
	}
	if !rules.Enforced {
		out.ShadowRole = u.Account.Role
	}
	return out
}

// Get returns a user's record, with the guards that act on it, to the operator or to that user.
func (us *Users) Get(caller contract.Caller, q contract.UserQuery) (contract.User, error) {
	name, err := us.Reading(caller, q.Name)
	if err != nil {
		return contract.User{}, err
	}
	u, ok := us.Record(name)
	if !ok {
		return contract.User{}, NoUser(name)
	}
	rules := us.cfg.Rulebook.Rules()
	out := us.describe(rules, name, u)
	if caller.Kind == contract.SchedulerCaller {
		out.Attrs = nil
		return out, nil
	}
	out.Guards = contract.GuardsOf(rules.Explain(us.cfg.Params(), u.Account, us.cfg.Standing.Users.Window(name), us.cfg.Clock.Steady()))
	out.Budgets, out.Waste = us.cfg.Budgets.Of(us.cfg.Domain, name), us.cfg.Standing.Users.Waste(rules, u)
	if out.Complaints, err = us.cfg.Standing.Users.Complaints(u); err != nil {
		return out, err
	}
	out.Demotion, err = us.cfg.Standing.Users.ExplainDemotion(rules, name, u)
	return out, err
}

// RoleReturns forecasts when a demoted user gets the lost role back if no rating arrives meanwhile.
// It returns nil if the user has lost no role, or if time alone does not bring the role back. It reads only memory.
func (us *Users) RoleReturns(name string) *time.Time {
	u, _ := us.Record(name)
	return us.cfg.Standing.Users.RoleReturns(us.cfg.Rulebook.Rules(), name, u)
}

// List returns a page of users.
func (us *Users) List(q contract.UsersQuery) (contract.Users, error) {
	rules, search, page := us.cfg.Rulebook.Rules(), strings.ToLower(q.Search), contract.Users{Users: []contract.User{}}
	var names []string
	for name, u := range us.All() {
		if (q.Role == "" || rules.RoleOf(u.Account) == q.Role) && (search == "" || strings.Contains(strings.ToLower(name), search)) {
			names = append(names, name)
		}
	}
	page.Total = len(names)
	names, next, err := Page(names, q.After, q.Limit)
	for _, name := range names {
		if u, ok := us.Record(name); ok {
			page.Users = append(page.Users, us.describe(rules, name, u))
		}
	}
	page.Next = next
	return page, err
}

// Page returns up to limit of the names that sort after the given one, in order. If more follow, next is the value of
// after for the next page.
func Page(names []string, after string, limit int) (page []string, next string, err error) {
	if limit < 0 || limit > maxPage {
		return nil, "", contract.Invalid.Errorf("the limit must be from 1 to %d", maxPage)
	}
	limit = cmp.Or(limit, maxPage)
	if page = paging.FirstAfter(names, after, limit+1); len(page) > limit {
		return page[:limit], page[limit-1], nil
	}
	return page, "", nil
}
