package sim

import (
	"maps"

	"github.com/troth-node/troth/protocol/trust"
)

// federation is the state of nodes that hear each other at once.
type federation struct {
	params  trust.Params
	now     trust.Epoch
	windows map[string]map[string]trust.Window // by source, then target
	stored  map[string]map[string]float64      // each observer's stored R
}

func newFederation(p trust.Params, observers []string) *federation {
	f := &federation{params: p, windows: map[string]map[string]trust.Window{}, stored: map[string]map[string]float64{}}
	for _, name := range observers {
		f.stored[name] = map[string]float64{}
	}
	return f
}

func (f *federation) rate(source, target string, d trust.Dealing) {
	if f.windows[source] == nil {
		f.windows[source] = map[string]trust.Window{}
	}
	f.windows[source][target] = f.windows[source][target].With(f.params, d, f.now)
}

// hear returns the vectors of now. Each of the members has one, if only an empty one.
func (f *federation) hear(members []string) *trust.Hearsay {
	var vectors []trust.Vector
	for source, partners := range f.windows {
		v := trust.DirectTrust(source, maps.All(partners), f.now)
		if len(v.Entries) < len(partners) {
			maps.DeleteFunc(partners, func(target string, _ trust.Window) bool {
				_, live := v.Find(target)
				return !live
			})
		}
		if len(partners) == 0 {
			delete(f.windows, source)
		} else {
			vectors = append(vectors, v)
		}
	}
	for _, name := range members {
		if f.windows[name] == nil {
			vectors = append(vectors, trust.Vector{Domain: name})
		}
	}
	return trust.NewHearsay(vectors, members)
}

// advance ends every epoch before the given one. Once all windows are empty, nothing moves.
func (f *federation) advance(to trust.Epoch) {
	for ; f.now < to && len(f.windows) > 0; f.now++ {
		heard := f.hear(nil)
		for name, stored := range f.stored {
			if f.windows[name] != nil {
				heard.Panel(f.params, name, stored).Settle(stored)
			}
		}
	}
	f.now = to
}
