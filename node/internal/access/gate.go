package access

import (
	"slices"

	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/rbac"
)

// Gate answers the programs that enforce decisions: applications, reverse proxies and schedulers. It decides from
// memory. Only the refusal of a job waits for the disk, because it is logged.
type Gate struct {
	clock    *clock.Clock
	rulebook *policy.Rulebook
	users    Users
	keys     *Keys
	decider  *decider
	live     *Live
	grants   *Grants
}

// refusalsByRule holds the refusals that an application is given. They leave out the user's role and trust, which are
// private to the user.
var refusalsByRule = map[rbac.Rule]string{
	rbac.NoService:      "the policy has no such service",
	rbac.NoRole:         "no role fits the user",
	rbac.NoPermission:   "the user's role has no such permission",
	rbac.TooLittleTrust: "the user's trust is not above the service's minimum",
}

// Evaluate decides the request of one of this domain's users. It returns why it is refused, or "".
func (g *Gate) Evaluate(user string, r rbac.Request) (refusal string) {
	if types := g.rulebook.Rules().SubjectTypes; len(types) > 0 && r.Facts.SubjectType != "" && !slices.Contains(types, r.Facts.SubjectType) {
		return "the subject's type is not among the policy's subject_types"
	}
	d := g.decider.local(g.users.Name(user), r)
	switch {
	case d.overBudget:
		return "the user is far past the service's budget"
	case d.barred != "":
		return "the user is unknown or suspended"
	case d.Rule == rbac.Unmet:
		return "the permission's condition " + d.ConditionOutcome()
	}
	return refusalsByRule[d.Rule]
}

// Users returns the names of this domain's users, in no order.
func (g *Gate) Users() []string { return g.users.Names() }

// Objects returns the objects and patterns that the policy names for a service, with repeats; "*" stands for a permission that names none.
func (g *Gate) Objects(service string) []string {
	return g.named(service, func(perm rbac.Permission) []string {
		if len(perm.Objects) == 0 {
			return []string{rbac.Any}
		}
		return perm.Objects
	})
}

// Actions returns the actions that the policy names for a service, with repeats.
func (g *Gate) Actions(service string) []string {
	return g.named(service, func(perm rbac.Permission) []string { return perm.Actions })
}

func (g *Gate) named(service string, in func(rbac.Permission) []string) (names []string) {
	for _, role := range g.rulebook.Rules().Roles {
		for _, perm := range role.Allow {
			if perm.Service == service || perm.Service == rbac.Any {
				names = append(names, in(perm)...)
			}
		}
	}
	return names
}
