package trust

import (
	"math"
	"slices"
)

// FirstCredibility is the credibility R with which a new recommender starts.
const FirstCredibility = 0.5

// Constants of the guards on recommenders.
const (
	// scoreVariance is the assumed variance of one honest score. A service that fails one time in nine has
	// about this variance.
	scoreVariance = 0.1
	// enoughDealings is the count beyond which more dealings add no certainty, because even honest domains are
	// served a little differently.
	enoughDealings = 10
	// Flat is how far apart two mean scores must be to contradict each other.
	Flat = 0.4
)

// Recommender is another domain whose vector the observer holds, with the credibility that the observer
// gives it.
type Recommender struct {
	Domain string
	// Common is the number of domains that both have dealt with. Without any,
	// Theta, Alpha and Beta are undefined and R is the stored one.
	Common int
	Theta  float64 // definition 4, in degrees
	Alpha  float64 // eq. 6
	Beta   float64 // eq. 7
	Stored float64 // R as of the last epoch
	R      float64 // eq. 8, applied to Stored and the vectors held now
	// Contradictions counts the domains on which it flatly contradicts the observer.
	Contradictions int
	// Voice is the weight of the recommender's reports: R, reduced by the guard Contradiction. Other guards
	// may reduce the weight of a single entry further. In the paper's profile Voice equals R.
	Voice float64

	contradiction float64 // the factor from R to Voice
	worstAt       int32   // the place of the domain about which it contradicts the observer most
	sums          products
}

// products holds the sums from which the angle and the lengths of two vectors follow.
type products struct{ ours, theirs, both float64 }

func (s products) plus(ours, theirs, times float64) products {
	return products{s.ours + times*ours*ours, s.theirs + times*theirs*theirs, s.both + times*ours*theirs}
}

// doubted reports whether a recommender is so far from the observer's own experience that its reports count
// for almost nothing. One contradiction is enough only if there is nothing else to compare.
func (r *Recommender) doubted() bool {
	return r.Common > 0 && r.Voice < disputeVoice && r.Contradictions >= min(2, r.Common)
}

// pair is what the observer and a recommender say about one domain, and from how many dealings.
type pair struct {
	ours, theirs         float64
	ourCount, theirCount int32
	place                int32 // of the domain
}

// Said returns the figure of an entry that is compared and summed. The guarded
// profile takes δ out, so that a difference in count does not look like disagreement.
func (p Params) Said(direct float64, count int) float64 {
	if p.Profile == Paper {
		return direct
	}
	return meanScore(direct, count)
}

func meanScore(direct float64, count int) float64 { return min(1, direct/Delta(count)) }

// credibility applies definition 4 and eq. 6 to 8.
func credibility(p Params, domain string, stored float64, common []pair) Recommender {
	r := Recommender{Domain: domain, Common: len(common), Stored: stored, R: stored, contradiction: 1}
	if len(common) > 0 {
		var angle float64
		angle, r.Alpha = compare(common)
		r.Theta = p.AngleScale * angle
		r.Beta = 1 - r.Theta/90
		r.R = p.Rho*stored + (1-p.Rho)*r.Alpha*r.Beta
		for _, c := range common {
			r.sums = r.sums.plus(c.ours, c.theirs, 1)
		}
	}
	if p.Uses(Contradiction) {
		r.Contradictions, r.contradiction, r.worstAt = contradictions(common)
	}
	r.Voice = r.R * r.contradiction
	return r
}

// contradictions counts the domains on which a recommender flatly contradicts the observer, and estimates
// the chance that an honest recommender would differ as much. It also returns the place of the worst
// domain.
//
// Among n domains some differ by luck, so the chance of the k-th worst is multiplied by n/k. Agreement
// about other domains earns no further allowance.
func contradictions(common []pair) (count int, chance float64, worstAt int32) {
	var chances []float64
	least := math.Inf(1)
	for _, c := range common {
		if gap := c.ours - c.theirs; math.Abs(gap) > Flat {
			spread := scoreVariance * (1/float64(min(c.ourCount, enoughDealings)) + 1/float64(min(c.theirCount, enoughDealings)))
			chances = append(chances, math.Erfc(math.Abs(gap)/math.Sqrt(2*spread)))
			if last := chances[len(chances)-1]; last < least {
				least, worstAt = last, c.place
			}
		}
	}
	slices.Sort(chances)
	chance = 1
	for k, c := range chances {
		if c *= float64(len(common)) / float64(k+1); c < 1 {
			count, chance = count+1, chance*c
		}
	}
	return count, chance, worstAt
}

// compare returns the angle in degrees between two vectors with no negative
// part, and the shorter length over the longer.
func compare(common []pair) (angle, alpha float64) {
	var ours, theirs float64
	for _, c := range common {
		ours += c.ours * c.ours
		theirs += c.theirs * c.theirs
	}
	ours, theirs = math.Sqrt(ours), math.Sqrt(theirs)
	switch {
	case ours == 0 && theirs == 0:
		return 0, 1
	case ours == 0 || theirs == 0:
		return 90, 0
	}
	// This is the arccosine of definition 4 in a form that keeps its precision
	// for small angles, where arccos turns a rounding error of 1e-16 into 1e-8.
	var apart, together float64
	for _, c := range common {
		a, b := c.ours/ours, c.theirs/theirs
		apart += (a - b) * (a - b)
		together += (a + b) * (a + b)
	}
	radians := 2 * math.Atan2(math.Sqrt(apart), math.Sqrt(together))
	return min(90, radians*180/math.Pi), min(ours, theirs) / max(ours, theirs)
}
