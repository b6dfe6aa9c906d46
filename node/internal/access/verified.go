package access

import (
	"crypto/sha256"
	"sync"

	"github.com/troth-node/troth/protocol/grant"
)

// Only tokens of a usual size are remembered, so that all of them take 15 MB as a rule and 50 MB at most.
const maxVerified, maxVerifiedSize = 20_000, 2 << 10

// verified caches the claims of the tokens whose signatures have been checked, by the tokens' hashes. Each keyring
// has its own cache, so a rotation discards it. Whether a grant is still valid is never cached.
type verified struct {
	mu     sync.RWMutex
	claims map[[sha256.Size]byte]*grant.Grant
}

func (v *verified) get(hash [sha256.Size]byte) *grant.Grant {
	v.mu.RLock()
	defer v.mu.RUnlock()
	return v.claims[hash]
}

// add caches a token's claims. A full cache evicts at random: if slightly too many tokens are in use, evicting the
// oldest would make every lookup miss.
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
