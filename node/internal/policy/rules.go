// Package policy holds the policy that is in force, and replaces it atomically. Its only store is policy.yaml.
//
// Rules is one immutable policy, together with whether it is enforced or in shadow mode. The Rulebook holds the
// current Rules, and is what the node's other parts read. Policy validates new rules, reports whom they affect, and
// puts them in the Rulebook. It is opened last, because it checks new rules against the users and services that the
// other parts keep.
package policy

import (
	"strings"
	"sync"
	"sync/atomic"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
)

// Rules is a policy as this node applies it. It never changes.
type Rules struct {
	*rbac.Policy
	// Enforced is false in shadow mode, where decisions follow the assigned role alone.
	Enforced bool
	// Text is what the policy was read from.
	Text string

	// relations compares the roles when that is first asked for.
	relations func() (_ []rbac.Relation, whole bool)
}

// RoleOf returns the role by which a user's requests are decided.
func (r *Rules) RoleOf(a rbac.Account) string {
	if r.Enforced {
		return a.Role
	}
	return a.Assigned
}

// Subject returns a user as a decision takes it.
func (r *Rules) Subject(a rbac.Account) rbac.Subject {
	return rbac.Subject{Role: r.Role(r.RoleOf(a)), Trust: r.DecisionTrust(a), Exempt: !r.Enforced}
}

// OpenTo reports whether any guest of a domain with some trust has entry.
func (r *Rules) OpenTo(domain string, domainTrust float64) bool {
	rule := r.GuestRuleFor(domain)
	return rule != nil && (!r.Enforced || rule.Admits(domainTrust))
}

// FindRole returns a role, or an error that lists the roles.
func (r *Rules) FindRole(name string) (*rbac.Role, error) {
	if role := r.Role(name); role != nil {
		return role, nil
	}
	return nil, contract.Invalid.Errorf("the policy has no role %.128q; its roles are %s", name, strings.Join(r.RoleNames(), ", "))
}

// RoleName returns the name of a role, or "" for nil.
func RoleName(r *rbac.Role) string {
	if r == nil {
		return ""
	}
	return r.Name
}

// Rulebook holds the rules in force.
type Rulebook struct {
	ledger  *ledger.Ledger
	inForce atomic.Pointer[Rules]
	// use is held to replace the rules. A change that names roles holds it for reading, so
	// that no role is dropped in the middle of the change. A decision does not take it.
	use sync.RWMutex
}

// NewRulebook returns a rulebook that holds no rules until a Policy is opened on it.
func NewRulebook(l *ledger.Ledger) *Rulebook { return &Rulebook{ledger: l} }

// Rules returns the rules in force, without a lock.
func (b *Rulebook) Rules() *Rules { return b.inForce.Load() }

// Update runs a transaction of the ledger, and keeps the rules from being replaced until it is done.
func (b *Rulebook) Update(change func(*ledger.Tx, *Rules) error) error {
	return b.UpdateEach(1, func(_ int, tx *ledger.Tx, rules *Rules) error { return change(tx, rules) })[0]
}

// UpdateEach runs n transactions of the ledger, and keeps the rules from being replaced until they are done.
func (b *Rulebook) UpdateEach(n int, change func(int, *ledger.Tx, *Rules) error) []error {
	b.use.RLock()
	defer b.use.RUnlock()
	rules := b.Rules()
	return b.ledger.UpdateEach(n, func(i int, tx *ledger.Tx) error { return change(i, tx, rules) })
}

// Hold runs look with rules that stay in force meanwhile.
func (b *Rulebook) Hold(look func(*Rules)) {
	b.use.RLock()
	defer b.use.RUnlock()
	look(b.Rules())
}
