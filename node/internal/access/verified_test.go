package access

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"github.com/troth-node/troth/protocol/grant"
)

func TestTheVerifiedTokensAreBounded(t *testing.T) {
	var v verified
	for i := range maxVerified + 100 {
		hash := sha256.Sum256(fmt.Append(nil, i))
		if v.add(hash, grant.Grant{}); v.get(hash) == nil || len(v.claims) > maxVerified {
			t.Fatalf("after %d tokens, %d are held", i, len(v.claims))
		}
	}
}
