package trust

import (
	"math"
	"slices"
)

// leastLeeway is how far a report may always differ from the observer's own mean score, however many
// dealings that mean rests on.
const leastLeeway = 0.3

// judgeOnOthers sets leastVoice and bounds for the domains that the observer has dealt with itself.
//
// A rater's credibility depends on how well it agrees with the observer. If that included the very domain
// being judged, a bad rating would weaken its own rater, and so could raise the trust in the domain. A
// rater's voice on a domain is therefore at least what the other domains alone would give it. Own
// experience still prevails over a liar, because bounds limits how far from it a report can count.
func (p *Panel) judgeOnOthers() {
	if len(p.own.Entries) == 0 || !p.params.Uses(Contradiction) {
		return
	}
	p.leastVoice, p.bounds = make([]float32, len(p.heard.named)), slices.Repeat([]Bounds{{0, 1}}, len(p.heard.names))
	for _, e := range p.own.Entries {
		if !p.compared(e) {
			continue
		}
		place, ours := p.heard.places[e.Domain], meanScore(e.Direct, e.Count)
		leeway := max(leastLeeway, 2*math.Sqrt(scoreVariance/float64(e.Count))) // two standard errors of the own mean
		p.bounds[place] = Bounds{Min: ours - leeway, Max: ours + leeway}
		for _, r := range p.heard.columns[place] {
			p.leastVoice[r.at] = float32(p.recommenders[r.by].voiceWithout(&p.params, pair{ours: ours, theirs: r.mean, place: int32(place)}))
		}
	}
}

// voiceWithout returns the voice that a recommender would have if one of the domains in common were left out.
func (r *Recommender) voiceWithout(p *Params, left pair) float64 {
	const nearZero = 1e-9
	voice := r.Stored
	if s := r.sums.plus(left.ours, left.theirs, -1); min(s.ours, s.theirs) > nearZero {
		theta := p.AngleScale * math.Acos(min(1, max(0, s.both)/math.Sqrt(s.ours*s.theirs))) * 180 / math.Pi
		voice = p.Rho*r.Stored + (1-p.Rho)*math.Sqrt(min(s.ours, s.theirs)/max(s.ours, s.theirs))*(1-theta/90)
	} else if r.Common > 1 {
		voice = r.R
	}
	if r.Contradictions == 1 && r.worstAt == left.place {
		return voice
	}
	return voice * r.contradiction
}
