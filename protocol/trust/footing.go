package trust

import "math"

// A rater's footing is how established its word about a domain is: by how well the dealings
// of others reach it (Crowd), and by how long it has said the same (Rush). Footing weighs only
// where it would sway a reputation, so a federation that agrees is left as it is.
const (
	// walkSteps is how far dealings are followed from the observer.
	walkSteps = 4
	// A domain is fully reached from half the usual share of that walk. leastReach keeps raters equal where none is reached.
	reachSlack, leastReach = 2, 0.01
	// A rater is established from this footing on, against the best.
	established = 0.25
	// It takes leastCrowd raters that are not reached to make a crowd, and leastEstablished to overrule the others.
	leastCrowd, leastEstablished = 5, 2
	// sway is how far the raters without footing must move a reputation to be cut.
	sway = 0.15
)

// walk returns how well each domain is reached from the observer, from 0 to 1, by its place.
//
// Each domain passes what it gets on in equal parts to those that it has dealt with, and less if it is
// discredited. So a crowd gets no more in all than those who let it in have, however large it is.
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
	// The usual share is the one that the walk meets on average, in logs. A crowd barely moves it.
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

// footing returns the two factors of a rater's footing. A rater need be reached no better than the domain that it rates.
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

// withFooting returns a weighing in which the raters count by their footing, against the best among the credible.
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

// shareAtStake returns the most that footing could take of the raters' weight, which bounds how far it could move their mean.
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

// weighFooting returns the weighing withFooting if that sways the mean and rests on several raters, and else the same.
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
