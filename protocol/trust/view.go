package trust

import (
	"iter"
)

// doubtWeight is the weight with which the guard Doubt adds a stranger's trust to each reputation. It is
// about the weight of a few poor recommenders.
const doubtWeight = 0.1

// View is one domain's trust in all the others at one moment. It never changes, and the same inputs always
// give exactly the same figures.
type View struct {
	*Panel
	// Domains lists, by name, every member and every domain that a vector
	// names, except the observer.
	Domains []Standing
}

// Panel holds the credibility that one observer gives to each recommender in a Hearsay. Call View to
// compute the trust in each domain from it.
type Panel struct {
	params       Params
	heard        *Hearsay
	own          Vector
	self         int           // the place of own in heard, or -1
	recommenders []Recommender // for each vector in heard
	memory       Memory
	compared     func(Entry) bool // selects the own entries by which recommenders are judged

	// These are set for a View.
	paper      bool
	counts     [enoughDealings + 1]float64 // the factor of Counts, by the count
	weighings  []weighing                  // by place
	reach      []float64                   // by place; nil if Crowd does not act
	ages       []entryAge                  // for each entry in heard; nil if Rush does not act
	leastVoice []float32                   // for each entry in heard; see judgeOnOthers
	bounds     []Bounds                    // by place; see judgeOnOthers
	steady     []bool                      // by place; see findSteady
}

// Panel computes each recommender's credibility for an observer, by eq. 6 to 8. stored holds each
// recommender's R as of the last epoch, and may be nil. The observer's own vector must be among those in
// the Hearsay.
func (h *Hearsay) Panel(p Params, observer string, stored map[string]float64) *Panel {
	return h.panel(p, observer, stored, func(Entry) bool { return true })
}

func (h *Hearsay) panel(p Params, observer string, stored map[string]float64, compared func(Entry) bool) *Panel {
	panel := &Panel{params: p, heard: h, compared: compared, own: h.Vector(observer), self: h.place(observer), recommenders: make([]Recommender, len(h.vectors))}
	for i, common := range h.common(p, panel.own, compared) {
		domain := h.vectors[i].Domain
		r, ok := stored[domain]
		if !ok {
			r = FirstCredibility
		}
		panel.recommenders[i] = credibility(p, domain, r, common)
	}
	return panel
}

// Recalling returns a copy of the panel that uses what the observer remembers from earlier epochs. The
// guards Rush and Turn need that memory.
func (p *Panel) Recalling(m Memory) *Panel {
	p = new(*p)
	p.memory = m
	return p
}

// View applies eq. 4 and 5 to every domain.
func (p *Panel) View() *View {
	p = p.weighed()
	v := &View{Panel: p, Domains: make([]Standing, 0, len(p.heard.names))}
	for place, domain := range p.heard.names {
		if domain != p.own.Domain {
			v.Domains = append(v.Domains, p.judge(place))
		}
	}
	v.judgeSides()
	return v
}

// weighed returns the panel with every domain's raters weighed and summed.
func (p *Panel) weighed() *Panel {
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
		p.judgeOnOthers()
		p.weigh()
	}
	for place := range p.weighings {
		p.sum(place)
	}
	return p
}

// sum adds up the terms of eq. 4 for one domain.
func (p *Panel) sum(place int) {
	w := p.weighings[place]
	for _, r := range p.heard.columns[place] {
		if int(r.by) != p.self {
			bloc, crowd, rush := p.cuts(r, w)
			its := p.plainWeight(r) * bloc * crowd * rush
			w.sum += its * p.said(r)
			w.weight += its
			people := p.voice(r) * bloc * crowd * rush * float64(min(r.count, reportPeople))
			w.people, w.peopleSum = w.people+people, w.peopleSum+people*p.said(r)
		}
	}
	if w.weight > 0 {
		w.mean = min(1, w.sum/w.weight)
	}
	p.weighings[place] = w
}

func (p *Panel) judge(place int) Standing {
	w := p.weighings[place]
	s := Standing{Domain: p.heard.names[place], Dispute: w.dispute(), mean: w.mean, Reputation: w.mean, HasReputation: w.weight > 0}
	if s.HasReputation && p.params.Uses(Doubt) {
		s.Reputation = min(1, (w.sum+doubtWeight*p.params.Stranger)/(w.weight+doubtWeight))
	}
	own, _ := p.own.Find(s.Domain)
	s = s.With(p.params, own.Direct, own.Count)
	if turning := p.turning(BothSides, place); turning != nil && turning.Cap < s.Trust {
		s.Turning = turning
	}
	return s.With(p.params, own.Direct, own.Count)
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

// Standing returns the observer's judgement of a domain, and reports whether the view lists the domain. A
// domain that is not listed has a stranger's trust.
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

// Settle writes each recommender's new credibility into stored. Call it once at the end of each epoch.
func (p *Panel) Settle(stored map[string]float64) {
	for r := range p.Recommenders() {
		if r.Common > 0 {
			stored[r.Domain] = r.R
		}
	}
}
