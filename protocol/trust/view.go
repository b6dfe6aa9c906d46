package trust

import "iter"

// Standing is what the observer makes of one domain.
type Standing struct {
	Domain        string
	Direct        float64 // D of eq. 3, if Dealings is above 0
	Dealings      int     // h
	Reputation    float64 // RS of eq. 4, if HasReputation
	HasReputation bool
	Lambda        float64 // the share of D in Trust
	Trust         float64 // T of eq. 5
}

// Term is one recommender's part in a domain's reputation.
type Term struct {
	*Recommender
	Direct float64 // the recommender's D in the domain
	Count  int     // the dealings that it claims
	Weight float64 // what its word counts for in eq. 4
}

// View is one domain's trust in all others at one moment. It never changes, and
// the same vectors give the same bits.
type View struct {
	*Panel
	// Domains lists, by name, every member and every domain that a vector
	// names, except the observer.
	Domains []Standing
}

// Panel is the recommenders of a Hearsay, as one observer judges them.
type Panel struct {
	params       Params
	heard        *Hearsay
	own          Vector
	self         int           // the place of own in heard, or -1
	recommenders []Recommender // for each vector in heard
}

// Panel applies eq. 6 to 8 for an observer, given each recommender's R as of
// the last epoch. The observer's own vector is among those heard.
func (h *Hearsay) Panel(p Params, observer string, stored map[string]float64) *Panel {
	panel := &Panel{p, h, h.Vector(observer), h.place(observer), make([]Recommender, len(h.vectors))}
	for i, common := range h.common(panel.own) {
		domain := h.vectors[i].Domain
		r, ok := stored[domain]
		if !ok {
			r = FirstCredibility
		}
		panel.recommenders[i] = credibility(p, domain, r, common)
	}
	return panel
}

// View applies eq. 4 and 5 to every domain.
func (p *Panel) View() *View {
	v := &View{Panel: p, Domains: make([]Standing, 0, len(p.heard.names))}
	for _, domain := range p.heard.names {
		if domain != p.own.Domain {
			v.Domains = append(v.Domains, p.Judge(domain))
		}
	}
	return v
}

// Judge applies eq. 4 and 5 to one domain.
func (p *Panel) Judge(domain string) Standing {
	s := Standing{Domain: domain}
	var sum, weight float64
	for t := range p.Terms(domain) {
		sum += t.Weight * t.Direct
		weight += t.Weight
	}
	if weight > 0 {
		s.Reputation, s.HasReputation = min(1, sum/weight), true
	}
	own, _ := p.own.Find(domain)
	return s.With(p.params, own.Direct, own.Count)
}

// With applies eq. 5 to the standing's reputation and the given own experience.
func (s Standing) With(p Params, direct float64, dealings int) Standing {
	s.Direct, s.Dealings = direct, dealings
	switch {
	case s.HasReputation:
		s.Lambda = min(1, float64(dealings)/float64(p.Threshold))
		s.Trust = s.Lambda*direct + (1-s.Lambda)*s.Reputation
	case dealings > 0:
		s.Lambda, s.Trust = 1, direct
	default:
		s.Lambda, s.Trust = 0, p.Stranger
	}
	return s
}

// Terms yields the terms of a domain's reputation, in the order of the sum.
func (p *Panel) Terms(domain string) iter.Seq[Term] {
	return func(yield func(Term) bool) {
		for _, r := range p.heard.column(domain) {
			by := &p.recommenders[r.by]
			if int(r.by) != p.self && !yield(Term{by, r.direct, int(r.count), by.R}) {
				return
			}
		}
	}
}

// Standing returns what the observer makes of a domain, and whether the view
// lists it. One that is not listed has a stranger's trust.
func (v *View) Standing(domain string) (Standing, bool) {
	i, ok := v.heard.places[domain]
	if !ok || domain == v.own.Domain {
		return Standing{Domain: domain}.With(v.params, 0, 0), false
	}
	if i >= len(v.Domains) || v.Domains[i].Domain != domain {
		i-- // it comes after the observer, who is left out
	}
	return v.Domains[i], true
}

// Recommender returns the judgement of a domain as a recommender, if its vector was heard.
func (p *Panel) Recommender(domain string) (Recommender, bool) {
	i := p.heard.place(domain)
	if i < 0 || i == p.self {
		return Recommender{}, false
	}
	return p.recommenders[i], true
}

// Recommenders yields, by name, the domains whose vectors were heard.
func (p *Panel) Recommenders() iter.Seq[Recommender] {
	return func(yield func(Recommender) bool) {
		for i, r := range p.recommenders {
			if i != p.self && !yield(r) {
				return
			}
		}
	}
}

// Params returns the settings that the panel was judged with.
func (p *Panel) Params() Params { return p.params }

// Observer returns the vector of the domain that judges.
func (p *Panel) Observer() Vector { return p.own }

// Heard returns the vectors that were judged.
func (p *Panel) Heard() *Hearsay { return p.heard }

// Settle moves the stored R as at the end of an epoch.
func (p *Panel) Settle(stored map[string]float64) {
	for r := range p.Recommenders() {
		if r.Common > 0 {
			stored[r.Domain] = r.R
		}
	}
}
