package trust_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// twin is eq. 3 to 8 as printed, with no thought for speed or precision.
type twin struct {
	p       trust.Params
	ratings []rating
	domains []string
	stored  map[string]float64
}

func (n twin) direct(i, j string) (d, m float64) {
	var scored, weight float64
	for _, r := range n.ratings {
		if r.source == i && r.target == j {
			scored, weight, m = scored+r.score*r.weight, weight+r.weight, m+1
		}
	}
	return (m + 2) / (m + 3) * scored / weight, m
}

func (n twin) credibility(i, r string) float64 {
	var dot, ii, rr, common float64
	for _, j := range n.domains {
		di, mi := n.direct(i, j)
		dr, mr := n.direct(r, j)
		if mi > 0 && mr > 0 && j != i && j != r {
			dot, ii, rr, common = dot+di*dr, ii+di*di, rr+dr*dr, common+1
		}
	}
	likeness := 0.0
	switch {
	case common == 0:
		return n.stored[r]
	case ii == 0 && rr == 0:
		likeness = 1
	case ii > 0 && rr > 0:
		theta := n.p.AngleScale * math.Acos(min(1, dot/math.Sqrt(ii*rr))) * 180 / math.Pi
		likeness = math.Sqrt(min(ii, rr)/max(ii, rr)) * (1 - theta/90)
	}
	return n.p.Rho*n.stored[r] + (1-n.p.Rho)*likeness
}

func (n twin) trust(i, j string) float64 {
	var sum, weight float64
	for _, r := range n.domains {
		if d, m := n.direct(r, j); m > 0 && r != i {
			sum, weight = sum+n.credibility(i, r)*d, weight+n.credibility(i, r)
		}
	}
	d, h := n.direct(i, j)
	lambda := min(1, h/float64(n.p.Threshold))
	switch {
	case h == 0 && weight == 0:
		return n.p.Stranger
	case h == 0:
		return sum / weight
	case weight == 0:
		return d
	}
	return lambda*d + (1-lambda)*sum/weight
}

func randomTwin(seed uint64) twin {
	rng := rand.New(rand.NewPCG(seed, 0))
	n := twin{p: paper(float64(rng.IntN(4)) / 4), stored: map[string]float64{}}
	n.p.Threshold, n.p.AngleScale, n.p.Stranger = 1+rng.IntN(6), 0.9*rng.Float64(), rng.Float64()
	for i := range 2 + rng.IntN(7) {
		n.domains = append(n.domains, fmt.Sprint("d", i))
		n.stored[n.domains[i]] = rng.Float64()
	}
	for range rng.IntN(80) {
		two := rng.Perm(len(n.domains))
		score := []float64{0, 1, rng.Float64()}[rng.IntN(3)]
		n.ratings = append(n.ratings, rating{n.domains[two[0]], n.domains[two[1]], score, 1 + 4*rng.Float64()})
	}
	return n
}

func TestViewEqualsItsNaiveTwin(t *testing.T) {
	for seed := range uint64(500) {
		n := randomTwin(seed)
		view := hear(n.p, n.ratings).Panel(n.p, "d0", n.stored).View()
		for _, j := range n.domains[1:] {
			s, _ := view.Standing(j)
			near(t, fmt.Sprintf("seed %d: T of %s", seed, j), s.Trust, n.trust("d0", j))
		}
		for r := range view.Recommenders() {
			near(t, fmt.Sprintf("seed %d: R of %s", seed, r.Domain), r.R, n.credibility("d0", r.Domain))
		}
	}
}

func TestWindowHasTheSameBitsInAnyOrder(t *testing.T) {
	p := paper(0)
	for seed := range uint64(100) {
		rng := rand.New(rand.NewPCG(seed, 1))
		dealings := make([]trust.Dealing, 1+rng.IntN(200))
		for i := range dealings {
			dealings[i] = trust.Dealing{Time: noon.Add(-time.Duration(rng.Int64N(int64(p.Window)))), Score: rng.Float64(), Weight: 1 + 999*rng.Float64()}
		}
		var inOrder, shuffled, decoded trust.Window
		for i, j := range rng.Perm(len(dealings)) {
			inOrder = inOrder.With(p, dealings[i], p.Epoch(noon))
			shuffled = shuffled.With(p, dealings[j], p.Epoch(noon))
		}
		data, _ := shuffled.MarshalBinary()
		if err := decoded.UnmarshalBinary(data); err != nil || !reflect.DeepEqual(inOrder, decoded) {
			t.Fatalf("seed %d: the windows differ (error %v)", seed, err)
		}
	}
}

func TestGuardedViewsStayInRangeAndIgnoreOrder(t *testing.T) {
	for seed := range uint64(500) {
		n := randomTwin(seed)
		n.p.Profile = trust.Guarded
		view := hear(n.p, n.ratings).Panel(n.p, "d0", n.stored).View()
		slices.Reverse(n.ratings)
		if again := hear(n.p, n.ratings).Panel(n.p, "d0", n.stored).View(); !reflect.DeepEqual(view.Domains, again.Domains) {
			t.Fatalf("seed %d: the order of arrival changed the view", seed)
		}
		for _, s := range view.Domains {
			values := []float64{s.Trust, s.Reputation, s.Lambda}
			for term := range view.Terms(s.Domain) {
				values = append(values, term.R, term.Weight, term.Score)
			}
			if slices.ContainsFunc(values, func(v float64) bool { return !trust.InUnit(v) }) {
				t.Fatalf("seed %d: %s has %v", seed, s.Domain, values)
			}
		}
	}
}
