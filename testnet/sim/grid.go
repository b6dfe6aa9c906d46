package sim

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// The settings of the paper's third experiment (§4), and below them what it leaves open.
const (
	usersPerDomain, servicesPerDomain = 3, 2
	serviceKinds                      = 5
	requestChance                     = 0.667
	maliciousShare, dishonestShare    = 0.3, 0.35

	// gossipCycles is how old a domain's view may be. Its own dealings count at once, as at a node.
	gossipCycles = 10
	// A strategic attacker behaves until its trust is above strikeAbove.
	strikeAbove = 0.65
)

// blind is a special minimum trust, with which requests are granted and services are chosen without regard
// to trust.
const blind = -1

// gridPolicy has a service for each of the paper's weights, and leaves the decision to their minimum trust.
func gridPolicy(minimum float64) *rbac.Policy {
	return mustPolicy(fmt.Sprintf(`
roles:
  - {name: member, trust: [0.5, 0.9], includes: [restricted]}
  - {name: restricted, trust: [0, 0.5], allow: [{service: "*", actions: [use]}]}
services:
  - {name: vital, weight: 5, min_trust: %[1]g}
  - {name: important, weight: 3, min_trust: %[1]g}
  - {name: ordinary, weight: 1, min_trust: %[1]g}
guests: [{domain: "*", max_role: member}]`, max(0, minimum)))
}

// nature is how a user behaves or rates: honestly, always badly (steady), or badly only some of the time
// (strategic).
type nature int

const (
	honest nature = iota
	steady
	strategic
)

func drawNature(rng *rand.Rand, share float64) nature {
	if rng.Float64() >= share {
		return honest
	}
	return steady + nature(rng.IntN(2))
}

type gridDomain struct {
	*site
	// trust caches the trust in each domain as a host, for choosing a service.
	trust []float64
	place int
}

type gridUser struct {
	*siteUser
	domain         *gridDomain
	conduct, rater nature
}

type gridService struct {
	*rbac.Service
	host    *gridDomain
	reviews trust.Reviews
	window  trust.Window
}

// grid is the paper's third experiment.
type grid struct {
	*federation
	rng     *rand.Rand
	policy  *rbac.Policy
	blind   bool
	domains []*gridDomain
	users   []*gridUser
	kinds   [serviceKinds][]*gridService
}

// tally counts one cycle.
type tally struct{ uses, failed, honest, refused int }

func newGrid(p trust.Params, domains int, minimum float64, seed uint64) *grid {
	g := &grid{rng: rand.New(rand.NewPCG(seed, 3)), policy: gridPolicy(minimum), blind: minimum == blind}
	g.federation = newFederation(p, nil)
	for i := range domains {
		d := &gridDomain{site: newSite(fmt.Sprintf("d%04d", i)), place: i}
		g.domains, g.stored[d.name] = append(g.domains, d), map[string]float64{}
		for j := range usersPerDomain {
			g.users = append(g.users, &gridUser{
				g.newUser(g.policy, d.site, fmt.Sprint("u", j)), d, drawNature(g.rng, maliciousShare), drawNature(g.rng, dishonestShare),
			})
		}
		for j := range servicesPerDomain {
			kind := (i*servicesPerDomain + j) % serviceKinds
			g.kinds[kind] = append(g.kinds[kind], &gridService{Service: &g.policy.Services[g.rng.IntN(3)], host: d, reviews: trust.NewReviews(0.5)})
		}
	}
	return g
}

func (g *grid) run(cycles int, goOn func() bool) []tally {
	tallies := make([]tally, cycles)
	for n := range tallies {
		now := cycle(g.params, n)
		if g.now = g.params.Epoch(now); n%gossipCycles == 0 && !g.blind {
			g.gossip()
		}
		for _, u := range g.users {
			if u.review(now); g.rng.Float64() < requestChance {
				g.request(u, now, &tallies[n])
			}
		}
		if !goOn() {
			break
		}
	}
	return tallies
}

func (g *grid) gossip() {
	heard := g.hear(nil)
	inParallel(len(g.domains), func(i int) bool {
		d := g.domains[i]
		d.view, d.trust = g.panel(g.params, heard, d.name).View(), d.trust[:0]
		d.view.Settle(g.stored[d.name])
		for _, other := range g.domains {
			s, _ := d.view.Standing(other.name)
			d.trust = append(d.trust, s.AsHost.Trust)
		}
		d.trust[d.place] = 1
		return true
	})
	for _, d := range g.domains {
		g.lapses[d.name] = d.view.Lapses()
	}
	g.ages = g.ages.After(heard, g.now)
}

// choose picks a service of a random kind, in proportion to the trust in it.
func (g *grid) choose(home *gridDomain) *gridService {
	services := g.kinds[g.rng.IntN(serviceKinds)]
	if g.blind {
		return services[g.rng.IntN(len(services))]
	}
	var total float64
	for _, s := range services {
		total += home.trust[s.host.place] * s.reviews.Trust
	}
	point := g.rng.Float64() * total
	for _, s := range services {
		if point -= home.trust[s.host.place] * s.reviews.Trust; point < 0 {
			return s
		}
	}
	return services[g.rng.IntN(len(services))]
}

func (g *grid) request(u *gridUser, now time.Time, t *tally) {
	s := g.choose(u.domain)
	allowed := g.blind || g.allows(u.siteUser, s.host.site, rbac.Request{Service: s.Name, Action: "use"}, now)
	if u.conduct == honest {
		if t.honest++; !allowed {
			t.refused++
		}
	}
	if !allowed {
		return
	}
	ofUser, ofService := 1.0, 1.0
	willing := u.conduct == steady || u.conduct == strategic && u.Trust > strikeAbove
	if t.uses++; willing && g.rng.Float64() < s.Weight/g.params.Weights.Max {
		ofUser = 0
		t.failed++
	}
	if u.rater == steady || u.rater == strategic && g.rng.IntN(2) == 0 {
		ofService = 0
	}
	if !g.blind {
		g.feedback(u, s, trust.Dealing{Time: now, Score: ofUser, Weight: s.Weight}, trust.Dealing{Time: now, Score: ofService, Weight: s.Weight})
	}
}

// feedback gives each rating to those whom the flows of §3.2 give it to.
func (g *grid) feedback(u *gridUser, s *gridService, ofUser, ofService trust.Dealing) {
	rules, serviceRating := record.Rules{Params: g.params}, trust.Rating{Dealing: ofService}
	if u.home != s.host.site {
		serviceRating.From = u.home.name
	}
	g.rateUser(u.siteUser, s.host.site, ofUser)
	g.rateHost(u.siteUser, s.host.site, ofService)
	ofService.Weight = 1
	s.window = s.window.With(g.params, ofService, g.now)
	s.reviews = rules.ApplyToService(s.reviews, s.window, record.Event{Action: record.Rate, Time: ofUser.Time, Rating: serviceRating, User: u.name})
}

// gridOutcome sums up a run after its first twenty cycles.
type gridOutcome struct {
	failed, worst, refused float64   // worst is of the failures in any ten cycles
	curve                  []float64 // the failures in each ten cycles, from the first
}

func outcomeOf(tallies []tally) (o gridOutcome) {
	const warmUp, stretch = 20, 10
	sum := func(part []tally) (failed, refused float64) {
		var t tally
		for _, c := range part {
			t = tally{t.uses + c.uses, t.failed + c.failed, t.honest + c.honest, t.refused + c.refused}
		}
		return float64(t.failed) / float64(max(1, t.uses)), float64(t.refused) / float64(max(1, t.honest))
	}
	o.failed, o.refused = sum(tallies[min(warmUp, len(tallies)):])
	for i := 0; i+stretch <= len(tallies); i++ {
		failed, _ := sum(tallies[i : i+stretch])
		if i >= warmUp {
			o.worst = max(o.worst, failed)
		}
		if i%stretch == 0 {
			o.curve = append(o.curve, failed)
		}
	}
	return o
}
