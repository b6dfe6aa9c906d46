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
	shown   History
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
			f.rate(r.Source, r.Target, trust.Contact{Dealing: d})
			out.shown.Ratings = append(out.shown.Ratings, r)
		} else if r.Score != 0.5 {
			out.hidden[r.Source] = append(out.hidden[r.Source], r)
		}
	}
	out.shown.Members = h.Members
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

// replayedRaters bounds the raters whose views are replayed, because each takes a panel for every epoch.
const replayedRaters = 200

// replayedAUC is auc for raters who have lived through the history, and so remember each recommender and the age of each entry.
// The window is as long as the history. It returns the AUC of T and of the trust as a host, for the raters with most hidden ratings.
func (h *heldOut) replayedAUC(p trust.Params) (ofTrust, ofHost float64, err error) {
	raters := slices.Sorted(maps.Keys(h.hidden))
	slices.SortStableFunc(raters, func(a, b string) int { return len(h.hidden[b]) - len(h.hidden[a]) })
	raters, ratings := raters[:min(len(raters), replayedRaters)], h.shown.Ratings
	if len(ratings) > 0 {
		p.Window, p.Weights = max(p.Window, ratings[len(ratings)-1].Time.Sub(ratings[0].Time)), trust.Bounds{Min: 1, Max: trust.MaxWeight}
	}
	panels, err := h.shown.Replay(p, raters)
	var trusts, asHost []verdict
	for i, panel := range panels {
		view := panel.View()
		for _, r := range h.hidden[raters[i]] {
			s, _ := view.Standing(r.Target)
			trusts, asHost = append(trusts, verdict{s.Trust, r.Score > 0.5}), append(asHost, verdict{s.AsHost.Trust, r.Score > 0.5})
		}
	}
	return auc(trusts), auc(asHost), err
}
