package sim

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// federation simulates the trust state of many nodes, each of which receives the others' reports without
// delay.
type federation struct {
	params trust.Params
	now    trust.Epoch
	links  map[string]map[string]trust.Link // by source, then target
	// These are what each observer remembers. All have heard the same, so they share the ages.
	stored map[string]map[string]float64
	lapses map[string]map[string]trust.Lapse
	ages   trust.Ages
	// witnesses holds, for each target, the sources that had a sighting of it after their latest rating.
	// newSighting is set if one has been added since the observers last looked for turns.
	witnesses   map[string]map[string]bool
	newSighting bool
	// badNews is set by each rating below 0.5.
	badNews bool
}

func newFederation(p trust.Params, observers []string) *federation {
	f := &federation{
		params: p, links: map[string]map[string]trust.Link{}, witnesses: map[string]map[string]bool{},
		stored: map[string]map[string]float64{}, lapses: map[string]map[string]trust.Lapse{},
	}
	for _, name := range observers {
		f.stored[name] = map[string]float64{}
	}
	return f
}

// rate counts one domain's rating of another.
func (f *federation) rate(source, target string, c trust.Contact) {
	f.setLink(source, target, f.links[source][target].With(f.params, c, f.now))
	f.badNews = f.badNews || c.Score < 0.5
}

func (f *federation) setLink(source, target string, link trust.Link) {
	if f.links[source] == nil {
		f.links[source] = map[string]trust.Link{}
	}
	f.links[source][target] = link
}

// rateWatching is like rate, but also lets the observers record a turn just before a rating may end it. A
// turn that lasts only minutes then counts towards probation, as it does on a real node.
func (f *federation) rateWatching(source, target string, c trust.Contact) {
	next := f.links[source][target].With(f.params, c, f.now)
	if was := f.witnesses[target][source]; f.params.Uses(trust.Turn) && (was || c.Score < 0.5) {
		e := next.Entry(f.params, target, f.now)
		is := cmp.Or(e.Sighting, e.Host.Sighting, e.Home.Sighting) != trust.Sighting{}
		switch {
		case is && !was:
			if f.witnesses[target] == nil {
				f.witnesses[target] = map[string]bool{}
			}
			f.witnesses[target][source], f.newSighting = true, f.newSighting || len(f.witnesses[target]) > 0
		case was && !is:
			if f.newSighting {
				f.noteTurns(f.hear(nil))
			}
			delete(f.witnesses[target], source)
		}
	}
	f.setLink(source, target, next)
}

// noteTurns has every observer remember the turns that it sees now.
func (f *federation) noteTurns(heard *trust.Hearsay) {
	if f.newSighting = false; f.params.Uses(trust.Turn) && heard.Witnessed() {
		for name := range f.stored {
			f.lapses[name] = f.panel(f.params, heard, name).View().Lapses()
		}
	}
}

// play counts ratings that are in the order of their times, and ends the epochs between them.
func (f *federation) play(ratings []contract.Rating) error {
	for _, r := range ratings {
		d, err := r.Dealing(f.params.Weights)
		if err != nil {
			return err
		}
		f.advance(f.params.Epoch(r.Time))
		f.rateWatching(r.Source, r.Target, trust.Contact{Dealing: d, Side: r.Side})
	}
	return nil
}

// vectors returns the present vector of each domain that has any links, and forgets the links that have
// expired.
func (f *federation) vectors() (vectors []trust.Vector) {
	for source, links := range f.links {
		maps.DeleteFunc(links, func(_ string, link trust.Link) bool { return link.Expired(f.now) })
		if len(links) == 0 {
			delete(f.links, source)
			continue
		}
		vectors = append(vectors, trust.VectorOf(f.params, source, maps.All(links), f.now))
	}
	slices.SortFunc(vectors, func(a, b trust.Vector) int { return strings.Compare(a.Domain, b.Domain) })
	return vectors
}

// hear indexes the present vectors. A member that has given no ratings gets an empty vector.
func (f *federation) hear(members []string) *trust.Hearsay {
	vectors := f.vectors()
	for _, name := range members {
		if f.links[name] == nil {
			vectors = append(vectors, trust.Vector{Domain: name})
		}
	}
	return trust.NewHearsay(vectors, members)
}

// panel returns an observer's panel with all that it remembers.
func (f *federation) panel(p trust.Params, heard *trust.Hearsay, observer string) *trust.Panel {
	return heard.Panel(p, observer, f.stored[observer]).Recalling(trust.Memory{Now: f.now, Ages: f.ages, Lapses: f.lapses[observer]})
}

// advance ends every epoch before the given one. Once all windows are empty, nothing moves.
func (f *federation) advance(to trust.Epoch) {
	for ; f.now < to && len(f.links) > 0; f.now++ {
		heard := f.hear(nil)
		f.noteTurns(heard)
		for name, stored := range f.stored {
			if f.links[name] != nil {
				f.panel(f.params, heard, name).Settle(stored)
			}
		}
		if f.params.Uses(trust.Rush) {
			f.ages = f.ages.After(heard, f.now)
		}
	}
	f.now = to
}
