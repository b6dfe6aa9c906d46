package archive

import (
	"maps"
	"sync"

	"github.com/troth-node/troth/protocol/wire"
)

// Refusals counts the peers' messages that changed nothing, by reason.
type Refusals struct {
	mu     sync.Mutex
	counts map[string]uint64
}

// Count counts one message.
func (r *Refusals) Count(reason wire.Reason) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.counts == nil {
		r.counts = map[string]uint64{}
	}
	r.counts[string(reason)]++
}

// Counts returns a copy of the counts.
func (r *Refusals) Counts() map[string]uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	counts := map[string]uint64{}
	maps.Copy(counts, r.counts)
	return counts
}
