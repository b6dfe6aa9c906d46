package access

import (
	"slices"
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/wire"
)

// Visitors shows the guests of this domain as its decisions see them.
type Visitors struct{ decider *decider }

// Get returns one guest.
func (vs *Visitors) Get(q contract.UserQuery) (contract.Guest, error) {
	home, user, _, err := wire.ParseGuest(q.Name)
	if err != nil {
		return contract.Guest{}, contract.Invalid.Wrap(err)
	}
	if _, known := vs.decider.guests.Visitor(home, user); !known {
		return contract.Guest{}, directory.NoGuest(q.Name)
	}
	guest := vs.describe(home, user)
	if budgets := vs.decider.budgets.Of(home, user); len(budgets) > 0 {
		guest.Budgets = &budgets
	}
	return guest, nil
}

// List returns a page of guests.
func (vs *Visitors) List(q contract.GuestsQuery) (contract.Guests, error) {
	search, prefix := strings.ToLower(q.Search), wire.GuestName(strings.ToLower(q.Domain), "")
	names := slices.DeleteFunc(vs.decider.guests.Names(), func(name string) bool {
		return q.Domain != "" && !strings.HasPrefix(name, prefix) || !strings.Contains(strings.ToLower(name), search)
	})
	page := contract.Guests{Guests: []contract.Guest{}, Total: len(names)}
	names, next, err := directory.Page(names, q.After, q.Limit)
	for _, name := range names {
		home, user, _, _ := wire.ParseGuest(name) // GuestName has made it
		page.Guests = append(page.Guests, vs.describe(home, user))
	}
	page.Next = next
	return page, err
}

func (vs *Visitors) describe(home, user string) contract.Guest {
	dc, now := vs.decider, vs.decider.clock.Read()
	visitor, _ := dc.guests.Visitor(home, user)
	g := &ledger.Grant{Home: home, Host: dc.domain, User: user, Vouched: visitor.Vouched}
	visit, d := dc.visit(g, now.Steady), dc.guest(g, rbac.Request{})
	out := contract.Guest{
		Name: wire.GuestName(home, user), Home: home, User: user, Suspended: visitor.Suspended,
		HomeTrust: visit.Home.AsHome.Trust, Established: visit.Established(dc.members.Params(), now.Steady), HomePinned: visit.Home.Pinned, Barred: d.barred,
	}
	out.Word, out.Record = visit.Kept(dc.members.Params(), now.Steady)
	if visitor.Seen.IsZero() {
		return out
	}
	t, _, _ := visit.Trust(dc.members.Params(), now.Steady)
	out.Seen, out.Vouched, out.Trust = new(visitor.Seen.Add(now.Leap()).UTC()), &visitor.Vouched, &t
	if d.role != "" {
		out.Role = &d.role
	}
	return out
}

// Alerts returns an alert for each member whose users' ratings have taken it below min_domain_trust. A member that is
// trusted at least as much as an unknown domain raises no alert, because then the operator has set the minimum to
// keep such domains out.
func (vs *Visitors) Alerts() (alerts []contract.Alert) {
	dc, now := vs.decider, vs.decider.clock.Read()
	for _, m := range dc.members.Book().Members() {
		rule := dc.rulebook.Rules().GuestRuleFor(m.Domain)
		if rule == nil || rule.MinDomainTrust == nil {
			continue
		}
		if s := dc.trust.Standing(m.Domain, now.Steady); !rule.Admits(s.AsHome.Trust) && !s.Pinned && s.AsHome.Trust < dc.members.Params().Stranger {
			alerts = append(alerts, contract.Alert{Kind: "closed", Domain: m.Domain, Message: contract.BelowMinimumText(dc.domain, s, *rule.MinDomainTrust, now.Leap())})
		}
	}
	return alerts
}
