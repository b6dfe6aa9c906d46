package nodedir

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/pem"

	"github.com/troth-node/troth/protocol/grant"
)

// GrantKeys is what grant.key holds: the key that signs, and after it the one that will sign next, if there is one.
type GrantKeys struct {
	Signer, Next *grant.Signer

	signerText, nextText string
}

// NewGrantKeys returns two new keys.
func NewGrantKeys() (GrantKeys, error) { return GrantKeys{}.Rotated(true) }

// ReadGrantKeys reads a grant.key.
func ReadGrantKeys(path string) (GrantKeys, error) { return readKey(path, parseGrantKeys) }

func parseGrantKeys(text []byte) (keys GrantKeys, err error) {
	_, rest := pem.Decode(text)
	keys.signerText, keys.nextText = string(bytes.TrimSpace(text[:len(text)-len(rest)]))+"\n", string(rest)
	if keys.Signer, err = parseSigner(text); err == nil && bytes.Contains(rest, []byte("PRIVATE KEY")) {
		keys.Next, err = parseSigner(rest)
	}
	return keys, err
}

func parseSigner(text []byte) (*grant.Signer, error) {
	key, err := parseKey[*ecdsa.PrivateKey](text)
	if err != nil {
		return nil, err
	}
	return grant.NewSigner(key)
}

// Text returns the keys as the contents of a grant.key file.
func (k GrantKeys) Text() string { return k.signerText + k.nextText }

// WithNext returns a copy of k in which Next is a newly generated key.
func (k GrantKeys) WithNext() (GrantKeys, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return k, err
	}
	if k.nextText, err = encodeKey(key); err == nil {
		k.Next, err = grant.NewSigner(key)
	}
	return k, err
}

// Rotated returns the keys after a rotation: the next key becomes the signer, and a new next key is generated.
// If fresh is set, the signer is newly generated too.
func (k GrantKeys) Rotated(fresh bool) (_ GrantKeys, err error) {
	if fresh || k.Next == nil {
		if k, err = k.WithNext(); err != nil {
			return k, err
		}
	}
	return GrantKeys{Signer: k.Next, signerText: k.nextText}.WithNext()
}
