package policy

import (
	"slices"

	"github.com/troth-node/troth/node/contract"
)

// Describe returns the policy in force.
func (p *Policy) Describe() contract.Policy {
	policy := p.cfg.Rulebook.Rules()
	relations, whole := policy.relations()
	out := contract.Policy{Text: policy.Text, Enforce: policy.Enforced, Roles: p.rolesOf(policy), Relations: []contract.Relation{}, MoreRelations: !whole, Guests: []contract.GuestRule{}}
	places := map[string]int{}
	for i, r := range policy.Roles {
		places[r.Name] = i
	}
	for _, r := range policy.Roles {
		row := make([]int, len(policy.Roles))
		for _, lower := range r.Includes {
			row[places[lower]] = 1
		}
		out.Matrix = append(out.Matrix, row)
	}
	for _, r := range relations {
		out.Relations = append(out.Relations, contract.Relation{Role: r.Role, Relation: r.Kind, Others: slices.Clone(r.Others)})
	}
	for _, g := range policy.Guests {
		out.Guests = append(out.Guests, contract.GuestRule{Domain: g.Domain, MaxRole: g.MaxRole, MinDomainTrust: g.MinDomainTrust})
	}
	return out
}

// Roles returns the roles of the policy in force, which costs far less than Describe.
func (p *Policy) Roles() []contract.Role { return p.rolesOf(p.cfg.Rulebook.Rules()) }

func (p *Policy) rolesOf(rules *Rules) (roles []contract.Role) {
	heads := map[string]int{}
	for _, u := range p.cfg.Users.All() {
		heads[rules.RoleOf(u.Account)]++
	}
	for _, r := range rules.Roles {
		roles = append(roles, contract.Role{
			Name: r.Name, Trust: [2]float64{r.Floor, r.Ceiling}, Includes: append([]string{}, r.Includes...), Manual: r.Manual, Users: heads[r.Name],
		})
	}
	return roles
}
