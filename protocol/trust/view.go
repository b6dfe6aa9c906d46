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
	// Dispute is set if the credible recommenders are split.
	Dispute *Dispute

	mean    float64 // RS before Doubt
	hearsay float64 // the dealings behind RS, each counted by its recommender's voice
}

// Term is one recommender's part in a domain's reputation.
type Term struct {
	*Recommender
	Direct float64 // the recommender's D in the domain
	Count  int     // the dealings that it claims
	Score  float64 // what it adds to the mean: D, or in the guarded profile D/δ
	Weight float64 // what its word counts for in eq. 4

	counts, bloc float64 // the factors from Voice to Weight
}

// Guards returns what the guards have done to the term's weight, in order, starting from R.
func (t Term) Guards() (effects []Effect) {
	weight := t.R
	for _, step := range []struct {
		guard  Guard
		factor float64
	}{{Contradiction, t.contradiction}, {Counts, t.counts}, {Bloc, t.bloc}} {
		if step.factor != 1 {
			effects, weight = append(effects, Effect{step.guard, weight, weight * step.factor}), weight*step.factor
		}
	}
	return effects
}

// Constants of the guards on a reputation.
const (
	// doubtWeight is what a stranger's trust counts for among the terms: as much as a few poor recommenders.
	doubtWeight = 0.1
	// soonerBy divides H for a disputed domain.
	soonerBy = 10
)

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
	splits       map[string]*Dispute
}

// Panel applies eq. 6 to 8 for an observer, given each recommender's R as of
// the last epoch. The observer's own vector is among those heard.
func (h *Hearsay) Panel(p Params, observer string, stored map[string]float64) *Panel {
	panel := &Panel{p, h, h.Vector(observer), h.place(observer), make([]Recommender, len(h.vectors)), nil}
	for i, common := range h.common(p, panel.own) {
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
	p = new(*p)
	if p.params.Profile == Guarded {
		p.findSplits()
	}
	v := &View{Panel: p, Domains: make([]Standing, 0, len(p.heard.names))}
	for _, domain := range p.heard.names {
		if domain != p.own.Domain {
			v.Domains = append(v.Domains, p.judge(domain))
		}
	}
	return v
}

func (p *Panel) judge(domain string) Standing {
	s, split := Standing{Domain: domain}, p.splits[domain]
	if split != nil && split.serious() {
		s.Dispute = split
	}
	var sum, weight float64
	for _, r := range p.heard.column(domain) {
		if int(r.by) != p.self {
			t := p.term(r, split)
			sum += t.Weight * t.Score
			weight += t.Weight
			s.hearsay += t.Voice * t.bloc * float64(min(t.Count, enoughDealings))
		}
	}
	if weight > 0 {
		s.mean = min(1, sum/weight)
		if s.Reputation, s.HasReputation = s.mean, true; p.params.Uses(Doubt) {
			s.Reputation = min(1, (sum+doubtWeight*p.params.Stranger)/(weight+doubtWeight))
		}
	}
	own, _ := p.own.Find(domain)
	return s.With(p.params, own.Direct, own.Count)
}

func (p *Panel) term(r report, d *Dispute) Term {
	t := Term{Recommender: &p.recommenders[r.by], Direct: r.direct, Count: int(r.count), counts: 1, bloc: 1}
	t.Score = p.params.Said(t.Direct, t.Count)
	if m := float64(min(t.Count, enoughDealings)); p.params.Uses(Counts) {
		t.counts = m / (m + 1) * (enoughDealings + 1) / enoughDealings
	}
	if d != nil {
		t.bloc = d.camp(t.Score).Cut
	}
	t.Weight = t.Voice * t.counts * t.bloc
	return t
}

// Threshold returns the H that applies to the domain.
func (s Standing) Threshold(p Params) int {
	if s.Dispute != nil && p.Uses(Sooner) {
		return max(1, p.Threshold/soonerBy)
	}
	return p.Threshold
}

// With applies eq. 5 to the standing's reputation and the given own experience.
func (s Standing) With(p Params, direct float64, dealings int) Standing {
	s.Direct, s.Dealings = direct, dealings
	switch {
	case s.HasReputation:
		s.Lambda = min(1, float64(dealings)/float64(s.Threshold(p)))
		s.Trust = s.Lambda*direct + (1-s.Lambda)*s.Reputation
	case dealings > 0:
		s.Lambda, s.Trust = 1, direct
	default:
		s.Lambda, s.Trust = 0, p.Stranger
	}
	return s
}

// Guards returns what Doubt has done to RS, and Sooner to λ.
func (s Standing) Guards(p Params) (effects []Effect) {
	if s.Reputation != s.mean {
		effects = append(effects, Effect{Doubt, s.mean, s.Reputation})
	}
	if plain := min(1, float64(s.Dealings)/float64(p.Threshold)); s.HasReputation && plain != s.Lambda {
		effects = append(effects, Effect{Sooner, plain, s.Lambda})
	}
	return effects
}

// Terms yields the terms of a domain's reputation, in the order of the sum.
func (v *View) Terms(domain string) iter.Seq[Term] {
	return func(yield func(Term) bool) {
		for _, r := range v.heard.column(domain) {
			if int(r.by) != v.self && !yield(v.term(r, v.splits[domain])) {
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
