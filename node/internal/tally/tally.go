// Package tally counts events since the node started, for "troth status" and the metrics. A [Tally] holds one
// counter for each of a fixed set of kinds.
package tally

import "sync/atomic"

// Tally counts events of a fixed set of kinds. It is safe for concurrent use, and takes no lock.
type Tally struct{ counts map[string]*atomic.Uint64 }

// New returns a tally in which each kind stands at zero.
func New(kinds ...string) Tally {
	t := Tally{counts: map[string]*atomic.Uint64{}}
	for _, kind := range kinds {
		t.counts[kind] = new(atomic.Uint64)
	}
	return t
}

// Count counts one event of a kind that New was given.
func (t Tally) Count(kind string) { t.counts[kind].Add(1) }

// Counts returns the count of each kind.
func (t Tally) Counts() map[string]uint64 {
	counts := map[string]uint64{}
	for kind, n := range t.counts {
		counts[kind] = n.Load()
	}
	return counts
}
