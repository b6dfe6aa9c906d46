package trust

import (
	"cmp"
	"math/bits"
	"slices"
)

// This file holds the guard Bloc, which finds groups of recommenders that lie together. When the raters of
// a domain split into two camps, the camp that keeps appearing together in other splits loses weight.
const (
	// maxCompared bounds the splits that are searched for blocs, the heaviest first.
	maxCompared = 256
	// A camp is a domain's community if it passes four tests. It contains at least communityShare of the
	// domain's own partners, that share is at least communityLift times the camp's share of the federation,
	// those partners number at least leastCommunity, and at least communityDensity of the pairs among them
	// have dealt with each other.
	communityShare, communityLift, leastCommunity, communityDensity = 0.25, 2.5, 4, 0.35
)

// findCommunity returns the camp that is the disputed domain's own community, or nil.
//
// An honest community appears together in every dispute about its members, just as colluders do. Two things
// tell it apart. The domain itself deals with the community, which outsiders cannot arrange, and most
// members of a community are not disputed, whereas most members of a clique are.
func (p *Panel) findCommunity(place int, d *Dispute) *Camp {
	h, vector := p.heard, p.heard.vectorOf[place]
	if vector < 0 {
		return nil
	}
	circle := slices.DeleteFunc(slices.Clone(h.partners(int(vector))), func(partner int32) bool { return h.vectorOf[partner] < 0 })
	within := func(holds func(partner int32) bool) []int32 {
		return slices.DeleteFunc(slices.Clone(circle), func(partner int32) bool { return !holds(partner) })
	}
	if disputed := within(func(partner int32) bool { return p.weighings[partner].split != nil }); 2*len(disputed) > len(circle) {
		return nil
	}
	camp, members := &d.For, within(func(partner int32) bool { return d.For.has(int(h.vectorOf[partner])) })
	if others := within(func(partner int32) bool { return d.Against.has(int(h.vectorOf[partner])) }); len(others) > len(members) {
		camp, members = &d.Against, others
	}
	share := float64(len(members)) / float64(len(circle))
	if len(members) < leastCommunity || share < communityShare || share < communityLift*float64(len(camp.Domains))/float64(len(h.vectors)) ||
		h.density(members) < communityDensity {
		return nil
	}
	return camp
}

// density estimates, from a sample, the share of the pairs among some recommenders that have dealt with
// each other. The places must be sorted.
func (h *Hearsay) density(places []int32) float64 {
	const sampled = 32
	var pairs, dealt float64
	for i := 0; i < len(places); i += 1 + len(places)/sampled {
		pairs += float64(len(places) - 1)
		for _, partner := range h.partners(int(h.vectorOf[places[i]])) {
			if _, found := slices.BinarySearch(places, partner); found {
				dealt++
			}
		}
	}
	return dealt / pairs
}

// cutBlocs reduces, in each split, the weight of the camp that recurs more often in other splits. An honest
// camp is whoever happened to deal with the domain, so it differs from one split to the next, whereas
// colluders appear together. Where all domains deal with all others, both camps recur equally and the
// majority decides.
func cutBlocs(splits []*Dispute) {
	slices.SortStableFunc(splits, func(a, b *Dispute) int {
		return cmp.Compare(min(b.For.weight, b.Against.weight), min(a.For.weight, a.Against.weight))
	})
	splits = splits[:min(len(splits), maxCompared)]
	for _, d := range splits {
		if d.community == nil {
			against, favour := d.Against.recurrence(splits), d.For.recurrence(splits)
			least := min(against, favour)
			d.Against.Cut, d.For.Cut = (least/against)*(least/against), (least/favour)*(least/favour)
		}
	}
}

// levelOutsiders scales the camp that opposes a community, so that its members weigh no more on average
// than the community's. The outsiders may be more credible merely because they have the same partners as
// the observer.
func (d *Dispute) levelOutsiders() {
	outsiders := &d.Against
	if d.community == outsiders {
		outsiders = &d.For
	}
	outsiders.Cut = min(1, d.community.meanR()/outsiders.meanR())
}

func (c *Camp) meanR() float64 { return c.credibility / float64(len(c.Domains)) }

// recurrence counts the disputes in which the camp appears, its own included. Another camp counts as a
// partial appearance: the share of this camp that it contains, times the Jaccard similarity of the two.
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
