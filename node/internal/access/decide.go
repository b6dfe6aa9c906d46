package access

import (
	"fmt"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// decider makes decisions. It reads memory only, and takes no lock that a writer holds.
type decider struct {
	domain   string
	clock    *clock.Clock
	rulebook *policy.Rulebook
	users    Users
	guests   Guests
	members  Members
	trust    Trust
	budgets  Budgets
	// suspended is the refusal of a suspended user. It is built once, so that such a decision does not allocate.
	suspended string
}

// decision is the policy's verdict on a request, together with any refusal that overrides the policy, such as a
// suspension.
type decision struct {
	rbac.Verdict
	// barred is the reason for a refusal that does not come from the policy's verdict, or "" if there is none.
	barred string
	// overBudget is set if the request is barred by the service's budget.
	overBudget bool
	// outage is set if the request is barred by a temporary fault, so that a retry may succeed.
	outage bool
	// vouched is set if this domain is the user's home and only vouches. The host makes the actual decision.
	vouched bool
	// known is set if role and trust have been computed. A guest who is kept out has a trust but no role.
	known bool
	role  string
	trust float64
	// unenforced is, in shadow mode, the refusal that trust would have led to.
	unenforced string
}

func barred(format string, args ...any) decision {
	return decision{barred: fmt.Sprintf(format, args...)}
}

func unavailable(format string, args ...any) decision {
	return decision{barred: fmt.Sprintf(format, args...), outage: true}
}

func (d decision) allowed() bool { return d.barred == "" && (d.vouched || d.Allowed()) }

func (d decision) reason() string {
	switch {
	case d.barred != "" || d.vouched:
		return d.barred
	case d.unenforced != "":
		return d.Reason() + "; if trust were enforced this would be refused: " + d.unenforced
	}
	return d.Reason()
}

// user looks up one of this domain's users. The decision is barred if the user is unknown or suspended.
func (dc *decider) user(rules *policy.Rules, name string) (ledger.User, decision) {
	u, ok := dc.users.Record(name)
	if !ok {
		return u, barred(`there is no user %q at %s: check the name, or ask the operator to add it with "troth user add"`, name, dc.domain)
	}
	d := decision{known: true, role: rules.RoleOf(u.Account), trust: rules.DecisionTrust(u.Account)}
	if u.Suspended {
		d.barred = dc.suspended
	}
	return u, d
}

// local decides the request of one of this domain's users.
func (dc *decider) local(name string, r rbac.Request) decision {
	rules := dc.rulebook.Rules()
	u, d := dc.user(rules, name)
	if d.barred == "" {
		s := rules.Subject(u.Account)
		s.ID, s.Attrs = name, u.Attrs
		d.ask(rules.Policy, s, rules.Role(u.Account.Role), r)
		dc.applyBudget(&d, rules, r.Service, dc.domain, name)
	}
	return d
}

// applyBudget takes a service away from a user who is far past its budget.
func (dc *decider) applyBudget(d *decision, rules *policy.Rules, service, home, user string) {
	switch why := dc.budgets.Stopped(service, home, user); {
	case why == "":
	case rules.Enforced:
		d.barred, d.overBudget = why, true
	case d.Allowed():
		d.unenforced = why
	}
}

// ask puts a request to the policy. In shadow mode it asks again with the role that trust has earned, to record what
// enforcement would have refused.
func (d *decision) ask(p *rbac.Policy, s rbac.Subject, earned *rbac.Role, r rbac.Request) {
	d.Verdict = p.Decide(s, r)
	if s.Exempt && d.Allowed() {
		s.Role, s.Exempt = earned, false
		if enforced := p.Decide(s, r); !enforced.Allowed() {
			d.unenforced = enforced.Reason()
		}
	}
}

// vouch returns what this domain would tell a host about a user. The role that
// the operator has pinned a user to also caps the trust.
func (dc *decider) vouch(name, host string) decision {
	rules := dc.rulebook.Rules()
	u, d := dc.user(rules, name)
	if r := rules.Role(d.role); r != nil && u.Account.Pinned {
		d.trust = min(d.trust, r.Ceiling)
	}
	if d.barred == "" && !dc.members.Book().IsMember(host) {
		d.barred = fmt.Sprintf(`%s is not a member of %s's federation: run "troth find" to list the members' services`, host, dc.domain)
	}
	d.vouched = true
	return d
}

// guest decides the request of another domain's user, from the trust that its home vouches for.
func (dc *decider) guest(g *ledger.Grant, r rbac.Request) decision {
	rules := dc.rulebook.Rules()
	top := rules.TopGuestRole(g.Home)
	switch v, _ := dc.guests.Visitor(g.Home, g.User); {
	case v.Suspended:
		return barred("the guest is suspended at %s, and only its operator can lift the suspension", dc.domain)
	case !dc.members.Book().IsMember(g.Home):
		return barred("%s is not a member of %s's federation", g.Home, dc.domain)
	case top == nil:
		return barred("%s does not accept guests from %s, because its policy has no guest rule for that domain", dc.domain, g.Home)
	}
	now := dc.clock.Steady()
	visit := dc.visit(g, now)
	admission := rules.Admit(dc.members.Params(), g.Home, visit, now)
	s := rbac.Subject{ID: wire.GuestName(g.Home, g.User), Role: admission.Role, Trust: admission.Trust}
	if !rules.Enforced {
		s.Role, s.Exempt = top, true
	}
	d := decision{known: true, role: policy.RoleName(s.Role), trust: s.Trust}
	d.ask(rules.Policy, s, admission.Role, r)
	switch {
	case !admission.Barred():
	case rules.Enforced:
		return decision{barred: dc.whyBarred(visit.Home, admission), known: true, trust: s.Trust}
	case d.Allowed():
		d.unenforced = dc.whyBarred(visit.Home, admission)
	}
	dc.applyBudget(&d, rules, r.Service, g.Home, g.User)
	return d
}

// whyBarred explains that a guest is kept out because of the home domain's record, and not the guest's own.
func (dc *decider) whyBarred(home trust.Standing, a rbac.Admission) string {
	if a.Minimum == nil {
		return contract.WithContact(contract.ClosureText(dc.domain, home, a.Closure, dc.clock.Leap()), home.Domain, dc.members.ContactOf(home.Domain))
	}
	return contract.WithContact(contract.BelowMinimumText(dc.domain, home, *a.Minimum, dc.clock.Leap()), home.Domain, dc.members.ContactOf(home.Domain))
}

// visit returns what this host knows of a grant's guest.
func (dc *decider) visit(g *ledger.Grant, now time.Time) trust.Visit {
	return trust.Visit{Home: dc.trust.Standing(g.Home, now), Vouched: g.Vouched, Record: dc.guests.Record(g.Home, g.User)}
}

// guestFigures says what has lowered a guest's trust below what the home has stated, or returns "" if nothing has.
func (dc *decider) guestFigures(g *ledger.Grant) string {
	now := dc.clock.Steady()
	v, vouched := dc.visit(g, now), fmt.Sprintf("%s vouched for a trust of %.3f", g.Home, g.Vouched)
	switch t, home, own := v.Trust(dc.members.Params(), now); {
	case own.To < own.From:
		return fmt.Sprintf("%s, but bad ratings at %s have lowered it to %.3f until they fade", vouched, dc.domain, t)
	case home.To < g.Vouched && v.Home.Pinned:
		return fmt.Sprintf("%s, which counts for less because the operator of %s has pinned %s at %.3f", vouched, dc.domain, g.Home, v.Home.Trust)
	case home.To < g.Vouched:
		return fmt.Sprintf("%s, which counts for less because %s trusts %s at %.3f", vouched, dc.domain, g.Home, v.Home.Trust)
	}
	return ""
}

func requestOf(g *ledger.Grant, action string) rbac.Request {
	return rbac.Request{Service: g.Service, Action: action, Object: g.Object, Facts: rbac.Facts{FQANs: g.FQANs}}
}

// grant decides whether a grant would be given now. For a service at another domain, it decides only whether this
// node would still vouch. If any one action is refused, the whole grant is.
func (dc *decider) grant(g *ledger.Grant) (d decision) {
	for action := range g.Actions.Or(g.Action) {
		if d = dc.request(g, requestOf(g, action)); !d.allowed() {
			break
		}
	}
	return d
}

// request decides one request of a grant's user.
func (dc *decider) request(g *ledger.Grant, r rbac.Request) decision {
	if g.Home != dc.domain {
		return dc.guest(g, r)
	}
	switch u, exists := dc.users.Record(g.User); {
	case exists && !madeFor(g, u):
		return barred("the user was removed")
	case g.Host != g.Home:
		return dc.vouch(g.User, g.Host)
	}
	return dc.local(g.User, r)
}

// madeFor reports whether a grant of this domain's was made for a user, and not for an earlier one of that name.
func madeFor(g *ledger.Grant, u ledger.User) bool { return directory.SameUser(u, g.Enrolled, g.Issued) }
