package node

import (
	"fmt"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// decider makes decisions. It reads memory only, and takes no lock that a writer holds.
type decider struct {
	*core
	trust *Trust
}

// decision is a verdict, or a refusal that comes before the policy is asked.
type decision struct {
	rbac.Verdict
	barred string
	// vouched says that the home has no objection, and the rest is for the host to say.
	vouched bool
	// known says that role and trust are; a guest without entry has a trust and no role.
	known bool
	role  string
	trust float64
	// unenforced is, in shadow mode, the refusal that trust would have led to.
	unenforced *rbac.Verdict
}

func barred(format string, args ...any) decision {
	return decision{barred: fmt.Sprintf(format, args...)}
}

func (d decision) allowed() bool { return d.barred == "" && (d.vouched || d.Allowed()) }

func (d decision) reason() string {
	switch {
	case d.barred != "" || d.vouched:
		return d.barred
	case d.unenforced != nil:
		return d.Reason() + "; if trust were enforced this would be refused: " + d.unenforced.Reason()
	}
	return d.Reason()
}

// user looks one of this domain's users up. If it may ask for nothing, barred says why.
func (dc decider) user(p *rbac.Policy, name string) (ledger.User, decision) {
	u, ok := dc.ledger.Users.Get(name)
	if !ok {
		return u, barred("there is no user %q", name)
	}
	d := decision{known: true, role: dc.roleOf(p, u.Account), trust: u.Account.Trust}
	if u.Suspended {
		d.barred = "the user is suspended"
	}
	return u, d
}

// local decides the request of one of this domain's users.
func (dc decider) local(name string, r rbac.Request) decision {
	p := dc.policy()
	u, d := dc.user(p, name)
	if d.barred == "" {
		s := dc.subject(p, u.Account)
		s.ID, s.Attrs = name, u.Attrs
		dc.ask(p, &d, s, p.Role(u.Account.Role), r)
	}
	return d
}

// ask puts a request to the policy; in shadow mode also with the role that trust has earned.
func (dc decider) ask(p *rbac.Policy, d *decision, s rbac.Subject, earned *rbac.Role, r rbac.Request) {
	if d.Verdict = p.Decide(s, r); s.Exempt && d.Allowed() {
		s.Role, s.Exempt = earned, false
		if enforced := p.Decide(s, r); !enforced.Allowed() {
			d.unenforced = &enforced
		}
	}
}

// vouch returns what this domain would tell a host about a user. The role that
// the operator has pinned a user to also caps the trust.
func (dc decider) vouch(name, host string) decision {
	p := dc.policy()
	u, d := dc.user(p, name)
	if r := p.Role(d.role); r != nil && u.Account.Pinned {
		d.trust = min(d.trust, r.Ceiling)
	}
	if d.barred == "" && !dc.book().IsMember(host) {
		d.barred = fmt.Sprintf("%s is not a member at %s", host, dc.cfg.Domain)
	}
	d.vouched = true
	return d
}

// guest decides the request of another domain's user, from the trust that its home vouches for.
func (dc decider) guest(g *ledger.Grant) decision {
	p := dc.policy()
	top := p.TopGuestRole(g.Home)
	switch {
	case !dc.book().IsMember(g.Home):
		return barred("%s is not a member at %s", g.Home, dc.cfg.Domain)
	case top == nil:
		return barred("%s has no guest rule for %s", dc.cfg.Domain, g.Home)
	}
	now := time.Now()
	t, _, _ := dc.visit(g, now).Trust(dc.params(), now)
	earned := p.GuestRole(g.Home, t)
	s := rbac.Subject{ID: wire.GuestName(g.Home, g.User), Role: earned, Trust: t}
	if dc.shadow(p) {
		s.Role, s.Exempt = top, true
	}
	d := decision{known: true, role: roleName(s.Role), trust: t}
	dc.ask(p, &d, s, earned, requestOf(g))
	return d
}

func requestOf(g *ledger.Grant) rbac.Request {
	return rbac.Request{Service: g.Service, Action: g.Action, Object: g.Object}
}

// again decides anew what a grant was given for, as far as this node has a say.
func (dc decider) again(g *ledger.Grant) decision {
	switch dc.cfg.Domain {
	case g.Home:
		if u, ok := dc.ledger.Users.Get(g.User); ok && u.Added > g.Issued {
			return barred("the user was removed")
		} else if g.Host != g.Home {
			return dc.vouch(g.User, g.Host)
		}
		return dc.local(g.User, requestOf(g))
	default:
		return dc.guest(g)
	}
}

// in returns the trust in a domain from the latest view, with the own dealings up to now.
func (t *Trust) in(domain string, now time.Time) trust.Standing {
	view := t.Latest()
	s, _ := view.Standing(domain)
	w, _ := t.ledger.Partners.Get(domain)
	direct, dealings := w.Trust(t.cfg.Trust.Epoch(now))
	return s.With(view.Params(), direct, dealings)
}
