package rbac

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Limits of a policy.
const (
	MaxRoles    = 256
	MaxServices = 5000
)

// Fault is something wrong at a line of a policy.
type Fault struct {
	Line    int
	Message string
}

func (f *Fault) Error() string { return f.Message }

func fault(line int, format string, args ...any) *Fault {
	return &Fault{line, fmt.Sprintf(format, args...)}
}

// Compile checks and indexes a spec. The policy shares the spec's slices, so the caller must not change them
// afterwards. An error is always a *Fault.
func Compile(spec Spec) (*Policy, error) {
	p := &Policy{Spec: spec, roles: map[string]*Role{}, services: map[string]*Service{}, guests: map[string][]*Role{}, guestRules: map[string]*GuestRule{}}
	for _, step := range []func() *Fault{p.indexServices, p.indexPartitions, p.indexRoles, p.linkRoles, p.inherit, p.indexGuests, p.checkRoutes} {
		if f := step(); f != nil {
			return nil, f
		}
	}
	p.warnOfGaps()
	p.warnOfScopes()
	p.warnOfAudiences()
	p.Warnings = append(p.Warnings, p.unknownFields()...)
	return p, nil
}

// CheckWeights returns a *Fault for the first service whose weight is out of bounds.
func (p *Policy) CheckWeights(b trust.Bounds) error {
	for _, s := range p.Services {
		if s.Weight != 0 && !b.Holds(s.Weight) {
			return fault(s.Line, "the weight %g of the service %s is outside %g to %g (trust.weight_min and trust.weight_max)", s.Weight, s.Name, b.Min, b.Max)
		}
	}
	return nil
}

func (p *Policy) indexServices() *Fault {
	probed := 0
	for i := range p.Services {
		s := &p.Services[i]
		if s.Probe != "" {
			probed++
		}
		switch err := cmp.Or(wire.CheckLabel("service", s.Name), wire.CheckLabel("kind", cmp.Or(s.Kind, s.Name))); {
		case err != nil:
			return fault(s.Line, "%v", err)
		case s.Name == Any || strings.Contains(s.Name, "@"):
			return fault(s.Line, "a service cannot be named * or hold an @")
		case p.services[s.Name] != nil:
			return fault(s.Line, "the service %s is already defined at line %d", s.Name, p.services[s.Name].Line)
		case !trust.InUnit(s.MinTrust):
			return fault(s.Line, "the min_trust %g of the service %s is outside 0 to 1", s.MinTrust, s.Name)
		case s.Waste.IdleCoreHours > 0 && !s.Waste.Judges():
			return fault(s.Line, "the budget of idle core-hours of %s needs a min_efficiency, such as {cpu: 0.3}", s.Name)
		case probed > wire.MaxListings:
			return fault(s.Line, "at most %d services can have a probe", wire.MaxListings)
		case i == MaxServices:
			return fault(s.Line, "a policy holds at most %d services", MaxServices)
		}
		s.Kind, s.Audience = cmp.Or(s.Kind, s.Name), cmp.Or(s.Audience, s.Name)
		p.services[s.Name] = s
	}
	return nil
}

func (p *Policy) indexRoles() *Fault {
	if len(p.Roles) == 0 || len(p.Roles) > MaxRoles {
		return fault(max(1, p.RolesLine), "a policy needs 1 to %d roles", MaxRoles)
	}
	for i := range p.Roles {
		r := &p.Roles[i]
		switch err := wire.CheckLabel("role", r.Name); {
		case err != nil:
			return fault(r.Line, "%v", err)
		case p.roles[r.Name] != nil:
			return fault(r.Line, "the role %s is already defined at line %d", r.Name, p.roles[r.Name].Line)
		case !trust.InUnit(r.Floor) || !trust.InUnit(r.Ceiling):
			return fault(r.Line, "the trust range [%g, %g] of the role %s is outside 0 to 1", r.Floor, r.Ceiling, r.Name)
		case r.Floor >= r.Ceiling:
			return fault(r.Line, "the trust range [%g, %g] of the role %s is reversed or empty: put the lower end first", r.Floor, r.Ceiling, r.Name)
		}
		for j, perm := range r.Allow {
			if perm.Service != Any && p.services[perm.Service] == nil {
				return fault(perm.Line, "the role %s names the unknown service %q", r.Name, perm.Service)
			} else if len(perm.Actions) == 0 {
				return fault(perm.Line, `a permission needs actions; ["*"] allows all`)
			} else if err := r.Allow[j].compile(); err != nil {
				return fault(perm.Line, "the condition is faulty: %v", err)
			}
		}
		p.roles[r.Name] = r
	}
	return nil
}

func (p *Policy) linkRoles() *Fault {
	for i := range p.Roles {
		r := &p.Roles[i]
		for _, name := range r.Includes {
			lower := p.roles[name]
			if lower == nil {
				return fault(r.Line, "the role %s includes the unknown role %q", r.Name, name)
			}
			r.below, lower.above = append(r.below, lower), append(lower.above, r)
		}
	}
	return nil
}

func (p *Policy) inherit() *Fault {
	for i := range p.Roles {
		r := &p.Roles[i]
		if f := closeOver(r, nil); f != nil {
			return f
		}
		r.rules = map[string][]*Permission{}
		for _, lower := range p.covered(r) {
			for j, perm := range lower.Allow {
				r.rules[perm.Service] = append(r.rules[perm.Service], &lower.Allow[j])
			}
		}
	}
	return nil
}

// closeOver computes all the roles that r includes, directly or not. The path holds the roles through which r was
// reached, to detect a cycle.
func closeOver(r *Role, path []string) *Fault {
	if i := slices.Index(path, r.Name); i >= 0 {
		return fault(r.Line, "the roles form a cycle: %s includes %s", strings.Join(path[i:], " includes "), r.Name)
	}
	if r.includes != nil {
		return nil
	}
	includes := map[*Role]bool{r: true}
	for _, lower := range r.below {
		if f := closeOver(lower, append(path, r.Name)); f != nil {
			return f
		}
		for included := range lower.includes {
			includes[included] = true
		}
	}
	r.includes = includes
	return nil
}

func (p *Policy) indexGuests() *Fault {
	for i := range p.Guests {
		g := &p.Guests[i]
		if g.Domain != Any {
			var err error
			if g.Domain, err = wire.ParseDomain(g.Domain); err != nil {
				return fault(g.Line, "%v", err)
			}
		}
		top := p.roles[g.MaxRole]
		if top == nil {
			return fault(g.Line, "the guest rule names the unknown role %q", g.MaxRole)
		} else if p.guests[g.Domain] != nil {
			return fault(g.Line, "there is already a guest rule for %s", g.Domain)
		} else if least := g.MinDomainTrust; least != nil && !trust.InUnit(*least) {
			return fault(g.Line, "the min_domain_trust %g is outside 0 to 1", *least)
		}
		p.guestRules[g.Domain] = g
		if p.guests[g.Domain] = slices.DeleteFunc(p.covered(top), func(r *Role) bool { return r.Manual }); len(p.guests[g.Domain]) == 0 {
			return fault(g.Line, "the role %s and all roles below it are manual, and a guest cannot hold a manual role", top.Name)
		}
	}
	return nil
}

func (p *Policy) warnOfGaps() {
	reached := 0.0
	gap := func(line int, to float64) {
		p.Warnings = append(p.Warnings, fault(line, "there is a gap: no role's range holds a trust between %g and %g", reached, to))
	}
	for _, r := range slices.SortedStableFunc(slices.Values(p.Roles), func(a, b Role) int { return cmp.Compare(a.Floor, b.Floor) }) {
		if r.Floor > reached {
			gap(r.Line, r.Floor)
		}
		reached = max(reached, r.Ceiling)
	}
	if reached < 1 {
		gap(p.RolesLine, 1)
	}
}
