package trust

import "math"

// Term is one recommender's part in a domain's reputation.
type Term struct {
	*Recommender
	Direct float64 // the recommender's D in the domain
	Count  int     // the dealings that it claims
	Score  float64 // what it adds to the mean: D, or in the guarded profile D/δ
	Weight float64 // the weight of its report in eq. 4

	contradicts, counts, bloc, crowd, rush float64 // the factors from R to Weight
}

// Guards returns what the guards have done to the term's weight, in order, starting from R.
func (t Term) Guards() (effects []Effect) {
	weight := t.R
	for _, step := range []struct {
		guard  Guard
		factor float64
	}{{Contradiction, t.contradicts}, {Counts, t.counts}, {Bloc, t.bloc}, {Crowd, t.crowd}, {Rush, t.rush}} {
		if step.factor != 1 {
			effects, weight = append(effects, Effect{step.guard, weight, weight * step.factor}), weight*step.factor
		}
	}
	return effects
}

// sights reports whether a rater has a sighting that has not lapsed.
func (p *Panel) sights(r report) bool {
	return r.sighting > 0 && p.params.Uses(Turn) && !p.heard.sighting(r).lapsed(&p.params, r.fresh, p.memory.Now)
}

// said returns the figure that a report adds to the mean: D in the paper's profile, and otherwise its mean
// score.
//
// The guarded profile limits the mean score in two ways. It counts as no further from the observer's own
// mean than an honest score could be, and a sudden fall counts only in part while other raters see no fall.
// A low score that comes with a sighting is exempt, because the sighting explains it.
func (p *Panel) said(r report) float64 {
	if p.paper {
		return p.heard.direct(r)
	}
	b := Bounds{Max: 1}
	if len(p.bounds) > 0 {
		b = p.bounds[p.heard.named[r.at]]
	}
	if len(p.steady) > 0 && p.steady[p.heard.named[r.at]] {
		b.Min = min(b.Max, max(b.Min, p.ages[r.at].floor()))
	}
	if r.mean < b.Min && p.sights(r) {
		return r.mean
	}
	return b.Clamp(r.mean)
}

// voice returns the weight of a rater's report about one domain, before the guards Counts, Bloc, Crowd and
// Rush.
func (p *Panel) voice(r report) float64 {
	if len(p.leastVoice) > 0 {
		return max(p.recommenders[r.by].Voice, float64(p.leastVoice[r.at]))
	}
	return p.recommenders[r.by].Voice
}

// stance returns the score that decides a rater's camp: its mean score, or the score of its sighting if
// that is lower.
func (p *Panel) stance(r report) float64 {
	if p.sights(r) {
		return min(r.mean, p.heard.sighting(r).Score)
	}
	return r.mean
}

func (p *Panel) countsOf(r report) float64 { return p.counts[min(r.count, enoughDealings)] }

// plainWeight returns a rater's weight before the guards that look at all of a domain's raters.
func (p *Panel) plainWeight(r report) float64 { return p.voice(r) * p.countsOf(r) }

// cuts returns the factors by which the guards Bloc, Crowd and Rush multiply a report's weight.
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
	if t.contradicts = t.contradiction; p.voice(r) != t.Voice {
		t.contradicts = p.voice(r) / max(t.R, math.SmallestNonzeroFloat64)
	}
	t.bloc, t.crowd, t.rush = p.cuts(r, w)
	t.Weight = p.plainWeight(r) * t.bloc * t.crowd * t.rush
	return t
}
