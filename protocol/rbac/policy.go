// Package rbac implements role-based access control in which a user's role follows the user's trust. It does no I/O
// and reads no clock, so a node, a replay and the simulator all run the same code.
//
// A Spec is a policy as the operator wrote it: roles, services, guest rules and HTTP routes. Compile checks a Spec
// and returns an immutable Policy. Each Role has a range of trust, and inherits the permissions of the roles that it
// includes.
//
// Policy.Decide answers one Request of a Subject with a Verdict, which builds the text of its reason only when asked.
// Policy.Route turns an HTTP request into a Request, and Policy.Admit chooses a guest's role.
//
// An Account holds a user's trust and role. Policy.Rate applies a rating to it and Policy.Review applies the passing
// of time. Both promote or demote the user by the rule of the paper's §3.3, and Policy.Explain says in words what has
// shaped the result. docs/policy.md describes the policy file.
package rbac

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"cel.dev/cel-go/cel"

	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/trust"
)

// Any stands for every service, action or domain.
const Any = "*"

// Spec is a policy as it is written. Each part records its line in the file, for error messages.
type Spec struct {
	Roles     []Role
	RolesLine int
	Services  []Service
	Guests    []GuestRule
	Routes    []Route
	// SubjectTypes are the types of AuthZEN subject that mean a user. Without any, all do.
	SubjectTypes []string
	// PoolAccounts are patterns of the logins under which guests' jobs run. They are no users.
	PoolAccounts []string
	// Shadow has decisions follow the assigned role alone.
	Shadow bool
}

// Role is a set of permissions and the range of trust that goes with it.
type Role struct {
	Name           string
	Floor, Ceiling float64
	Includes       []string
	Manual         bool // never reached by promotion
	Allow          []Permission
	Line           int
	// Slurm holds the limits that "troth slurm sync" sets for the users in this role. They are not inherited.
	Slurm []SlurmLimit

	below, above []*Role // the neighbours in the graph
	includes     map[*Role]bool
	// rules holds the role's own and inherited permissions, by service or Any.
	rules map[string][]*Permission
}

// SlurmLimit is a field of a Slurm association and its value, both as sacctmgr writes them.
type SlurmLimit struct{ Field, Value string }

// Middle returns the trust with which a user starts in the role.
func (r *Role) Middle() float64 { return (r.Floor + r.Ceiling) / 2 }

// Holds reports whether the role's range, ends included, holds a trust.
func (r *Role) Holds(t float64) bool { return t >= r.Floor && t <= r.Ceiling }

// Covers reports whether r is the other role or includes it, directly or not.
func (r *Role) Covers(other *Role) bool { return r.includes[other] }

// Permission allows actions on a service.
type Permission struct {
	Service string
	Actions []string
	// Objects are patterns in which * stands for any text. Without any, every object is allowed.
	Objects []string
	// When is a CEL condition.
	When string
	Line int

	condition cel.Program
	fields    []field // those that the condition names
	// subtree compiles the condition for holdsForAllFrom, when that is first needed.
	subtree func() (cel.Program, error)
}

// Service is something that users ask for.
type Service struct {
	Name, Kind string
	Weight     float64
	MinTrust   float64 // a user's trust must be above it
	Allowance  trust.Usage
	// Audience is the "aud" of its grants; the name if left out. A grant without a WLCG scope never gets the audience of a storage or compute service.
	Audience string
	// Partitions lists the scheduler's partitions whose jobs count as uses of the service, in addition to the partition
	// with the service's name. Any stands for all partitions that belong to no other service.
	Partitions []string
	Line       int
	// Waste judges what its jobs leave idle. The zero rule judges nothing.
	Waste trust.WasteRule
	// MaxTTL is the longest life of its grants' tokens, or 0 for that of the settings.
	MaxTTL time.Duration
	// ExactScopes says that its server reads a scope's path by whole segments, and decodes it.
	ExactScopes bool
	// Budget limits each user's requests and bytes. If it is set, the node rates the service's grants itself.
	Budget budget.Budget
	// URL is where users reach the service, and Probe what members fetch to see whether it is up.
	URL, Description, Probe string
}

// GuestRule admits the users of one domain, or of Any domain, as guests with a role of at most MaxRole.
type GuestRule struct {
	Domain  string
	MaxRole string
	Line    int
	// MinDomainTrust, if set, is what the trust in a guest's home must be above.
	MinDomainTrust *float64
}

// Policy is a Spec that has been checked and indexed. It never changes.
type Policy struct {
	Spec
	// Warnings are faults that do not keep the policy from being used.
	Warnings []*Fault

	roles      map[string]*Role
	services   map[string]*Service
	partitions map[string]*Service
	guests     map[string][]*Role // the roles open to a domain's guests
	guestRules map[string]*GuestRule
	watching   bool
}

// Role returns the role of a name, or nil.
func (p *Policy) Role(name string) *Role { return p.roles[name] }

// Service returns the service of a name, or nil.
func (p *Policy) Service(name string) *Service { return p.services[name] }

// Metered returns the named service, which must have a budget. The name may be empty if exactly one service has a
// budget.
func (p *Policy) Metered(name string) (*Service, error) {
	var names []string
	for i := range p.Services {
		if p.Services[i].Budget.IsSet() {
			names = append(names, p.Services[i].Name)
		}
	}
	switch {
	case name == "" && len(names) == 1:
		return p.services[names[0]], nil
	case slices.Contains(names, name):
		return p.services[name], nil
	case name != "" && p.services[name] == nil:
		return nil, fmt.Errorf("the policy has no service %.128q", name)
	case name == "" && len(names) > 1:
		return nil, fmt.Errorf("several services have a budget, so name one with --service: %.500s", strings.Join(names, ", "))
	}
	return nil, fmt.Errorf(`the policy gives %s no budget, so nothing would be counted: add one such as "budget: {requests: 100000, bytes: 2TB, refused: 200, per: 1d}"`, cmp.Or(name, "its services"))
}

// GuestRuleFor returns the rule that applies to a domain's guests, or nil.
func (p *Policy) GuestRuleFor(domain string) *GuestRule {
	return cmp.Or(p.guestRules[domain], p.guestRules[Any])
}

// Admits reports whether the rule lets in the guests of a domain with this trust.
func (g *GuestRule) Admits(domainTrust float64) bool {
	return g.MinDomainTrust == nil || domainTrust > *g.MinDomainTrust
}

// RoleNames returns the names of the roles as they are written.
func (p *Policy) RoleNames() []string {
	names := make([]string, len(p.Roles))
	for i, r := range p.Roles {
		names[i] = r.Name
	}
	return names
}

// covered returns r and the roles that it includes, as they are written.
func (p *Policy) covered(r *Role) []*Role {
	var roles []*Role
	for i := range p.Roles {
		roles = append(roles, &p.Roles[i])
	}
	return slices.DeleteFunc(roles, func(other *Role) bool { return !r.Covers(other) })
}
