package trust

import (
	"maps"
	"slices"
	"strings"
)

// Evidence is all that a view is computed from. NewView keeps its vectors, so
// they must not change afterwards.
type Evidence struct {
	Own     Vector             // the observer's
	Heard   []Vector           // the other members', in any order
	Members []string           // listed in the view even if nothing is known of them
	Stored  map[string]float64 // each recommender's R as of the last epoch
}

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

// View is one domain's trust in all others at one moment. It never changes.
type View struct {
	// Domains lists, by name, every member and every domain that a vector
	// names, except the observer.
	Domains []Standing
	// Recommenders lists, by name, the domains whose vectors were heard.
	Recommenders []Recommender

	params Params
	own    Vector
	heard  []Vector // in the order of Recommenders
}

// NewView applies eq. 4 to 8. The same evidence gives the same bits.
func NewView(p Params, ev Evidence) *View {
	v := &View{params: p, own: ev.Own, heard: slices.Clone(ev.Heard)}
	slices.SortFunc(v.heard, func(a, b Vector) int { return strings.Compare(a.Domain, b.Domain) })
	v.judgeRecommenders(ev.Stored)

	columns := v.columns(ev.Members)
	v.Domains = make([]Standing, 0, len(columns))
	for _, domain := range slices.Sorted(maps.Keys(columns)) {
		v.Domains = append(v.Domains, v.standing(domain, columns[domain]))
	}
	return v
}

func (v *View) judgeRecommenders(stored map[string]float64) {
	ours := make(map[string]Entry, len(v.own.Entries))
	for _, e := range v.own.Entries {
		ours[e.Domain] = e
	}
	v.Recommenders = make([]Recommender, len(v.heard))
	var common []pair
	for i, heard := range v.heard {
		// No vector names its own domain, so the two are left out as definition 4 asks.
		common = common[:0]
		for _, theirs := range heard.Entries {
			if our, ok := ours[theirs.Domain]; ok {
				common = append(common, pair{our.Direct, theirs.Direct})
			}
		}
		r, ok := stored[heard.Domain]
		if !ok {
			r = FirstCredibility
		}
		v.Recommenders[i] = credibility(v.params, heard.Domain, r, common)
	}
}

// columns gathers what is said about each domain that the view lists.
func (v *View) columns(members []string) map[string][]Term {
	columns := make(map[string][]Term, len(members))
	for _, domain := range members {
		columns[domain] = nil
	}
	for _, e := range v.own.Entries {
		columns[e.Domain] = nil
	}
	for _, heard := range v.heard {
		columns[heard.Domain] = nil
	}
	for i, heard := range v.heard {
		for _, e := range heard.Entries {
			columns[e.Domain] = append(columns[e.Domain], v.term(i, e))
		}
	}
	delete(columns, v.own.Domain)
	return columns
}

func (v *View) term(recommender int, e Entry) Term {
	r := &v.Recommenders[recommender]
	return Term{Recommender: r, Direct: e.Direct, Count: e.Count, Weight: r.R}
}

// standing applies eq. 4 and 5.
func (v *View) standing(domain string, terms []Term) Standing {
	own, _ := v.own.Find(domain)
	s := Standing{Domain: domain, Direct: own.Direct, Dealings: own.Count}
	var sum, weight float64
	for _, t := range terms {
		sum += t.Weight * t.Direct
		weight += t.Weight
	}
	if weight > 0 {
		s.Reputation, s.HasReputation = min(1, sum/weight), true
	}
	switch {
	case s.HasReputation:
		s.Lambda = min(1, float64(s.Dealings)/float64(v.params.Threshold))
		s.Trust = s.Lambda*s.Direct + (1-s.Lambda)*s.Reputation
	case s.Dealings > 0:
		s.Lambda, s.Trust = 1, s.Direct
	default:
		s.Trust = v.params.Stranger
	}
	return s
}

// Standing returns what the observer makes of a domain, and whether the view
// lists it. One that is not listed has a stranger's trust.
func (v *View) Standing(domain string) (Standing, bool) {
	i, ok := slices.BinarySearchFunc(v.Domains, domain, func(s Standing, name string) int { return strings.Compare(s.Domain, name) })
	if !ok {
		return v.standing(domain, nil), false
	}
	return v.Domains[i], true
}

// Recommender returns the judgement of a domain as a recommender, if its vector was heard.
func (v *View) Recommender(domain string) (Recommender, bool) {
	i, ok := slices.BinarySearchFunc(v.Recommenders, domain, func(r Recommender, name string) int { return strings.Compare(r.Domain, name) })
	if !ok {
		return Recommender{}, false
	}
	return v.Recommenders[i], true
}

// Terms returns the terms of a domain's reputation, in the order of the sum.
func (v *View) Terms(domain string) []Term {
	var terms []Term
	for i, heard := range v.heard {
		if e, ok := heard.Find(domain); ok {
			terms = append(terms, v.term(i, e))
		}
	}
	return terms
}

// Params returns the settings that the view was computed with.
func (v *View) Params() Params { return v.params }

// Observer returns the vector of the domain whose view this is.
func (v *View) Observer() Vector { return v.own }

// Settle returns the stored R after an epoch that ended with this view.
func (v *View) Settle(stored map[string]float64) map[string]float64 {
	next := make(map[string]float64, len(stored))
	maps.Copy(next, stored)
	for _, r := range v.Recommenders {
		next[r.Domain] = r.R
	}
	return next
}
