package wire

import (
	"encoding/base64"
	"errors"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/troth-node/troth/protocol/wire/pb"
)

const (
	tokenPrefix    = "troth1_"
	maxTokenLength = 8192
)

// ErrMistyped says that a token is not one that any node made.
var ErrMistyped = errors.New("the invitation is mistyped or cut short: copy the whole token again")

// Invitation lets one named domain join the inviter, once.
type Invitation struct {
	Inviter   Identity // its Peer is set by OpenInvitation
	Addresses []ma.Multiaddr
	Invitee   string
	Secret    []byte
	Expires   time.Time
}

// Token signs the invitation and returns it as one word of text.
func (in Invitation) Token(key crypto.PrivKey) (string, error) {
	signed, err := seal(invitationTag, &pb.Invitation{
		Inviter: in.Inviter.Domain, Generation: in.Inviter.Generation, Addresses: addressBytes(in.Addresses),
		Invitee: in.Invitee, Secret: in.Secret, ExpiresUnix: in.Expires.Unix(),
	}, key)
	return tokenPrefix + base64.RawURLEncoding.EncodeToString(signed), err
}

// OpenInvitation reads a token, ignoring white space that mail may have added.
// The signature catches any typing error, so its only error is ErrMistyped.
func OpenInvitation(token string) (Invitation, error) {
	text, ok := strings.CutPrefix(strings.Join(strings.Fields(token), ""), tokenPrefix)
	if !ok || len(text) > maxTokenLength {
		return Invitation{}, ErrMistyped
	}
	signed, err := base64.RawURLEncoding.Strict().DecodeString(text)
	if err != nil {
		return Invitation{}, ErrMistyped
	}
	var m pb.Invitation
	env, err := unseal(invitationTag, signed, &m)
	if err != nil || !validDomain(m.Inviter) || !validDomain(m.Invitee) {
		return Invitation{}, ErrMistyped
	}
	addresses, err := openAddresses(m.Addresses)
	if err != nil {
		return Invitation{}, ErrMistyped
	}
	return Invitation{
		Inviter: Identity{m.Inviter, env.signer, m.Generation}, Addresses: addresses,
		Invitee: m.Invitee, Secret: m.Secret, Expires: time.Unix(m.ExpiresUnix, 0),
	}, nil
}
