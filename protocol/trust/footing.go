package trust

import "math"

// This file holds the guards Crowd and Rush. A rater's footing is how established its report about a domain
// is. It has two factors: how well chains of dealings connect the observer to the rater (Crowd), and how
// long the rater has said the same thing (Rush). Footing is applied only where it would change a reputation
// noticeably, so it has no effect on a federation that agrees.
const (
	// walkSteps is how far dealings are followed from the observer.
	walkSteps = 4
	// A domain counts as fully reached if it gets 1/reachSlack of the usual share of the walk. leastReach is a
	// floor, which keeps the raters equal where the walk reaches none of them.
	reachSlack, leastReach = 2, 0.01
	// A rater is established if its footing is at least this share of the best rater's.
	established = 0.25
	// It takes leastCrowd raters that are not reached to make a crowd, and leastEstablished to overrule the others.
	leastCrowd, leastEstablished = 5, 2
	// sway is how far the raters without footing must move a reputation to be cut.
	sway = 0.15
)

// walk returns, for each domain by its place, how well chains of dealings connect the observer to it, from
// 0 to 1.
//
// The observer starts with one unit. At each step, every domain passes what it has received on to its
// partners in equal parts, and passes on less if its credibility is low. However large a crowd of invented
// domains is, it cannot receive more in total than the domains that deal with it.
func (p *Panel) walk() []float64 {
	h := p.heard
	if !p.params.Uses(Crowd) || len(p.own.Entries) == 0 {
		return nil
	}
	reach, here, next := make([]float64, len(h.names)), make([]float64, len(h.names)), make([]float64, len(h.names))
	here[h.places[p.own.Domain]] = 1
	var total float64
	for range walkSteps {
		for i, v := range h.vectors {
			share := here[v.place] / float64(max(1, v.Len()))
			if i != p.self {
				share *= min(1, p.recommenders[i].Voice/FirstCredibility)
			}
			if share > 0 {
				for _, to := range h.partners(i) {
					next[to] += share
				}
			}
		}
		for i, share := range next {
			reach[i], total = reach[i]+share, total+share
		}
		here, next = next, here
		clear(next)
	}
	// The usual share is the geometric mean of the shares, weighted by the shares themselves. A crowd with
	// tiny shares barely moves it.
	var usual float64
	for _, share := range reach {
		if share > 0 {
			usual += share / total * math.Log(share)
		}
	}
	for i, share := range reach {
		reach[i] = min(1, max(leastReach, reachSlack*share/math.Exp(usual)))
	}
	return reach
}

// footing returns the two factors of a rater's footing. A rater that is reached at least as well as the
// domain that it rates has the full factor for Crowd.
func (p *Panel) footing(r report, w weighing) (crowd, rush float64) {
	crowd, rush = 1, 1
	if w.crowded && !w.fromCommunity(r) {
		if rater, rated := p.reach[p.heard.vectors[r.by].place], p.reach[w.place]; rater < rated {
			crowd = rater / rated
		}
	}
	if p.ages != nil {
		rush = p.ages[r.at].maturity()
	}
	return crowd * crowd * crowd, rush // cubed, so that thinly spread reach adds up to little
}

// withFooting returns a weighing in which each rater counts by its footing, relative to the best footing
// among the credible raters.
func (p *Panel) withFooting(column []report, w weighing) weighing {
	w.bestCrowd, w.bestRush, w.crowded = 0, 0, p.reach != nil
	unreached := 0
	for _, r := range column {
		if crowd, _ := p.footing(r, w); crowd < established {
			unreached++
		}
	}
	w.crowded = unreached >= leastCrowd
	for _, r := range column {
		if int(r.by) != p.self && p.recommenders[r.by].Voice >= disputeVoice {
			if crowd, rush := p.footing(r, w); crowd*rush > w.bestCrowd*w.bestRush {
				w.bestCrowd, w.bestRush = crowd, rush
			}
		}
	}
	return w
}

// shareAtStake returns the largest share of the raters' weight that footing could remove. Footing cannot
// move their mean by more than that.
func (p *Panel) shareAtStake(column []report, place int) float64 {
	var all, kept float64
	for _, r := range column {
		if int(r.by) != p.self {
			crowd, rush := p.footing(r, weighing{place: place, crowded: p.reach != nil})
			all, kept = all+p.plainWeight(r), kept+p.plainWeight(r)*crowd*rush
		}
	}
	return 1 - kept/all
}

// weighFooting applies footing to a weighing if that moves the mean by more than sway, and enough
// established raters remain. Otherwise it returns the weighing without footing.
func (p *Panel) weighFooting(column []report, w weighing) weighing {
	w.bestCrowd, w.bestRush = 0, 0
	if len(column) <= leastEstablished || p.reach == nil && p.ages == nil || p.shareAtStake(column, w.place) <= sway {
		return w
	}
	footed := p.withFooting(column, w)
	if !footed.crowded && p.ages == nil {
		return w
	}
	var plainSum, plainWeight, sum, weight float64
	standing := 0
	for _, r := range column {
		if int(r.by) == p.self {
			continue
		}
		bloc, crowd, rush := p.cuts(r, footed)
		plain := p.plainWeight(r) * bloc
		plainSum, plainWeight = plainSum+plain*p.said(r), plainWeight+plain
		sum, weight = sum+plain*crowd*rush*p.said(r), weight+plain*crowd*rush
		if crowd*rush >= established && p.recommenders[r.by].Voice >= disputeVoice {
			standing++
		}
	}
	if standing >= leastEstablished && math.Abs(sum/weight-plainSum/plainWeight) > sway {
		return footed
	}
	return w
}

// findSteady marks the domains that have enough established raters whose entries have not fallen suddenly.
func (p *Panel) findSteady() {
	p.steady = make([]bool, len(p.heard.columns))
	for place, column := range p.heard.columns {
		steady := 0
		for _, r := range column {
			if age := p.ages[r.at]; r.mean >= age.floor() && age.maturity() >= established && p.voice(r) >= disputeVoice {
				steady++
			}
			if steady == leastEstablished {
				p.steady[place] = true
				break
			}
		}
	}
}
