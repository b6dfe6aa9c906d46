package sim

import (
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// heldOut is a history with a tenth of its ratings hidden.
type heldOut struct {
	vectors []trust.Vector
	heard   *trust.Hearsay
	hidden  map[string][]contract.Rating // by source
}

// holdOut hides a random tenth, or with byTime the last tenth. The rest all lie in one window.
func (h History) holdOut(seed uint64, byTime bool) (*heldOut, error) {
	p, out := trust.Defaults(trust.Paper), &heldOut{hidden: map[string][]contract.Rating{}}
	f := newFederation(p, nil)
	f.now = p.Epoch(epoch)
	places := rand.New(rand.NewPCG(seed, 2)).Perm(len(h.Ratings))
	if byTime {
		slices.Sort(places)
	}
	for i, r := range h.Ratings {
		d, err := r.Dealing(trust.Bounds{Min: 0.001, Max: trust.MaxWeight})
		if err != nil {
			return nil, err
		}
		if d.Time = epoch; places[i] < len(places)*9/10 {
			f.rate(r.Source, r.Target, "", d)
		} else if r.Score != 0.5 {
			out.hidden[r.Source] = append(out.hidden[r.Source], r)
		}
	}
	out.heard = f.hear(h.Members)
	for _, name := range h.Members {
		out.vectors = append(out.vectors, out.heard.Vector(name))
	}
	return out, nil
}

// auc returns how well each rater's trust tells its hidden positive ratings from its negative ones.
func (h *heldOut) auc(m model) float64 {
	view, raters := m.prepare(h.vectors, h.heard), slices.Sorted(maps.Keys(h.hidden))
	return auc(slices.Concat(inParallel(len(raters), func(i int) (verdicts []verdict) {
		trustIn := view(raters[i])
		for _, r := range h.hidden[raters[i]] {
			verdicts = append(verdicts, verdict{trustIn(r.Target), r.Score > 0.5})
		}
		return verdicts
	})...))
}
