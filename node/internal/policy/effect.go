package policy

import (
	"cmp"
	"slices"
	"sort"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
)

// maxListed bounds the users in one reply.
const maxListed = 1000

// accessDiff compares what two policies allow. Users whose roles are the same,
// and whose trust lies between the same minimums, share one comparison.
type accessDiff struct {
	old, next *rbac.Policy
	minimums  []float64
	known     map[accessKey]contract.UserEffect
}

type accessKey struct {
	old, next *rbac.Role
	passed    int
}

func newAccessDiff(old, next *rbac.Policy) *accessDiff {
	d := &accessDiff{old: old, next: next, known: map[accessKey]contract.UserEffect{}}
	for _, s := range slices.Concat(old.Services, next.Services) {
		d.minimums = append(d.minimums, s.MinTrust)
	}
	slices.Sort(d.minimums)
	return d
}

func (d *accessDiff) between(name string, before, after rbac.Subject) (effect contract.UserEffect, changed bool) {
	key := accessKey{before.Role, after.Role, sort.SearchFloat64s(d.minimums, before.Trust)}
	effect, ok := d.known[key]
	if !ok {
		had, has := d.old.Rights(before), d.next.Rights(after)
		effect = contract.UserEffect{Role: RoleName(before.Role), NewRole: RoleName(after.Role), Gains: words(has.Beyond(had)), Loses: words(had.Beyond(has))}
		d.known[key] = effect
	}
	effect.Name = name
	return effect, effect.Role != effect.NewRole || len(effect.Gains)+len(effect.Loses) > 0
}

func words(rights []rbac.Right) []string {
	texts := make([]string, len(rights))
	for i, r := range rights {
		texts[i] = r.String()
	}
	return texts
}

// effectOf lists whose role or access a policy would change.
func (p *Policy) effectOf(next *Rules) contract.PolicyEffect {
	old := p.cfg.Rulebook.Rules()
	diff := newAccessDiff(old.Policy, next.Policy)
	out := contract.PolicyEffect{Users: []contract.UserEffect{}, Guests: []contract.UserEffect{}}
	for name, u := range p.cfg.Users.All() {
		if effect, changed := diff.between(name, old.Subject(u.Account), next.Subject(p.cfg.Users.Preview(next, name, u.Account))); changed {
			out.Users = append(out.Users, effect)
		}
	}
	slices.SortFunc(out.Users, func(a, b contract.UserEffect) int { return cmp.Compare(a.Name, b.Name) })
	out.Affected, out.Users = len(out.Users), out.Users[:min(len(out.Users), maxListed)]
	for _, r := range p.cfg.Book().Members() {
		top := func(rules *Rules) rbac.Subject {
			if !rules.OpenTo(r.Domain, p.cfg.TrustIn(r.Domain).AsHome.Trust) {
				return rbac.Subject{Trust: 1}
			}
			return rbac.Subject{Role: rules.TopGuestRole(r.Domain), Trust: 1}
		}
		if effect, changed := diff.between(r.Domain, top(old), top(next)); changed {
			out.Guests = append(out.Guests, effect)
		}
	}
	return out
}
