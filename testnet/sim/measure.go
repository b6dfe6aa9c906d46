package sim

import (
	"cmp"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
)

// verdict is a model's trust in something that is truly good or bad.
type verdict struct {
	trust float64
	good  bool
}

// misjudged returns the share on the wrong side of 0.5, averaged over the good and the bad. Exactly 0.5 is half wrong.
func misjudged(verdicts []verdict) float64 {
	wrong, all := map[bool]float64{}, map[bool]float64{}
	for _, v := range verdicts {
		all[v.good]++
		if v.trust == 0.5 {
			wrong[v.good] += 0.5
		} else if v.trust > 0.5 != v.good {
			wrong[v.good]++
		}
	}
	return (wrong[true]/max(1, all[true]) + wrong[false]/max(1, all[false])) / float64(max(1, len(all)))
}

// auc returns the chance that a good one is ranked above a bad one; a tie is half.
func auc(verdicts []verdict) float64 {
	slices.SortFunc(verdicts, func(a, b verdict) int { return cmp.Compare(a.trust, b.trust) })
	var above, good, bad float64
	for i := 0; i < len(verdicts); {
		var tiedGood, tiedBad float64
		for t := verdicts[i].trust; i < len(verdicts) && verdicts[i].trust == t; i++ {
			if verdicts[i].good {
				tiedGood++
			} else {
				tiedBad++
			}
		}
		above += tiedGood * (bad + tiedBad/2)
		good, bad = good+tiedGood, bad+tiedBad
	}
	if good == 0 || bad == 0 {
		return 0.5
	}
	return above / (good * bad)
}

// maxObservers is how many honest domains judge in one world.
const maxObservers = 30

// judge returns what honest domains make of those that they have never dealt with.
func (w *world) judge(m model) (verdicts []verdict) {
	view := m.prepare(w.vectors, w.heard)
	honest := slices.DeleteFunc(slices.Clone(w.parties), func(p *party) bool { return p.liar })
	for _, observer := range honest[max(0, len(honest)-maxObservers):] {
		trustIn := view(observer.name)
		for _, p := range w.parties {
			if _, met := observer.said[p.name]; !met && p != observer && w.judged(p) {
				verdicts = append(verdicts, verdict{trustIn(p.name), p.good()})
			}
		}
	}
	return verdicts
}

// inParallel returns f of 0 to n-1, computed on all cores.
func inParallel[V any](n int, f func(i int) V) []V {
	results := make([]V, n)
	var workers errgroup.Group
	workers.SetLimit(runtime.GOMAXPROCS(0))
	for i := range n {
		workers.Go(func() error {
			results[i] = f(i)
			return nil
		})
	}
	_ = workers.Wait() // none fails
	return results
}
