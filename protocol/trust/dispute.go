package trust

import (
	"cmp"
	"math/bits"
	"slices"
)

// When recommenders are split over a domain. Blocs are looked for in every
// split, even of faint voices, since many of those add up. Only a split of
// strong camps is a dispute, which the operator is told of.
const (
	campGap   = 0.5 // the least distance between the camps' mean scores
	leastCamp = 2   // recommenders in each
	// These are the least voice that counts, and the least share of the smaller camp in the weight of both.
	splitVoice, splitShare     = 0.005, 0.1
	disputeVoice, disputeShare = 0.05, 0.25
	// maxCompared bounds the splits that are searched for blocs, the heaviest first.
	maxCompared = 256
)

// Camp is the recommenders on one side of a dispute.
type Camp struct {
	Domains []string // by name
	Score   float64  // their weighted mean
	// Cut is the factor on their words, for meeting again in other disputes more than the other camp does.
	Cut float64

	weight   float64
	credible int
	members  []uint64 // a set of places of vectors
}

// Dispute is a split of the credible recommenders over one domain.
type Dispute struct {
	Against, For Camp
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
	return min(a.credible, b.credible) >= leastCamp && min(a.weight, b.weight) >= disputeShare*(a.weight+b.weight)
}

// findSplits looks at every domain, and then for blocs among the camps.
func (p *Panel) findSplits() {
	var found []*Dispute
	p.splits = map[string]*Dispute{}
	for i, domain := range p.heard.names {
		if column := p.heard.columns[i]; len(column) >= 2*leastCamp && domain != p.own.Domain {
			if d := p.split(column); d != nil {
				p.splits[domain], found = d, append(found, d)
			}
		}
	}
	if p.params.Uses(Bloc) {
		slices.SortStableFunc(found, func(a, b *Dispute) int {
			return cmp.Compare(min(b.For.weight, b.Against.weight), min(a.For.weight, a.Against.weight))
		})
		cutBlocs(found[:min(len(found), maxCompared)])
	}
}

func (p *Panel) audible(r report) bool {
	return int(r.by) != p.self && p.recommenders[r.by].Voice >= splitVoice
}

func (p *Panel) split(column []report) *Dispute {
	var sums Dispute
	for _, r := range column {
		if p.audible(r) {
			t := p.term(r, nil)
			c := sums.camp(t.Score)
			c.weight, c.Score = c.weight+t.Weight, c.Score+t.Weight*t.Score
		}
	}
	a, b := sums.Against, sums.For
	if min(a.weight, b.weight) <= splitShare*(a.weight+b.weight) || b.Score/b.weight-a.Score/a.weight < campGap {
		return nil
	}
	d := &Dispute{a, b}
	for _, c := range []*Camp{&d.Against, &d.For} {
		c.Score, c.Cut, c.members = c.Score/c.weight, 1, make([]uint64, (len(p.recommenders)+63)/64)
	}
	for _, r := range column {
		if p.audible(r) {
			c := d.camp(p.params.Said(r.direct, int(r.count)))
			c.Domains = append(c.Domains, p.recommenders[r.by].Domain)
			c.members[r.by/64] |= 1 << (r.by % 64)
			if p.recommenders[r.by].Voice >= disputeVoice {
				c.credible++
			}
		}
	}
	if min(len(d.Against.Domains), len(d.For.Domains)) < leastCamp {
		return nil
	}
	return d
}

// cutBlocs weighs the two camps of each dispute against each other. Honest
// camps are whoever happened to deal with the domain, so they differ from one
// dispute to the next; colluders turn up together. Where all deal with all,
// both camps recur alike and the majority stands.
func cutBlocs(disputes []*Dispute) {
	for _, d := range disputes {
		against, favour := d.Against.recurrence(disputes), d.For.recurrence(disputes)
		least := min(against, favour)
		d.Against.Cut, d.For.Cut = (least/against)*(least/against), (least/favour)*(least/favour)
	}
}

// recurrence counts the disputes in which the camp appears, its own included.
// Another camp counts by the share of this one that it holds, times their Jaccard likeness.
func (c *Camp) recurrence(disputes []*Dispute) (times float64) {
	for _, d := range disputes {
		for _, other := range []*Camp{&d.Against, &d.For} {
			both := 0
			for i, word := range c.members {
				both += bits.OnesCount64(word & other.members[i])
			}
			times += float64(both*both) / float64(len(c.Domains)*(len(c.Domains)+len(other.Domains)-both))
		}
	}
	return times
}
