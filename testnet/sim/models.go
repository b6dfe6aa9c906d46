package sim

import (
	"math"

	"github.com/troth-node/troth/protocol/trust"
)

// model is a way to judge domains from vectors.
type model struct {
	name string
	// ranks is set if the model's figures only put domains in order, so that comparing them with 0.5 means
	// nothing.
	ranks bool
	// prepare returns, for a set of vectors, each observer's trust in a domain.
	prepare func(vectors []trust.Vector, heard *trust.Hearsay) func(observer string) func(domain string) float64
}

// settlingEpochs is how long the stored R has had to settle when a world is judged.
const settlingEpochs = 3

func profile(name string, p trust.Params) model {
	return model{name: name, prepare: func(_ []trust.Vector, heard *trust.Hearsay) func(string) func(string) float64 {
		return func(observer string) func(string) float64 {
			stored := map[string]float64{}
			for range settlingEpochs {
				heard.Panel(p, observer, stored).Settle(stored)
			}
			return trustIn(heard.Panel(p, observer, stored).View())
		}
	}}
}

func trustIn(view *trust.View) func(string) float64 {
	return func(domain string) float64 {
		s, _ := view.Standing(domain)
		return s.Trust
	}
}

func baselines() []model {
	return []model{{"own only", false, ownOnly}, {"plain mean", false, plainMean}, {"EigenTrust", true, eigenTrust}, {"PeerTrust", false, peerTrust}}
}

func ownOnly(_ []trust.Vector, heard *trust.Hearsay) func(string) func(string) float64 {
	return func(observer string) func(string) float64 {
		own := heard.Vector(observer)
		return func(domain string) float64 {
			if e, ok := own.Find(domain); ok {
				return e.Direct
			}
			return 0.5
		}
	}
}

// opinion is an entry and the place of the vector that holds it.
type opinion struct {
	by int
	trust.Entry
}

func opinionsOn(vectors []trust.Vector) map[string][]opinion {
	on := map[string][]opinion{}
	for i, v := range vectors {
		for _, e := range v.Entries {
			on[e.Domain] = append(on[e.Domain], opinion{i, e})
		}
	}
	return on
}

func weightedMean(opinions []opinion, weight func(opinion) float64) float64 {
	var sum, total float64
	for _, o := range opinions {
		w := weight(o)
		sum, total = sum+w*meanScore(o.Entry), total+w
	}
	if total == 0 {
		return 0.5
	}
	return sum / total
}

// plainMean gives each domain that has an opinion one voice.
func plainMean(vectors []trust.Vector, _ *trust.Hearsay) func(string) func(string) float64 {
	on := opinionsOn(vectors)
	return func(string) func(string) float64 {
		return func(domain string) float64 { return weightedMean(on[domain], func(opinion) float64 { return 1 }) }
	}
}

// peerTrust is the PSM metric of Xiong and Liu (2004): each transaction counts
// by its rater's similarity to the observer, which is one less the root mean
// square difference of their mean scores for the domains that both have rated.
func peerTrust(vectors []trust.Vector, heard *trust.Hearsay) func(string) func(string) float64 {
	on := opinionsOn(vectors)
	return func(observer string) func(string) float64 {
		squares, common := make([]float64, len(vectors)), make([]float64, len(vectors))
		for _, own := range heard.Vector(observer).Entries {
			for _, o := range on[own.Domain] {
				gap := meanScore(own) - meanScore(o.Entry)
				squares[o.by], common[o.by] = squares[o.by]+gap*gap, common[o.by]+1
			}
		}
		return func(domain string) float64 {
			return weightedMean(on[domain], func(o opinion) float64 {
				similarity := 0.5 // the paper has no figure for a rater with nothing in common
				if common[o.by] > 0 {
					similarity = 1 - math.Sqrt(squares[o.by]/common[o.by])
				}
				return similarity * float64(o.Count)
			})
		}
	}
}

// eigenTrust is algorithm 2 of Kamvar, Schlosser and Garcia-Molina (2003). Local
// trust is satisfied less unsatisfied dealings, cut at 0 and normalised. A
// federation has no pre-trusted peers, so each observer pre-trusts itself.
func eigenTrust(vectors []trust.Vector, _ *trust.Hearsay) func(string) func(string) float64 {
	const restart, rounds = 0.15, 30
	type edge struct {
		to    int
		share float64
	}
	places := map[string]int{}
	place := func(name string) int {
		if _, ok := places[name]; !ok {
			places[name] = len(places)
		}
		return places[name]
	}
	edges := make([][]edge, len(vectors))
	for _, v := range vectors {
		place(v.Domain)
	}
	for i, v := range vectors {
		var total float64
		for _, e := range v.Entries {
			if s := float64(e.Count) * (2*meanScore(e) - 1); s > 0 {
				edges[i], total = append(edges[i], edge{place(e.Domain), s}), total+s
			}
		}
		for j := range edges[i] {
			edges[i][j].share /= total
		}
	}
	return func(observer string) func(string) float64 {
		self, known := places[observer]
		t, next := make([]float64, len(places)), make([]float64, len(places))
		t[self] = 1
		for range rounds {
			clear(next)
			passed := 0.0
			for from, out := range edges {
				for _, e := range out {
					flow := (1 - restart) * t[from] * e.share
					next[e.to], passed = next[e.to]+flow, passed+flow
				}
			}
			next[self] += 1 - passed // the restart, and the share of those who trust no one
			t, next = next, t
		}
		return func(domain string) float64 {
			if i, ok := places[domain]; ok && known {
				return t[i]
			}
			return 0
		}
	}
}
