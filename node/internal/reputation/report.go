package reputation

import (
	"fmt"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
)

// addVectorTime says when the vector that is held of a domain was signed.
func (s *snapshot) addVectorTime(standing *contract.Standing) {
	if at, held := s.signed[standing.Domain]; held {
		standing.VectorTime = &at
	}
}

// View returns this domain's trust in all others.
func (r *Reputation) View() contract.View {
	s := r.current()
	view := contract.ViewOf(s.View)
	for i := range view.Domains {
		s.addVectorTime(&view.Domains[i])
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
		return e, contract.Invalid.Errorf("%s is this domain, which holds no trust in itself", name)
	case !listed:
		return e, contract.NotFound.Errorf("%s is no member and no vector names it, so it has a stranger's trust of %g; \"troth trust\" lists the known domains", name, e.Trust)
	}
	s.addVectorTime(&e.Standing)
	return e, nil
}

// fallen is the trust below which a member is an alert. The paper's equations put a middling one at 0.375 after one dealing.
const fallen = 0.35

// Alerts returns one alert for each domain that has turned, is a member that has fallen, or is
// disputed: with every change so far, or else as last computed. The operator has already seen to one that is pinned or blocked.
func (r *Reputation) Alerts(current bool) (alerts []contract.Alert) {
	view := r.Latest()
	if current {
		view = r.current().View
	}
	book := r.cfg.Members.Book()
	for _, s := range view.Domains {
		add := func(kind, format string, args ...any) {
			alerts = append(alerts, contract.Alert{Kind: kind, Domain: s.Domain, Message: fmt.Sprintf(format, append([]any{s.Domain}, args...)...)})
		}
		switch d := s.Dispute; {
		case s.Pinned || book.Record(s.Domain).State == member.Blocked:
		case s.Turning != nil:
			add("turned", `%s %s; "troth trust %[1]s" shows who saw what`, contract.TurnOf(view, s).Summary())
		case d != nil:
			add("disputed", `%s is disputed: %d recommenders put it at %.2f and %d at %.2f; "troth trust %[1]s" shows the camps`,
				len(d.For.Domains), d.For.Score, len(d.Against.Domains), d.Against.Score)
		case s.Trust < fallen && (s.Dealings > 0 || s.HasReputation) && book.IsMember(s.Domain):
			add("fallen", `the member %s is trusted at %.2f; "troth trust %[1]s" shows on whose word`, s.Trust)
		}
	}
	return alerts
}

// Vectors counts the other domains' vectors in the latest view.
func (r *Reputation) Vectors() int { return len(r.latest.Load().signed) }

// Recomputations counts the views computed since Open.
func (r *Reputation) Recomputations() uint64 { return r.recomputations.Load() }
