package sim

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// Attack is what the liars among the domains do.
type Attack string

// The attacks. docs/simulation.md describes each.
const (
	NoLiars    Attack = "none"
	Inverters  Attack = "inverters"
	Clique     Attack = "clique"
	Camouflage Attack = "camouflage"
	Spies      Attack = "spies"
	Smear      Attack = "smear"
	Boost      Attack = "boost"
	Mirror     Attack = "mirror"
)

// Attacks returns every attack, after NoLiars.
func Attacks() []Attack {
	return []Attack{NoLiars, Inverters, Clique, Camouflage, Spies, Smear, Boost, Mirror}
}

// Claim is the count of dealings that a liar states for a lie.
type Claim string

// The counts that liars claim.
const (
	TrueCounts Claim = "true"    // the real count, or a plausible one for a domain never met
	OneDealing Claim = "one"     // to excuse the lie
	Million    Claim = "million" // to weigh more
)

// Scenario describes a federation under attack.
type Scenario struct {
	Attack   Attack  `json:"attack"`
	Claim    Claim   `json:"counts"`
	Domains  int     `json:"domains"`
	Partners int     `json:"partners"` // that each domain deals with
	Dealings int     `json:"dealings"` // with each partner, on average
	Liars    float64 `json:"liars"`    // as a share of the domains
	Targets  int     `json:"targets"`  // of a smear or a boost
}

// Validate refuses a scenario that cannot be built.
func (s Scenario) Validate() error {
	switch {
	case !slices.Contains(Attacks(), s.Attack):
		return fmt.Errorf("the attack must be one of %s", Attacks())
	case !slices.Contains([]Claim{TrueCounts, OneDealing, Million}, s.Claim):
		return fmt.Errorf("the counts must be true, one or million")
	case s.Domains < 5 || s.Domains > 10_000 || s.Partners < 1 || s.Partners > s.Domains-2:
		return fmt.Errorf("there must be 5 to 10000 domains, and each must have at least one partner and one stranger")
	case !(s.Liars >= 0 && s.Liars <= 0.9):
		return fmt.Errorf("the share of liars must be from 0 to 0.9")
	case s.Dealings < 1 || s.Dealings > 1000 || s.Targets < 1:
		return fmt.Errorf("there must be 1 to 1000 ratings of each partner (--dealings), and at least one target")
	}
	return nil
}

// party is one simulated domain.
type party struct {
	name    string
	quality float64 // the chance that it serves well
	liar    bool
	// smeared and boosted mark the liars' targets.
	smeared, boosted bool
	said             map[string]trust.Entry
}

func (p *party) good() bool { return p.quality > 0.5 }

// world is a scenario played out: who is what, and the vectors that result.
type world struct {
	Scenario
	rng     *rand.Rand
	parties []*party
	vectors []trust.Vector
	heard   *trust.Hearsay
}

// epoch is when everything in a simulation starts.
var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func newWorld(s Scenario, seed uint64) *world {
	w := &world{Scenario: s, rng: rand.New(rand.NewPCG(seed, 1))}
	w.cast()
	for _, p := range w.parties {
		w.deal(p)
	}
	consensus := w.consensus()
	for _, p := range w.parties {
		if p.liar {
			w.lie(p, consensus)
		}
		v := trust.Vector{Domain: p.name}
		for _, name := range slices.Sorted(maps.Keys(p.said)) {
			v.Entries = append(v.Entries, p.said[name])
		}
		w.vectors = append(w.vectors, v)
	}
	w.heard = trust.NewHearsay(w.vectors, nil)
	return w
}

// cast creates the domains: first the liars, then a tenth that serve badly but rate truthfully, and then
// good domains.
func (w *world) cast() {
	liars, shoddy := int(w.Liars*float64(w.Domains)+0.5), max(1, w.Domains/10)
	if w.Attack == NoLiars {
		liars = 0
	}
	for i, place := range w.rng.Perm(w.Domains) {
		p := &party{name: fmt.Sprintf("d%04d", place), liar: i < liars, quality: 0.85 + 0.14*w.rng.Float64(), said: map[string]trust.Entry{}}
		honest := i - liars // its place among the honest
		servesBadly := w.Attack == Inverters || w.Attack == Clique || w.Attack == Camouflage || w.Attack == Spies && i%2 == 0
		if p.liar && servesBadly || !p.liar && honest < shoddy {
			p.quality = 0.05 + 0.25*w.rng.Float64()
		}
		p.boosted = (w.Attack == Boost || w.Attack == Mirror) && honest >= 0 && honest < min(shoddy, w.Targets)
		p.smeared = (w.Attack == Smear || w.Attack == Mirror) && honest >= shoddy && honest < shoddy+w.Targets
		w.parties = append(w.parties, p)
	}
}

func (w *world) someCount() int { return 1 + w.rng.IntN(2*w.Dealings-1) }

// deal has a domain use its partners, and fills its vector by eq. 3.
func (w *world) deal(p *party) {
	params := trust.Defaults(trust.Paper)
	for now := params.Epoch(epoch); len(p.said) < w.Partners; {
		partner := w.parties[w.rng.IntN(w.Domains)]
		if _, met := p.said[partner.name]; met || partner == p {
			continue
		}
		var window trust.Window
		for range w.someCount() {
			d := trust.Dealing{Time: epoch, Weight: 1}
			if w.rng.Float64() < partner.quality {
				d.Score = 1
			}
			window = window.With(params, d, now)
		}
		direct, count := window.Trust(now)
		p.said[partner.name] = trust.Entry{Domain: partner.name, Direct: direct, Count: count}
	}
}

func meanScore(e trust.Entry) float64 { return min(1, e.Direct/trust.Delta(e.Count)) }

// consensus returns the mean score that honest domains gossip about each.
func (w *world) consensus() map[string]float64 {
	sums, counts := map[string]float64{}, map[string]float64{}
	for _, p := range w.parties {
		for name, e := range p.said {
			if !p.liar {
				sums[name], counts[name] = sums[name]+meanScore(e), counts[name]+1
			}
		}
	}
	for name := range sums {
		sums[name] /= counts[name]
	}
	return sums
}

// lie rewrites a liar's vector. It rates its friends and its targets whether it has met them or not.
func (w *world) lie(p *party, consensus map[string]float64) {
	friendly := w.Attack == Clique || w.Attack == Camouflage || w.Attack == Spies
	for _, other := range w.parties {
		e, met := p.said[other.name]
		score, known := consensus[other.name]
		claim := w.Claim
		switch {
		case other == p:
			continue
		case other.boosted || other.liar && friendly:
			score = 1
		case other.smeared || met && w.Attack == Clique:
			score = 0
		case met && w.Attack == Inverters:
			score = 1 - meanScore(e)
		case known && w.Attack == Mirror:
			claim = TrueCounts
		default:
			continue
		}
		if !met {
			e.Count = w.someCount()
		}
		count := map[Claim]int{TrueCounts: e.Count, OneDealing: 1, Million: 1_000_000}[claim]
		p.said[other.name] = trust.Entry{Domain: other.name, Direct: trust.Delta(count) * score, Count: count}
	}
}

// judged reports whether a stranger counts in the result: a smear or a boost is
// judged on its targets, and on the domains of the opposite kind.
func (w *world) judged(p *party) bool {
	switch w.Attack {
	case Smear:
		return p.smeared || !p.good()
	case Boost:
		return p.boosted || p.good()
	case Mirror:
		return p.smeared || p.boosted
	}
	return true
}
