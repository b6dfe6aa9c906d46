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
	// Turning is set if its trust is held down because it has turned.
	Turning *Turning
	// Pinned says that the operator has set Trust.
	Pinned bool

	computed float64 // T before a pin
	unturned float64 // T before Turn
	mean     float64 // RS before Doubt
	hearsay  float64 // the dealings behind RS, each counted by its recommender's voice
}

// Term is one recommender's part in a domain's reputation.
type Term struct {
	*Recommender
	Direct float64 // the recommender's D in the domain
	Count  int     // the dealings that it claims
	Score  float64 // what it adds to the mean: D, or in the guarded profile D/δ
	Weight float64 // what its word counts for in eq. 4

	counts, bloc, crowd, rush float64 // the factors from Voice to Weight
}

// Guards returns what the guards have done to the term's weight, in order, starting from R.
func (t Term) Guards() (effects []Effect) {
	weight := t.R
	for _, step := range []struct {
		guard  Guard
		factor float64
	}{{Contradiction, t.contradiction}, {Counts, t.counts}, {Bloc, t.bloc}, {Crowd, t.crowd}, {Rush, t.rush}} {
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
	memory       Memory

	// These are set for a View.
	paper     bool
	counts    [enoughDealings + 1]float64 // the factor of Counts, by the count
	weighings []weighing                  // by place
	reach     []float64                   // by place; nil if Crowd does not act
	ages      []entryAge                  // for each entry in heard; nil if Rush does not act
}

// Panel applies eq. 6 to 8 for an observer, given each recommender's R as of
// the last epoch. The observer's own vector is among those heard.
func (h *Hearsay) Panel(p Params, observer string, stored map[string]float64) *Panel {
	panel := &Panel{params: p, heard: h, own: h.Vector(observer), self: h.place(observer), recommenders: make([]Recommender, len(h.vectors))}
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

// Recalling returns the panel of an observer who remembers earlier epochs.
func (p *Panel) Recalling(m Memory) *Panel {
	p = new(*p)
	p.memory = m
	return p
}

// View applies eq. 4 and 5 to every domain.
func (p *Panel) View() *View {
	p = new(*p)
	p.paper = p.params.Profile == Paper
	for m := range p.counts {
		p.counts[m] = 1
		if p.params.Uses(Counts) {
			p.counts[m] = float64(m) / float64(m+1) * (enoughDealings + 1) / enoughDealings
		}
	}
	p.weighings = make([]weighing, len(p.heard.names))
	if p.params.Profile == Guarded {
		p.weigh()
	}
	v := &View{Panel: p, Domains: make([]Standing, 0, len(p.heard.names))}
	for place, domain := range p.heard.names {
		if domain != p.own.Domain {
			v.Domains = append(v.Domains, p.judge(place))
		}
	}
	return v
}

func (p *Panel) judge(place int) Standing {
	w := p.weighings[place]
	s := Standing{Domain: p.heard.names[place], Dispute: w.dispute()}
	var sum, weight float64
	for _, r := range p.heard.columns[place] {
		if int(r.by) != p.self {
			bloc, crowd, rush := p.cuts(r, w)
			its := p.plainWeight(r) * bloc * crowd * rush
			sum += its * p.said(r)
			weight += its
			s.hearsay += p.recommenders[r.by].Voice * bloc * crowd * rush * float64(min(r.count, enoughDealings))
		}
	}
	if weight > 0 {
		s.mean = min(1, sum/weight)
		s.Reputation, s.HasReputation = s.mean, true
		if p.params.Uses(Doubt) {
			s.Reputation = min(1, (sum+doubtWeight*p.params.Stranger)/(weight+doubtWeight))
		}
	}
	own, _ := p.own.Find(s.Domain)
	s = s.With(p.params, own.Direct, own.Count)
	if turning := p.turning(place, w); turning != nil && turning.Cap < s.Trust {
		s.Turning = turning
	}
	return s.With(p.params, own.Direct, own.Count)
}

// said is Params.Said, which a view calls too often to copy the settings each time.
func (p *Panel) said(r report) float64 {
	if p.paper {
		return p.heard.direct(r)
	}
	return r.mean
}

// stance returns what places a rater in a camp: its mean score, or that of its sighting.
func (p *Panel) stance(r report) float64 {
	if r.sighting > 0 && p.params.Uses(Turn) {
		return min(p.said(r), p.heard.sighting(r).Score)
	}
	return p.said(r)
}

func (p *Panel) countsOf(r report) float64 { return p.counts[min(r.count, enoughDealings)] }

// plainWeight returns a rater's weight before the guards that look at all of a domain's raters.
func (p *Panel) plainWeight(r report) float64 { return p.recommenders[r.by].Voice * p.countsOf(r) }

// cuts returns the factors of those guards.
func (p *Panel) cuts(r report, w weighing) (bloc, crowd, rush float64) {
	bloc, crowd, rush = 1, 1, 1
	if w.split != nil {
		bloc = w.split.camp(p.stance(r)).Cut
	}
	if w.footed() {
		crowd, rush = p.footing(r, w)
		crowd, rush = min(1, crowd/w.bestCrowd), min(1, rush/w.bestRush)
	}
	return bloc, crowd, rush
}

func (p *Panel) term(r report, w weighing) Term {
	t := Term{Recommender: &p.recommenders[r.by], Direct: p.heard.direct(r), Count: int(r.count), Score: p.said(r), counts: p.countsOf(r)}
	t.bloc, t.crowd, t.rush = p.cuts(r, w)
	t.Weight = p.plainWeight(r) * t.bloc * t.crowd * t.rush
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
	pin := s.Trust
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
	s.unturned = s.Trust
	if s.Turning != nil {
		s.Trust = min(s.Trust, s.Turning.Cap)
	}
	if s.computed = s.Trust; s.Pinned {
		s.Trust = pin
	}
	return s
}

// Pin returns the standing with the operator's figure in place of T.
func (s Standing) Pin(trust float64) Standing {
	s.Trust, s.Pinned = trust, true
	return s
}

// Computed returns T as it would be without a pin.
func (s Standing) Computed() float64 { return s.computed }

// Guards returns what Doubt has done to RS, Sooner to λ, and Turn to T.
func (s Standing) Guards(p Params) (effects []Effect) {
	if s.Reputation != s.mean {
		effects = append(effects, Effect{Doubt, s.mean, s.Reputation})
	}
	if plain := min(1, float64(s.Dealings)/float64(p.Threshold)); s.HasReputation && plain != s.Lambda {
		effects = append(effects, Effect{Sooner, plain, s.Lambda})
	}
	if s.Turning != nil {
		effects = append(effects, Effect{Turn, s.unturned, s.computed})
	}
	return effects
}

// Terms yields the terms of a domain's reputation, in the order of the sum.
func (v *View) Terms(domain string) iter.Seq[Term] {
	return func(yield func(Term) bool) {
		place, listed := v.heard.places[domain]
		if !listed {
			return
		}
		for _, r := range v.heard.columns[place] {
			if int(r.by) != v.self && !yield(v.term(r, v.weighings[place])) {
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
