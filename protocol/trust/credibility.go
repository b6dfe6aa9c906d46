package trust

import "math"

// FirstCredibility is the stored R of a recommender that is heard for the first time.
const FirstCredibility = 0.5

// Recommender is a domain whose vector is held, as the observer judges it.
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
}

// pair is what the observer and a recommender say about one domain.
type pair struct{ ours, theirs float64 }

// credibility applies definition 4 and eq. 6 to 8.
func credibility(p Params, domain string, stored float64, common []pair) Recommender {
	r := Recommender{Domain: domain, Common: len(common), Stored: stored, R: stored}
	if len(common) == 0 {
		return r
	}
	var angle float64
	angle, r.Alpha = compare(common)
	r.Theta = p.AngleScale * angle
	r.Beta = 1 - r.Theta/90
	r.R = p.Rho*stored + (1-p.Rho)*r.Alpha*r.Beta
	return r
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
