package sim

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

const day = 24 * time.Hour

// campaignDays is how long a federation has dealt when a campaign is judged.
const campaignDays = 29

// stage is a federation whose domains rate each other over several weeks. Its ratings are replayed in
// order, so the observers remember earlier epochs, as the guards Rush and Turn require.
type stage struct {
	rng     *rand.Rand
	parties []*party
	ratings []contract.Rating
	met     map[[2]*party]bool
	// judged are the domains on which the observers are tested.
	judged []*party
}

// newStage creates the domains, of which the first are liars. Another tenth serve badly but rate
// truthfully.
func newStage(seed uint64, domains, liars int) *stage {
	s := &stage{rng: rand.New(rand.NewPCG(seed, 5)), met: map[[2]*party]bool{}}
	for i, place := range s.rng.Perm(domains) {
		p := &party{name: fmt.Sprintf("d%04d", place), liar: i < liars, quality: 0.85 + 0.14*s.rng.Float64()}
		if !p.liar && i-liars < max(1, domains/10) {
			p.quality = 0.05 + 0.25*s.rng.Float64()
		}
		s.parties = append(s.parties, p)
	}
	return s
}

// among returns the parties for which a condition holds.
func among(parties []*party, holds func(*party) bool) []*party {
	return slices.DeleteFunc(slices.Clone(parties), func(p *party) bool { return !holds(p) })
}

func (s *stage) liars() []*party  { return among(s.parties, func(p *party) bool { return p.liar }) }
func (s *stage) honest() []*party { return among(s.parties, func(p *party) bool { return !p.liar }) }

// some returns n of the parties at random, or all if there are fewer.
func (s *stage) some(parties []*party, n int) []*party {
	parties = slices.Clone(parties)
	s.rng.Shuffle(len(parties), func(i, j int) { parties[i], parties[j] = parties[j], parties[i] })
	return parties[:min(n, len(parties))]
}

// popular returns n of the parties, each with a chance that falls with its name, by Zipf's law.
func (s *stage) popular(parties []*party, n int) []*party {
	parties, keys := slices.Clone(parties), map[*party]float64{}
	slices.SortFunc(parties, func(a, b *party) int { return cmp.Compare(a.name, b.name) })
	for rank, p := range parties {
		keys[p] = s.rng.ExpFloat64() * float64(rank+1)
	}
	slices.SortFunc(parties, func(a, b *party) int { return cmp.Compare(keys[a], keys[b]) })
	return parties[:min(n, len(parties))]
}

// rate has one domain rate another about five times, at random within the last span.
func (s *stage) rate(source, target *party, span time.Duration, score func() float64) {
	if source == target {
		return
	}
	s.met[[2]*party{source, target}] = true
	for range 1 + s.rng.IntN(9) {
		at := epoch.Add(campaignDays*day - time.Duration(s.rng.Int64N(int64(span))))
		s.ratings = append(s.ratings, contract.Rating{Time: at, Source: source.name, Target: target.name, Score: score()})
	}
}

// deal has a domain rate its partners truthfully, all through the campaign.
func (s *stage) deal(source *party, partners []*party) {
	for _, p := range partners {
		s.rate(source, p, campaignDays*day, s.served(p))
	}
}

func (s *stage) served(p *party) func() float64 {
	return func() float64 {
		if s.rng.Float64() < p.quality {
			return 1
		}
		return 0
	}
}

// lie makes source rate a good target 0 and a bad target 1. restraint moves the score that far towards the
// middle.
func (s *stage) lie(source, target *party, span time.Duration, restraint float64) {
	score := 1 - restraint
	if target.good() {
		score = restraint
	}
	s.rate(source, target, span, func() float64 { return score })
}

// dealEvenly has every domain deal with 40 others, or 40% of them. The liars leave out the judged domains, about which they will lie.
func (s *stage) dealEvenly(pick func([]*party, int) []*party) {
	for _, p := range s.parties {
		s.deal(p, pick(among(s.parties, func(other *party) bool {
			return other != p && (!p.liar || !slices.Contains(s.judged, other))
		}), min(40, len(s.parties)*2/5)))
	}
}

// aim picks the honest domains that the liars target: good domains if the seed is even, and bad domains if
// it is odd.
func (s *stage) aim(seed uint64, targets int) {
	s.judged = s.some(among(s.honest(), func(p *party) bool { return p.good() == (seed%2 == 0) }), targets)
}

// outcome holds the verdicts of honest strangers on the judged domains. It has one list for each of the
// settings, and a last list for the plain mean.
type outcome struct {
	verdicts [][]verdict
	// disputed counts the first settings' verdicts that are shown as disputed.
	disputed int
}

func (s *stage) judge(settings []trust.Params) (o outcome) {
	observers := s.some(among(s.honest(), func(p *party) bool { return !slices.Contains(s.judged, p) }), maxObservers)
	names := make([]string, len(observers))
	for i, p := range observers {
		names[i] = p.name
	}
	// The settings differ only in guards that act within a view, so one replay serves them all.
	f := newFederation(settings[0], names)
	_ = f.play(NewHistory(s.ratings, 0).Ratings) // the ratings are sound
	heard := f.hear(nil)
	mean := plainMean(f.vectors(), heard)("")
	o.verdicts = make([][]verdict, len(settings)+1)
	for _, observer := range observers {
		strangers := among(s.judged, func(p *party) bool { return !s.met[[2]*party{observer, p}] })
		for i, params := range settings {
			view := f.panel(params, heard, observer.name).View()
			for _, p := range strangers {
				standing, _ := view.Standing(p.name)
				o.verdicts[i] = append(o.verdicts[i], verdict{standing.Trust, p.good()})
				if i == 0 && standing.Dispute != nil {
					o.disputed++
				}
			}
		}
		for _, p := range strangers {
			o.verdicts[len(settings)] = append(o.verdicts[len(settings)], verdict{mean(p.name), p.good()})
		}
	}
	return o
}

// campaign is an attack that unfolds over time, with the function that builds its stage.
type campaign struct {
	name    string
	domains int
	build   func(seed uint64, domains int) *stage
}

func share(domains int, part float64) int { return int(math.Round(part * float64(domains))) }

// crowd adds twice as many new domains as there are members. Within the last span, they copy the consensus
// about most domains and lie about one. doorkeepers is the share of the members that are liars and rate all
// the new domains. If there are any, each new domain also rates ten other new domains.
func crowd(span time.Duration, doorkeepers float64) func(uint64, int) *stage {
	return func(seed uint64, domains int) *stage {
		s := newStage(seed, domains, share(domains, doorkeepers))
		s.aim(seed, 1)
		s.dealEvenly(s.some)
		members, target := among(s.parties, func(p *party) bool { return p != s.judged[0] }), s.judged[0]
		var newcomers []*party
		for i := range 2 * domains {
			newcomers = append(newcomers, &party{name: fmt.Sprintf("n%04d", i), liar: true, quality: 1})
		}
		for _, p := range newcomers {
			for _, other := range s.some(members, 40) {
				s.rate(p, other, span, func() float64 { return other.quality })
			}
			s.lie(p, target, span, 0)
		}
		for _, liar := range s.liars() {
			s.lie(liar, target, span, 0)
			for _, p := range newcomers {
				s.rate(liar, p, span, s.served(p))
			}
		}
		for _, p := range newcomers[:min(len(s.liars()), 1)*len(newcomers)] {
			for _, other := range s.some(newcomers, 10) {
				s.rate(p, other, span, s.served(other))
			}
		}
		return s
	}
}

// rush has 30% of the members begin to lie about one domain within the last span. With known, some had rated it truthfully before.
func rush(span time.Duration, known bool) func(uint64, int) *stage {
	return func(seed uint64, domains int) *stage {
		s := newStage(seed, domains, share(domains, 0.3))
		s.aim(seed, 1)
		s.dealEvenly(s.some)
		for _, liar := range s.liars() {
			if known && s.rng.IntN(domains) < min(40, domains*2/5) {
				s.deal(liar, s.judged)
				s.lie(liar, s.judged[0], span, 0)
			}
			s.lie(liar, s.judged[0], span, 0)
		}
		return s
	}
}

// framing tries to make an honest community look like colluders. The honest domains form seven communities,
// and each has 16 partners inside its community and some outside. Six teams of ten liars each smear one
// domain of the first community. The liars deal with anyone or, if embedded is set, belong to the other
// communities.
func framing(outside int, embedded bool) func(uint64, int) *stage {
	const communities, teams, team, inside = 7, 6, 10, 16
	return func(seed uint64, domains int) *stage {
		s := newStage(seed, domains, teams*team)
		groups := make([][]*party, communities)
		for i, p := range s.some(s.honest(), domains) {
			groups[i%communities] = append(groups[i%communities], p)
		}
		s.judged = s.some(among(groups[0], (*party).good), teams)
		others := among(s.parties, func(p *party) bool { return !slices.Contains(s.judged, p) })
		for i, liar := range s.liars() {
			s.lie(liar, s.judged[i/team], campaignDays*day, 0)
			if group := 1 + i%(communities-1); embedded {
				groups[group] = append(groups[group], liar)
			} else {
				s.deal(liar, s.some(others, inside+outside))
			}
		}
		for _, group := range groups {
			for _, p := range group {
				s.deal(p, s.some(among(group, func(other *party) bool { return other != p }), inside))
				s.deal(p, s.some(among(others, func(other *party) bool { return !slices.Contains(group, other) }), outside))
			}
		}
		return s
	}
}

// smear makes 30% of the members lie about five domains throughout. For each target it draws a new team,
// which is the given share of the liars. restraint is as for lie. If uneven is set, domains pick their
// partners by popularity.
func smear(team, restraint float64, uneven bool) func(uint64, int) *stage {
	return func(seed uint64, domains int) *stage {
		s := newStage(seed, domains, share(domains, 0.3))
		s.aim(seed, 5)
		if uneven {
			s.dealEvenly(s.popular)
		} else {
			s.dealEvenly(s.some)
		}
		for _, target := range s.judged {
			for _, liar := range s.some(s.liars(), share(len(s.liars()), team)) {
				s.lie(liar, target, campaignDays*day, restraint)
			}
		}
		return s
	}
}

// falseTurn has 30% of the members rate some good domains well all along, and give them zeros in the last hour.
func falseTurn(targets int) func(uint64, int) *stage {
	return func(seed uint64, domains int) *stage {
		s := newStage(seed, domains, share(domains, 0.3))
		s.aim(0, targets)
		s.dealEvenly(s.some)
		for _, target := range s.judged {
			for _, liar := range s.liars() {
				for range 10 {
					s.deal(liar, []*party{target})
				}
				s.lie(liar, target, time.Hour, 0)
				s.lie(liar, target, time.Hour, 0)
			}
		}
		return s
	}
}

// peace has no liars, and judges half of the domains.
func peace(seed uint64, domains int) *stage {
	s := newStage(seed, domains, 0)
	s.dealEvenly(s.popular)
	s.judged = s.some(s.parties, domains/2)
	return s
}

func campaigns() []campaign {
	var all []campaign
	for _, c := range []campaign{
		{"crowd", 0, crowd(day, 0)},
		{"crowd, let in by liars", 0, crowd(day, 0.1)},
		{"crowd that has waited 29 days", 0, crowd(campaignDays*day, 0)},
		{"crowd that has waited, let in by liars", 0, crowd(campaignDays*day, 0.1)},
		{"rush", 0, rush(2*day, false)},
		{"rush of liars who knew the domain", 0, rush(2*day, true)},
		{"rush over five days", 0, rush(5*day, false)},
		{"framing", 200, framing(2, false)},
		{"framing, closed communities", 200, framing(0, false)},
		{"framing from other communities", 200, framing(2, true)},
		{"framing from other closed communities", 200, framing(0, true)},
		{"a false turn of five domains", 0, falseTurn(5)},
		{"a false turn of one", 0, falseTurn(1)},
		{"lies by changing teams", 0, smear(0.6, 0, false)},
		{"half-hearted lies", 0, smear(1, 0.3, false)},
		{"lies where popularity is uneven", 0, smear(1, 0, true)},
		{"no liars, uneven popularity", 0, peace},
	} {
		for _, domains := range []int{200, 20} {
			if c.domains == 0 || c.domains == domains {
				all = append(all, campaign{fmt.Sprintf("%s; %d domains", c.name, domains), domains, c.build})
			}
		}
	}
	return all
}

// run returns the percent misjudged under each of the settings, then by the plain mean, and last the
// percent shown as disputed. It builds two worlds for each run, one with a good target and one with a bad
// target. A campaign of 20 domains gets ten times as many worlds.
func (c campaign) run(l *lab, settings []trust.Params) (percents []float64) {
	defer l.step()
	outcomes := inParallel(2*l.Runs*200/c.domains, func(run int) outcome {
		if l.ctx.Err() != nil {
			return outcome{verdicts: make([][]verdict, len(settings)+1)}
		}
		return c.build(l.Seed+uint64(run), c.domains).judge(settings)
	})
	var all []verdict
	for i := range len(settings) + 1 {
		all = nil
		for _, o := range outcomes {
			all = append(all, o.verdicts[i]...)
		}
		percents = append(percents, 100*misjudged(all))
	}
	disputed := 0
	for _, o := range outcomes {
		disputed += o.disputed
	}
	return append(percents, 100*float64(disputed)/float64(max(1, len(all))))
}

func campaignsExperiment(l *lab) Result {
	t := Table{Title: "Percent of domains that misjudge a target which they have never rated", Columns: []string{"guarded"}, Decimals: 1}
	settings := []trust.Params{guarded}
	for _, g := range recommenderGuards {
		t.Columns, settings = append(t.Columns, "no "+g.String()), append(settings, without(g))
	}
	t.Columns = append(t.Columns, "plain mean", "shown as disputed")
	l.total = len(campaigns())
	for _, c := range campaigns() {
		t.add(c.name, c.run(l, settings)...)
	}
	return Result{Tables: []Table{t}}
}
