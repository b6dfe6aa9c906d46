package wire

import (
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/protocol/wire/pb"
)

// MaxSuccessions bounds the successions in a roster, and the former keys kept of a member.
const MaxSuccessions = 64

// Succession is a statement, signed with a domain's old key, that a new key has replaced it.
type Succession struct {
	From peer.ID
	To   Identity
	// Signed is the succession as it is sent.
	Signed []byte
}

// SignOver uses a domain's present key to sign a Succession to a new key.
func SignOver(key crypto.PrivKey, to Identity) (Succession, error) {
	signed, err := seal(successionTag, &pb.Introduction{Domain: to.Domain, Peer: []byte(to.Peer), Generation: to.Generation}, key)
	if err != nil {
		return Succession{}, err
	}
	return OpenSuccession(signed)
}

// OpenSuccession verifies a signed succession.
func OpenSuccession(signed []byte) (Succession, error) {
	var m pb.Introduction
	env, err := unseal(successionTag, signed, &m)
	if err != nil {
		return Succession{}, err
	}
	to, err := parsePeer(m.Peer)
	return Succession{env.signer, Identity{m.Domain, to, m.Generation}, signed}, err
}

// openChain verifies that successions lead, one by one, to the author of a roster.
func openChain(signed [][]byte, author Identity) ([]Succession, error) {
	if len(signed) > MaxSuccessions {
		return nil, Oversized.with("%d successions", len(signed))
	}
	chain := make([]Succession, len(signed))
	for i := len(signed) - 1; i >= 0; i-- {
		s, err := OpenSuccession(signed[i])
		if err != nil {
			return nil, err
		} else if s.To != author || author.Generation == 0 {
			return nil, Forged.with("the successions do not lead to the roster's author")
		}
		chain[i], author = s, Identity{author.Domain, s.From, author.Generation - 1}
	}
	return chain, nil
}

// SignedSuccessions returns a chain as it is sent and stored.
func SignedSuccessions(chain []Succession) (signed [][]byte) {
	for _, s := range chain {
		signed = append(signed, s.Signed)
	}
	return signed
}
