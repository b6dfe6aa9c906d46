package access

import (
	"crypto/sha256"
	"sync"

	"github.com/troth-node/troth/protocol/grant"
)

// Only tokens of a usual size are remembered, so that all of them take 15 MB as a rule and 50 MB at most.
const maxVerified, maxVerifiedSize = 20_000, 2 << 10

// verified remembers what the tokens say whose signatures have been checked, by their hashes. It belongs
// to one set of keys, and goes with that. Whether a grant stands is never remembered.
type verified struct {
	mu     sync.RWMutex
	claims map[[sha256.Size]byte]*grant.Grant
}

func (v *verified) get(hash [sha256.Size]byte) *grant.Grant {
	v.mu.RLock()
	defer v.mu.RUnlock()
	return v.claims[hash]
}

// add makes room at random, which serves a crowd that is a little too large better than dropping the oldest.
func (v *verified) add(hash [sha256.Size]byte, g grant.Grant) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.claims == nil {
		v.claims = map[[sha256.Size]byte]*grant.Grant{}
	}
	for old := range v.claims {
		if len(v.claims) < maxVerified {
			break
		}
		delete(v.claims, old)
	}
	v.claims[hash] = &g
}
