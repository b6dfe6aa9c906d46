package sim

import (
	"maps"
	"slices"
	"strings"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// federation is the state of nodes that hear each other at once.
type federation struct {
	params  trust.Params
	now     trust.Epoch
	windows map[string]map[string]trust.Window // by source, then target
	recent  map[[2]string]trust.Recent         // by source and target
	// These are what each observer remembers. All have heard the same, so they share the ages.
	stored map[string]map[string]float64
	lapses map[string]map[string]trust.Lapse
	ages   trust.Ages
}

func newFederation(p trust.Params, observers []string) *federation {
	f := &federation{
		params: p, windows: map[string]map[string]trust.Window{}, recent: map[[2]string]trust.Recent{},
		stored: map[string]map[string]float64{}, lapses: map[string]map[string]trust.Lapse{},
	}
	for _, name := range observers {
		f.stored[name] = map[string]float64{}
	}
	return f
}

// rate counts a dealing. If it is a host's rating of a guest, it names the guest.
func (f *federation) rate(source, target, guest string, d trust.Dealing) {
	if f.windows[source] == nil {
		f.windows[source] = map[string]trust.Window{}
	}
	f.windows[source][target] = f.windows[source][target].With(f.params, d, f.now)
	f.recent[[2]string{source, target}] = f.recent[[2]string{source, target}].With(d, guest)
}

// play counts ratings that are in the order of their times, and ends the epochs between them.
func (f *federation) play(ratings []contract.Rating) error {
	for _, r := range ratings {
		d, err := r.Dealing(f.params.Weights)
		if err != nil {
			return err
		}
		f.advance(f.params.Epoch(r.Time))
		f.rate(r.Source, r.Target, "", d)
	}
	return nil
}

// vectors returns those of now that are not empty, and forgets the dealings that have left the window.
func (f *federation) vectors() (vectors []trust.Vector) {
	for source, partners := range f.windows {
		v := trust.DirectTrust(source, maps.All(partners), f.now)
		if len(v.Entries) < len(partners) {
			maps.DeleteFunc(partners, func(target string, _ trust.Window) bool {
				_, live := v.Find(target)
				if !live {
					delete(f.recent, [2]string{source, target})
				}
				return !live
			})
		}
		if len(partners) == 0 {
			delete(f.windows, source)
			continue
		}
		vectors = append(vectors, v.Watch(f.params, func(target string) trust.Recent { return f.recent[[2]string{source, target}] }, f.now))
	}
	slices.SortFunc(vectors, func(a, b trust.Vector) int { return strings.Compare(a.Domain, b.Domain) })
	return vectors
}

// hear returns the vectors of now. Each of the members has one, if only an empty one.
func (f *federation) hear(members []string) *trust.Hearsay {
	vectors := f.vectors()
	for _, name := range members {
		if f.windows[name] == nil {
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
	for ; f.now < to && len(f.windows) > 0; f.now++ {
		heard := f.hear(nil)
		witnessed := f.params.Uses(trust.Turn) && heard.Witnessed()
		for name, stored := range f.stored {
			if f.windows[name] == nil && !witnessed {
				continue
			}
			panel := f.panel(f.params, heard, name)
			if witnessed { // only then can a view add to the lapses
				f.lapses[name] = panel.View().Lapses()
			}
			panel.Settle(stored)
		}
		if f.params.Uses(trust.Rush) {
			f.ages = f.ages.After(heard, f.now)
		}
	}
	f.now = to
}
