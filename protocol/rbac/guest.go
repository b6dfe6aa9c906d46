package rbac

import (
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// Admission is a host's assessment of a guest, which does not depend on what the guest asks for.
type Admission struct {
	Trust float64
	// Role is the one that the trust gives, or nil.
	Role *Role
	// Closure is set if the host is closed to the home's new guests, and this guest is one.
	Closure *trust.Closure
	// Minimum is set if the trust in the guest's home is not above this min_domain_trust.
	Minimum *float64
}

// Barred reports whether the guest is kept out because of the home domain's record.
func (a Admission) Barred() bool { return a.Closure != nil || a.Minimum != nil }

// Admit decides whether a guest gets in, and in which role. The policy must have a guest rule for the home.
func (p *Policy) Admit(params trust.Params, home string, v trust.Visit, now time.Time) (a Admission) {
	a.Trust, _, _ = v.Trust(params, now)
	a.Role = p.GuestRole(home, a.Trust)
	if rule := p.GuestRuleFor(home); !rule.Admits(v.Home.AsHome.Trust) {
		a.Minimum = rule.MinDomainTrust
	}
	if !v.Established(params, now) {
		a.Closure = v.Home.Closure(params, now)
	}
	return a
}
