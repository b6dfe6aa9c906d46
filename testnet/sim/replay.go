// Package sim runs a node's trust code without a node, on recorded history and in experiments.
//
// [History] replays a file of ratings and [ReplayJobs] replays a log of batch jobs, for "troth replay".
// [Experiments] lists what "troth sim" can run. Each [Experiment] takes [Settings], which include a
// [Scenario] of a federation under attack, and returns a [Result] of tables and charts. The same settings
// always give the same result. docs/simulation.md describes the experiments.
//
// In this package a stranger is a domain that the judging domain has never rated. A domain is misjudged if
// it is good and trusted below 0.5, or bad and trusted above 0.5.
package sim

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// History is ratings in the order of their times, and the domains that are members.
type History struct {
	Ratings []contract.Rating
	Members []string // by name
}

// NewHistory sorts ratings by time, and treats every domain that gave a rating as a member. If top is above
// 0, it keeps only the top busiest of those domains, and the ratings among them.
func NewHistory(ratings []contract.Rating, top int) History {
	given := map[string]int{}
	for _, r := range ratings {
		given[r.Source]++
	}
	h := History{slices.Clone(ratings), slices.Sorted(maps.Keys(given))}
	if top > 0 {
		slices.SortStableFunc(h.Members, func(a, b string) int { return cmp.Compare(given[b], given[a]) })
		h.Members = h.Members[:min(top, len(h.Members))]
		slices.Sort(h.Members)
		h.Ratings = slices.DeleteFunc(h.Ratings, func(r contract.Rating) bool { return !h.IsMember(r.Source) || !h.IsMember(r.Target) })
	}
	slices.SortStableFunc(h.Ratings, func(a, b contract.Rating) int { return a.Time.Compare(b.Time) })
	return h
}

// IsMember reports whether a domain is one of the members.
func (h History) IsMember(domain string) bool {
	_, ok := slices.BinarySearch(h.Members, domain)
	return ok
}

// EndingAt returns the history with all times shifted by the same amount, so that the last rating is at
// end.
func (h History) EndingAt(end time.Time) History {
	h.Ratings = slices.Clone(h.Ratings)
	if n := len(h.Ratings); n > 0 {
		shift := end.Sub(h.Ratings[n-1].Time)
		for i := range h.Ratings {
			h.Ratings[i].Time = h.Ratings[i].Time.Add(shift)
		}
	}
	return h
}

// Replay plays the history epoch by epoch, as if every node received each report at once. It returns each
// observer's panel as of the last rating.
func (h History) Replay(p trust.Params, observers []string) ([]*trust.Panel, error) {
	f := newFederation(p, observers)
	if err := f.play(h.Ratings); err != nil {
		return nil, err
	}
	heard := f.hear(h.Members)
	panels := make([]*trust.Panel, len(observers))
	for i, name := range observers {
		panels[i] = f.panel(p, heard, name)
	}
	return panels, nil
}
