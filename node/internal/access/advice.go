package access

import (
	"fmt"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/standing"
	"github.com/troth-node/troth/protocol/rbac"
)

// This file tells a user why a request for a grant was refused, and what to do next.
//
// The advice is kept apart from the decision for two reasons. Forecasting when a role returns costs far more than a
// decision does. And the advice describes the user's record, so it is only for the user and the operator: services,
// proxies and other domains get the decision's own reason. Each function returns sentences to append to that reason.

// findAdvice follows the refusal of a service that does not exist, here or at a host.
const findAdvice = `. Run "troth find" to list the services`

// advise explains the policy's refusal of a request that one of this domain's users has made for a service here.
func (dc *decider) advise(g *ledger.Grant, d decision) string {
	rules := dc.rulebook.Rules()
	u, exists := dc.users.Record(g.User)
	if !exists || d.barred != "" {
		return ""
	}
	switch lost := standing.LostRole(rules, u); {
	case d.Rule == rbac.NoService:
		return findAdvice
	case rules.Enforced && lost != nil && permitsAll(rules, lost, u, g):
		return dc.describeDemotion(g.User, u, lost)
	case d.Rule == rbac.TooLittleTrust && u.Account.Trust < u.Account.Conduct.Start:
		return fmt.Sprintf(`. %s have lowered it from %.3g, and it recovers as they fade. Run "troth whoami" to see the user's record, or ask the operator of %s`,
			causeOfFall(u), u.Account.Conduct.Start, dc.domain)
	case d.Rule == rbac.TooLittleTrust:
		return ". Trust rises with good ratings for the use of other services. To get access sooner, ask the operator of " + dc.domain
	case d.NeedsObject():
		return ""
	case d.Rule == rbac.NoPermission:
		return `. Bad ratings are not the cause. Run "troth whoami" to see what the role allows, and ask the operator of ` + dc.domain + " if you need more"
	}
	return `. Run "troth whoami" to see what the role allows, or ask the operator of ` + dc.domain
}

// adviseAbroad adds what only the home knows to a host's refusal: that the user has been demoted here.
func (dc *decider) adviseAbroad(g *ledger.Grant) string {
	rules := dc.rulebook.Rules()
	u, _ := dc.users.Record(g.User)
	if lost := standing.LostRole(rules, u); lost != nil && rules.Enforced {
		return ". A host goes by the user's trust at home" + dc.describeDemotion(g.User, u, lost)
	}
	return ""
}

// permitsAll reports whether a user would be allowed every action of a grant in some role.
func permitsAll(rules *policy.Rules, role *rbac.Role, u ledger.User, g *ledger.Grant) bool {
	for action := range g.Actions.Or(g.Action) {
		if !rules.Decide(rbac.Subject{ID: g.User, Attrs: u.Attrs, Role: role, Trust: role.Ceiling}, requestOf(g, action)).Allowed() {
			return false
		}
	}
	return true
}

// describeDemotion says what has cost a user a role, and when the role returns.
func (dc *decider) describeDemotion(name string, u ledger.User, lost *rbac.Role) string {
	fall := fmt.Sprintf("%s have lowered the user's role from %s to %s", causeOfFall(u), lost.Name, u.Account.Role)
	if !u.Account.Conduct.Restricted() && u.Account.Trust >= u.Account.Conduct.Start { // a promotion has faded, or the policy has changed
		fall = "The user's trust is no longer high enough for the earlier role " + lost.Name
	}
	back := "only after good ratings"
	if at := dc.users.RoleReturns(name); at != nil {
		back = "at about " + at.Format("2006-01-02 15:04 UTC") + " if no new rating arrives"
	}
	return fmt.Sprintf(`. %s. The role %s returns %s. Run "troth whoami" to see the ratings, and ask the operator of %s if they are wrong`, fall, lost.Name, back, dc.domain)
}

func causeOfFall(u ledger.User) string {
	if u.Account.Conduct.Restricted() {
		return "Jobs that left too many cores idle"
	}
	return "Bad ratings"
}

// revocationReason words the refusal that revokes a grant. It names a change of role, which is the usual cause.
func revocationReason(g *ledger.Grant, d decision) string {
	if d.barred == "" && d.role != "" && g.Role != "" && d.role != g.Role {
		return fmt.Sprintf("the user's role has changed from %s to %s, and %s", g.Role, d.role, d.reason())
	}
	return d.reason()
}
