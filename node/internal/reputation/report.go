package reputation

import (
	"fmt"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// complete adds to a standing what the view alone does not know: when the domain's report was signed, whether this
// domain is closed to its new users, and whether its complaints are set aside.
func (r *Reputation) complete(s *snapshot, standing *contract.Standing) {
	if at, held := s.signed[standing.Domain]; held {
		standing.VectorTime = &at
	}
	standing.Closed, standing.SetAside = r.credits(s.View, standing.Domain)
}

// credits explains that this host is closed to a member's new guests, and that a host's complaints are set aside. Each is "" if it is not so.
func (r *Reputation) credits(view *trust.View, domain string) (closed, setAside string) {
	now, link := r.cfg.Clock.Read(), r.cfg.Ledger.Partners.Link(nil, domain)
	if r.cfg.Members.Book().IsMember(domain) {
		s := r.standingWith(domain, link, now.Steady)
		if c := s.Closure(view.Params(), now.Steady); c != nil {
			closed = contract.ClosureText(r.cfg.Domain, s, c, now.Leap())
		}
	}
	if last := link.Complaints.Latest(view.Params(), view.Params().Epoch(now.Steady)); !last.IsZero() {
		setAside = contract.SetAsideText(domain, r.setAsideWith(domain, link).Cause, link.Complaints, last, now.Leap())
	}
	return closed, setAside
}

// View returns this domain's trust in all others.
func (r *Reputation) View() contract.View {
	s := r.current()
	view := contract.ViewOf(s.View)
	for i := range view.Domains {
		r.complete(s, &view.Domains[i])
	}
	return view
}

// Explain returns the trust in one domain, term by term.
func (r *Reputation) Explain(query contract.DomainQuery) (contract.Explanation, error) {
	name, err := wire.ParseDomain(query.Domain)
	if err != nil {
		return contract.Explanation{}, contract.Invalid.Wrap(err)
	}
	s := r.current()
	e, listed := contract.Explain(s.View, name)
	switch {
	case name == r.cfg.Domain:
		return e, contract.Invalid.Errorf("%s is this node's own domain, and a domain has no trust figure for itself", name)
	case !listed:
		return e, contract.NotFound.Errorf("%s is not a member and no member has reported on it, so it has the trust of an unknown domain, %g. Run \"troth trust\" to list the known domains", name, e.Trust)
	}
	r.complete(s, &e.Standing)
	now := r.cfg.Clock.Steady()
	own := r.standingWith(name, r.cfg.Ledger.Partners.Link(nil, name), now) // the vector leaves out a lone offender
	e.Verdict, e.Contact, e.Offenders = e.Judge(), r.cfg.Members.ContactOf(name), own.Offenders(s.Params(), s.Params().Epoch(now))
	return e, nil
}

// Alerts returns the alerts about other domains. If current is set, it first brings the view up to date. Otherwise it
// uses the last view that was computed.
func (r *Reputation) Alerts(current bool) (alerts []contract.Alert) {
	snap := r.latest.Load()
	if current {
		snap = r.current()
	}
	view, book := snap.View, r.cfg.Members.Book()
	alerts = r.distrustAlerts(snap)
	for _, s := range view.Domains {
		add := func(kind, format string, args ...any) {
			alerts = append(alerts, contract.Alert{Kind: kind, Domain: s.Domain, Message: fmt.Sprintf(format, append([]any{s.Domain}, args...)...)})
		}
		closed, setAside := r.credits(view, s.Domain)
		if closed != "" {
			alerts = append(alerts, contract.Alert{Kind: "closed", Domain: s.Domain, Message: closed})
		}
		if setAside != "" && book.IsMember(s.Domain) && r.SetAside(nil, s.Domain).Cause != trust.PinnedLow { // a low pin is the operator's own doing
			alerts = append(alerts, contract.Alert{Kind: "complaints", Domain: s.Domain, Message: setAside})
		}
		switch d, turn := s.Dispute, contract.TurnOf(view, s); {
		case s.Pinned || book.Record(s.Domain).State == member.Blocked: // the operator has already seen to it
		case turn != nil:
			add("turned", `%s %s. Run "troth trust %[1]s" to see who reports this`, turn.Summary())
		case d != nil:
			add("disputed", `%s is disputed: the members disagree, with %d rating it at %.2f and %d at %.2f. Run "troth trust %[1]s" to see who says what`,
				len(d.For.Domains), d.For.Score, len(d.Against.Domains), d.Against.Score)
		case s.Trust < contract.Fallen && (s.Dealings > 0 || s.HasReputation) && book.IsMember(s.Domain):
			add("fallen", `trust in the member %s is low, at %.2f. Run "troth trust %[1]s" to see the ratings and reports behind that`, s.Trust)
		}
	}
	return alerts
}

// maxCells bounds the opinions in a matrix.
const maxCells = 200_000

// Matrix returns the vectors of the view.
func (r *Reputation) Matrix() contract.Matrix {
	view, out, cells := r.current().View, contract.Matrix{Domain: r.cfg.Domain}, 0
	add := func(v trust.Vector) {
		row := contract.MatrixRow{Domain: v.Domain, Doubted: contract.StandingOf(view, v.Domain).Doubted, Opinions: make([]contract.MatrixCell, len(v.Entries))}
		for i, e := range v.Entries {
			row.Opinions[i] = contract.MatrixCell{Domain: e.Domain, Direct: e.Direct, Dealings: e.Count}
		}
		out.Rows, cells = append(out.Rows, row), cells+len(v.Entries)
	}
	add(view.Observer())
	for member := range view.Recommenders() {
		if out.More = cells >= maxCells; out.More {
			break
		}
		add(view.Heard().Vector(member.Domain))
	}
	return out
}

// Vectors counts the other domains' vectors in the latest view.
func (r *Reputation) Vectors() int { return len(r.latest.Load().signed) }

// Recomputations counts the views computed since Open.
func (r *Reputation) Recomputations() uint64 { return r.recomputations.Load() }
