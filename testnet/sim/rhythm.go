package sim

import (
	"slices"

	"github.com/troth-node/troth/protocol/trust"
)

// onOffCycles is how long an on-off attacker has, with one use in each cycle.
const onOffCycles = 1000

// rhythm is the plan of an attacker who alternates between good and bad behaviour under the starter policy.
// The attacker either repeats a fixed number of good uses and attacks, or attacks whenever their trust is
// above a level.
type rhythm struct {
	good, bad int
	above     float64
}

// damage returns the summed weight of the attacks that land. A user who is shut
// out of the heavy service earns good ratings at the light one, while it can.
func (r rhythm) damage(p trust.Params, cycles int) (damage float64) {
	u := newMember(p)
	for n := range cycles {
		u.review(cycle(p, n))
		strikes := u.Trust > r.above
		if r.bad > 0 {
			strikes = n%(r.good+r.bad) >= r.good
		}
		switch heavy, light := u.mayCompute(), u.Trust > starter().Service("data").MinTrust; {
		case strikes && heavy:
			u.use(n, 0, 5)
			damage += 5
		case heavy:
			u.use(n, 1, 5)
		case light:
			u.use(n, 1, 1)
		}
	}
	return damage
}

// bestDamage searches the rhythms for the one that does most.
func bestDamage(p trust.Params) float64 {
	var all []rhythm
	for good := 0; good <= 200; good += 1 + good/12 {
		for _, bad := range []int{1, 2, 3, 4, 6, 10, 20, 50} {
			all = append(all, rhythm{good: good, bad: bad})
		}
	}
	for above := 50; above < 100; above++ {
		all = append(all, rhythm{above: float64(above) / 100})
	}
	return slices.Max(inParallel(len(all), func(i int) float64 { return all[i].damage(p, onOffCycles) }))
}
