package trust

// This file computes the trust in a domain as a host and as a home. The two are kept apart so that an
// outage of a domain's services does not shut its users out, and its users' offences do not hide its
// services.
const (
	// strangerPeople is how many people the starting trust counts as. With the default settings, one person
	// alone cannot lower a trust below a third.
	strangerPeople = 2
	// reportPeople is the most that another domain's report counts for, and hearsayPeople the most that all reports together do.
	reportPeople, hearsayPeople = 5, 20
	// leastCompared is how many people an own opinion must rest on before a recommender is judged by it.
	// Otherwise one angry user would discredit everyone who has been served well.
	leastCompared = 3
	// quorum is how many hosts must agree before hearsay alone can shut a home's users out. They must also be most of its hosts.
	quorum = 3
	// A host closes to new users of a home whose trust is below distrusted. Without a quorum, other hosts'
	// reports cannot lower that trust below hearsayFloor. Both are shares of Params.Stranger, and come to 0.3
	// and 0.35 by default.
	distrusted, hearsayFloor = 0.6, 0.7
)

// SideTrust is the trust in a domain as a host, or as a home. In the paper's profile both are T.
type SideTrust struct {
	Trust float64
	// Own is what the observer's own people have seen.
	Own Opinion
	// Heard is the mean of the other domains' opinions, and HeardPeople is how many people that counts for.
	Heard, HeardPeople float64
	// Turning is set if this side has turned bad, which caps its trust.
	Turning *Turning
	// Probes is what the probes of a host's services find at present.
	Probes Availability

	// unconfirmed is set if other domains report badly of a home, but too few of them agree to make a quorum.
	unconfirmed bool
}

// Availability counts the services of a domain that answer their probes, and those that do not.
type Availability struct{ Up, Down int }

// share returns the share of the probed services that are up, and whether any is probed.
func (a Availability) share() (up float64, probed bool) {
	return float64(a.Up) / float64(max(1, a.Up+a.Down)), a != Availability{}
}

// WithProbes returns the standing with what the probes of the domain's services find. That moves only the trust in it as a host.
func (s Standing) WithProbes(p Params, a Availability) Standing {
	if p.Profile == Paper || a == s.AsHost.Probes {
		return s
	}
	s.AsHost.Probes = a
	return s.With(p, s.Direct, s.Dealings)
}

// summed returns the side with Trust computed as a mean over people. All probes together count as one more
// person. While services are down, the trust is also reduced by up to half, so that a good history cannot
// hide an outage.
func (s SideTrust) summed(p *Params) SideTrust {
	people := float64(s.Own.People)
	ownSum, ownPeople := people*s.Own.Score+strangerPeople*p.Stranger, people+strangerPeople
	s.Trust = (ownSum + s.HeardPeople*s.Heard) / (ownPeople + s.HeardPeople)
	if up, probed := s.Probes.share(); probed {
		s.Trust = (ownSum + s.HeardPeople*s.Heard + up) / (ownPeople + s.HeardPeople + 1) * (1 + up) / 2
	}
	if s.unconfirmed {
		s.Trust = max(s.Trust, min(ownSum/ownPeople, hearsayFloor*p.Stranger))
	}
	if s.Turning != nil {
		s.Trust = min(s.Trust, s.Turning.Cap)
	}
	return s
}

// ofSides returns a panel for each side, which judges only what the vectors say about that side. Both
// panels apply all the guards, so a liar gains nothing by lying about one side only. If no vector tells the
// sides apart, ofSides returns this panel twice.
func (p *Panel) ofSides() (hosts, homes *Panel) {
	if p.heard.sides[AsHost] == nil || p.heard.sides[AsHome] == nil {
		return p, p
	}
	hosts, homes = p.ofSide(AsHost), p.ofSide(AsHome)
	hosts.borrowDoubts(homes)
	homes.borrowDoubts(hosts)
	return hosts.weighed(), homes.weighed()
}

// borrowDoubts carries the other side's doubts about a recommender over to this side, if the observer has
// less to compare the recommender with here, and at most one domain. Otherwise a domain whose users rate hardly
// any services would believe a known liar about services.
func (p *Panel) borrowDoubts(other *Panel) {
	for i, r := range p.recommenders {
		if there, heard := other.Recommender(r.Domain); heard && r.Common < min(2, there.Common) && there.doubted() && there.contradiction < r.contradiction {
			p.recommenders[i].contradiction, p.recommenders[i].Voice = there.contradiction, r.R*there.contradiction
		}
	}
}

func (p *Panel) ofSide(side Side) *Panel {
	// The stored R is derived from D, which a single user can move without bound. The sides therefore ignore
	// it, and start from FirstCredibility.
	panel := p.heard.sides[side].panel(p.params, p.own.Domain, nil, func(e Entry) bool {
		own, _ := p.own.Find(e.Domain)
		return !own.split() || e.Count >= leastCompared
	})
	panel.memory = p.memory
	return panel
}

// judgeSide returns the trust in one side of a domain, before the observer's own opinion is added.
func (p *Panel) judgeSide(side Side, domain string) (s SideTrust) {
	place, listed := p.heard.places[domain]
	if !listed {
		return s
	}
	w := p.weighings[place]
	if w.people > 0 {
		s.Heard, s.HeardPeople = min(1, w.peopleSum/w.people), min(hearsayPeople, w.people)
	}
	if side == AsHome && s.Heard < harmless {
		// A host that has met one person agrees to nothing, because that may be the same person at every host.
		s.unconfirmed = !isQuorum(p.countRaters(place, func(r report) bool { return r.mean < harmless && r.count > 1 }))
	}
	s.Turning = p.turning(side, place)
	return s
}

func isQuorum(agreeing, hosts int) bool { return agreeing >= quorum && 2*agreeing > hosts }

// countRaters counts the raters of a domain that are believed, the observer included, and those of them for which a condition holds.
// A rater is not believed if it is part of a crowd, or contradicts the observer about other domains than this one.
func (p *Panel) countRaters(place int, holds func(report) bool) (holding, all int) {
	column := p.heard.columns[place]
	w := p.withFooting(column, p.weighings[place])
	for _, r := range column {
		crowd, _ := p.footing(r, w)
		if by := &p.recommenders[r.by]; int(r.by) == p.self || crowd >= established && (!by.doubted() || by.Contradictions == 1 && by.worstAt == int32(place)) {
			if all++; holds(r) {
				holding++
			}
		}
	}
	return holding, all
}

// judgeSides adds the two trusts to each standing of a view, with what the guard Credit needs.
func (v *View) judgeSides() {
	if v.params.Profile == Paper {
		return
	}
	hosts, homes := v.ofSides()
	for i := range v.Domains {
		s := &v.Domains[i]
		own, _ := v.own.Find(s.Domain)
		s.AsHost, s.AsHome = hosts.judgeSide(AsHost, s.Domain), homes.judgeSide(AsHome, s.Domain)
		s.AsHost.Own, s.AsHome.Own, s.offenders = own.opinion(AsHost), own.opinion(AsHome), own.Offenders
		for _, side := range []*SideTrust{&s.AsHost, &s.AsHome} {
			if turning := side.Turning; turning != nil && side.summed(&v.params).Trust < turning.Cap {
				side.Turning = nil // its trust is below the cap anyway
			}
		}
		s.reports = homes.reportsOn(s.Domain)
		asHost, _ := hosts.Recommender(s.Domain)
		asHome, _ := homes.Recommender(s.Domain)
		s.Doubted = asHost.doubted() || asHome.doubted()
		*s = s.With(v.params, s.Direct, s.Dealings)
	}
}

// WithLink returns the standing with the observer's own dealings as they are now, which may be later than the view.
func (s Standing) WithLink(p Params, l Link, now Epoch) Standing {
	if p.Profile == Guarded {
		s.AsHost.Own, s.AsHome.Own = l.opinion(&p, AsHost, now), l.opinion(&p, AsHome, now)
		s.offenders, s.offenderHeads = l.offenders(&p, now)
	}
	direct, dealings := l.Window.Trust(now)
	return s.With(p, direct, dealings)
}
