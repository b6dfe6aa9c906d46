package reputation

import (
	"fmt"

	"github.com/troth-node/troth/node/contract"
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

// Alerts returns one alert for each domain that has turned, and then for each other that is disputed.
func (r *Reputation) Alerts() (alerts []contract.Alert) {
	view := r.current().View
	for _, s := range view.Domains {
		if turn := contract.TurnOf(view, s); turn != nil {
			alerts = append(alerts, contract.Alert{Kind: "turned", Domain: s.Domain, Message: fmt.Sprintf(
				"%s %s; \"troth trust %[1]s\" shows who saw what", s.Domain, turn.Summary())})
		}
	}
	for _, s := range view.Domains {
		if d := s.Dispute; d != nil && s.Turning == nil {
			alerts = append(alerts, contract.Alert{Kind: "disputed", Domain: s.Domain, Message: fmt.Sprintf(
				"%s is disputed: %d recommenders put it at %.2f and %d at %.2f; \"troth trust %[1]s\" shows the camps",
				s.Domain, len(d.For.Domains), d.For.Score, len(d.Against.Domains), d.Against.Score)})
		}
	}
	return alerts
}

// Vectors counts the other domains' vectors in the latest view.
func (r *Reputation) Vectors() int { return len(r.latest.Load().signed) }

// Recomputations counts the views computed since Open.
func (r *Reputation) Recomputations() uint64 { return r.recomputations.Load() }
