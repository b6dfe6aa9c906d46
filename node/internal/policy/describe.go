package policy

import (
	"slices"

	"github.com/troth-node/troth/node/contract"
)

// Describe returns the policy in force.
func (p *Policy) Describe() contract.Policy {
	policy := p.cfg.Rulebook.Rules()
	out := contract.Policy{Text: policy.Text, Enforce: policy.Enforced, Relations: []contract.Relation{}, Guests: []contract.GuestRule{}}
	heads := p.headCounts()
	for _, r := range policy.Roles {
		out.Roles = append(out.Roles, contract.Role{
			Name: r.Name, Trust: [2]float64{r.Floor, r.Ceiling}, Includes: append([]string{}, r.Includes...), Manual: r.Manual, Users: heads[r.Name],
		})
		row := make([]int, len(policy.Roles))
		for j, other := range policy.Roles {
			if slices.Contains(r.Includes, other.Name) {
				row[j] = 1
			}
		}
		out.Matrix = append(out.Matrix, row)
	}
	for _, r := range policy.Relations() {
		out.Relations = append(out.Relations, contract.Relation{Role: r.Role, Relation: r.Kind, Others: r.Others})
	}
	for _, g := range policy.Guests {
		out.Guests = append(out.Guests, contract.GuestRule{Domain: g.Domain, MaxRole: g.MaxRole, MinDomainTrust: g.MinDomainTrust})
	}
	return out
}

func (p *Policy) headCounts() map[string]int {
	rules, heads := p.cfg.Rulebook.Rules(), map[string]int{}
	for _, u := range p.cfg.Users.All() {
		heads[rules.RoleOf(u.Account)]++
	}
	return heads
}
