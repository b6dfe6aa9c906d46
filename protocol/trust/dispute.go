package trust

// These constants say when the raters of a domain are split into two camps. The guard Bloc examines every
// split, even among raters of little weight, because many such raters add up. Only a split between two
// strong camps is a dispute, which is shown to the operator.
const (
	campGap   = 0.5 // the least distance between the camps' mean scores
	leastCamp = 2   // recommenders in each
	// A rater needs splitVoice to count in a split, and the lighter camp needs splitShare of the total weight.
	// disputeVoice and disputeShare are the same limits for a dispute.
	splitVoice, splitShare     = 0.005, 0.1
	disputeVoice, disputeShare = 0.05, 0.25
	// A split is a dispute whatever the weights if the smaller camp has at least manyHeads members, and at
	// least headShare of all the members.
	manyHeads, headShare = 5, 0.2
)

// Camp is the recommenders on one side of a dispute.
type Camp struct {
	Domains []string // by name
	Score   float64  // their weighted mean
	// Cut is the factor by which the guard Bloc multiplies the weights of the camp's members. It is 1 if the
	// camp is not penalised.
	Cut float64

	weight, credibility float64 // the sums of its members' weights, and of their R
	credible            int
	members             []uint64 // a set of places of vectors
}

func (c *Camp) has(vector int) bool { return c.members[vector/64]>>(vector%64)&1 == 1 }

// Dispute is a split of the credible recommenders over one domain.
type Dispute struct {
	Against, For Camp

	community *Camp // the one that is the domain's own community, if either is
}

func (d *Dispute) camp(score float64) *Camp {
	if score < 0.5 {
		return &d.Against
	}
	return &d.For
}

// serious reports whether a split is a dispute.
func (d *Dispute) serious() bool {
	a, b := &d.Against, &d.For
	if heads := min(len(a.Domains), len(b.Domains)); heads >= manyHeads && float64(heads) >= headShare*float64(len(a.Domains)+len(b.Domains)) {
		return true
	}
	return min(a.credible, b.credible) >= leastCamp && min(a.weight, b.weight) >= disputeShare*(a.weight+b.weight)
}

// weighing is what the guards have found about one domain's raters as a whole.
type weighing struct {
	place int // of the domain
	split *Dispute
	// crowded is set if enough of the raters are poorly connected to the observer for the guard Crowd to act.
	crowded bool
	// bestCrowd and bestRush are the footing of the best-established credible rater, against which the others
	// are measured. They are zero if footing does not affect this domain.
	bestCrowd, bestRush float64

	// weight is that of all raters but the observer, after the guards, and mean is their weighted mean.
	weight, sum, mean float64
	// people and peopleSum are weight and sum with each report counted by its people, for the trust in a side.
	people, peopleSum float64
}

func (w weighing) footed() bool { return w.bestCrowd > 0 }

// fromCommunity reports whether a rater belongs to the rated domain's own community. The guard Crowd does
// not penalise such a rater for being far from the observer.
func (w weighing) fromCommunity(r report) bool {
	return w.split != nil && w.split.community != nil && w.split.community.has(int(r.by))
}

// weigh looks for splits among the raters of every domain, and for raters without footing.
func (p *Panel) weigh() {
	p.reach = p.walk()
	if p.params.Uses(Rush) && !p.memory.Ages.blank() {
		p.ages = p.memory.Ages.ofEntries(p.heard, p.memory.Now)
		p.findSteady()
	}
	for place, column := range p.heard.columns {
		if p.heard.names[place] != p.own.Domain {
			w := p.weighFooting(column, weighing{place: place})
			w.split = p.split(column, w.footed())
			p.weighings[place] = w
		}
	}
	var splits []*Dispute
	for place, w := range p.weighings {
		if w.split == nil {
			continue
		}
		splits = append(splits, w.split)
		w.split.community = p.findCommunity(place, w.split)
		if w.split.community != nil {
			if p.params.Uses(Bloc) {
				w.split.levelOutsiders()
			}
			p.weighings[place] = p.weighFooting(p.heard.columns[place], w)
		}
	}
	if p.params.Uses(Bloc) {
		cutBlocs(splits)
	}
}

// audible reports whether a report comes from another domain with enough voice to count in a split.
func (p *Panel) audible(r report) bool {
	return int(r.by) != p.self && p.voice(r) >= splitVoice
}

// split returns the two camps of a domain's raters, or nil if they broadly agree. If footing affects the
// domain, even a very light camp counts, because the heavy camp may be a crowd.
func (p *Panel) split(column []report, footed bool) *Dispute {
	if len(column) < 2*leastCamp {
		return nil
	}
	var sums Dispute
	for _, r := range column {
		if p.audible(r) {
			weight, stance := p.plainWeight(r), p.stance(r)
			c := sums.camp(stance)
			c.weight, c.Score = c.weight+weight, c.Score+weight*stance
		}
	}
	a, b := sums.Against, sums.For
	if lighter := min(a.weight, b.weight); lighter == 0 || lighter <= splitShare*(a.weight+b.weight) && !footed || b.Score/b.weight-a.Score/a.weight < campGap {
		return nil
	}
	d := &Dispute{Against: a, For: b}
	for _, c := range []*Camp{&d.Against, &d.For} {
		c.Score, c.Cut, c.members = c.Score/c.weight, 1, make([]uint64, (len(p.recommenders)+63)/64)
	}
	for _, r := range column {
		if p.audible(r) {
			c, by := d.camp(p.stance(r)), &p.recommenders[r.by]
			c.Domains, c.credibility = append(c.Domains, by.Domain), c.credibility+by.R
			c.members[r.by/64] |= 1 << (r.by % 64)
			if by.Voice >= disputeVoice {
				c.credible++
			}
		}
	}
	if min(len(d.Against.Domains), len(d.For.Domains)) < leastCamp {
		return nil
	}
	return d
}

// dispute returns the split if the operator is to be told of it.
func (w weighing) dispute() *Dispute {
	if d := w.split; d != nil && (d.serious() || w.footed() && min(d.Against.credible, d.For.credible) >= leastCamp) {
		return d
	}
	return nil
}
