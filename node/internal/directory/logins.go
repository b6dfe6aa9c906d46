package directory

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/troth-node/troth/node/contract"
)

// OfLogin returns the user whose jobs run under a login: the one of that name, or else the one that alone lists it as an account.
func (us *Users) OfLogin(login string) (name string, known bool) {
	if _, known = us.Record(login); known {
		return login, true
	}
	name = us.AccountOwners()[login]
	return name, name != ""
}

// holdField is the limit that keeps a user's queued jobs from starting when it is 0.
const holdField = "MaxJobs"

// Logins returns a page of the logins whose users are suspended, or hold a role that has limits in the scheduler.
// An exempt user is not throttled for waste.
func (us *Users) Logins(q contract.LoginsQuery) (contract.Logins, error) {
	rules, owners, limited := us.cfg.Rulebook.Rules(), us.AccountOwners(), map[string]contract.Login{}
	for name := range us.All() {
		owners[name] = name
	}
	spellings, now := map[string]int{}, us.cfg.Clock.Steady()
	for login := range owners {
		spellings[strings.ToLower(login)]++
	}
	for login, name := range owners {
		u, exists := us.Record(name)
		role := rules.Role(rules.RoleOf(u.Account))
		if _, exempt := u.ExemptUntil(now); exempt && rules.Enforced {
			role = cmp.Or(rules.Role(u.Account.Withheld), role)
		}
		if !exists || role == nil || rules.IsPoolAccount(login) {
			continue
		}
		l := contract.Login{Login: login, Role: role.Name, Suspended: u.Suspended, HasTwin: spellings[strings.ToLower(login)] > 1}
		for _, limit := range role.Slurm {
			if !u.Suspended || limit.Field != holdField {
				l.Limits = append(l.Limits, contract.Limit(limit))
			}
		}
		if u.Suspended {
			l.Limits = append(l.Limits, contract.Limit{Field: holdField, Value: "0"})
		}
		if len(l.Limits) > 0 {
			limited[login] = l
		}
	}
	logins, next, err := Page(slices.Collect(maps.Keys(limited)), q.After, q.Limit)
	page := contract.Logins{Logins: make([]contract.Login, len(logins)), Next: next}
	for i, login := range logins {
		page.Logins[i] = limited[login]
	}
	return page, err
}
