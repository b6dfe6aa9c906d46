package trust

import (
	"cmp"
	"math/bits"
	"slices"
)

// Constants of the guard Bloc.
const (
	// maxCompared bounds the splits that are searched for blocs, the heaviest first.
	maxCompared = 256
	// A camp is a domain's community if it holds communityShare of those that the domain itself has dealt
	// with, which is communityLift times its share of the federation; if they are at least
	// leastCommunity; and if communityDensity of the pairs among them have dealt.
	communityShare, communityLift, leastCommunity, communityDensity = 0.25, 2.5, 4, 0.35
)

// findCommunity returns the camp that is the disputed domain's own community, or nil.
//
// A community meets in every dispute about its members, as colluders do. But the domain deals with it
// in turn, which outsiders cannot arrange, and most of its members are not disputed, as a clique's are.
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

// density returns the share of the pairs among some recommenders that have dealt, from a sample of them. They are given by place, in order.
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

// cutBlocs weighs the two camps of each split against each other. Honest camps are
// whoever happened to deal with the domain, so they differ from one split to the next; colluders
// turn up together. Where all deal with all, both camps recur alike and the majority stands.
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

// levelOutsiders keeps the other camp from outweighing a community head for head.
// It is more credible only for having dealt where the observer has.
func (d *Dispute) levelOutsiders() {
	outsiders := &d.Against
	if d.community == outsiders {
		outsiders = &d.For
	}
	outsiders.Cut = min(1, d.community.meanR()/outsiders.meanR())
}

func (c *Camp) meanR() float64 { return c.credibility / float64(len(c.Domains)) }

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
