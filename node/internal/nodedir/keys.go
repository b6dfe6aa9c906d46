package nodedir

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"

	"github.com/libp2p/go-libp2p/core/crypto"
)

// privateKey is the type of the domain's key or of the grant key. The grant key is ECDSA, because software
// that verifies grants does not accept Ed25519.
type privateKey interface {
	ed25519.PrivateKey | *ecdsa.PrivateKey
}

// NewToken returns a new bearer token.
func NewToken() string { return "troth_" + rand.Text() }

// NewDomainKey returns the text of a new domain.key.
func NewDomainKey() (string, error) {
	_, key, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return "", err
	}
	return encodeKey(key)
}

func encodeKey[K privateKey](key K) (string, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})), err
}

// parseKey reads a PKCS #8 key in PEM form.
func parseKey[K privateKey](text []byte) (key K, err error) {
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(K); ok {
			return key, nil
		}
	}
	return key, errors.New("is damaged, or holds the wrong kind of key: restore it from a backup")
}

// ParseDomainKey reads the text of a domain.key.
func ParseDomainKey(text []byte) (crypto.PrivKey, error) {
	key, err := parseKey[ed25519.PrivateKey](text)
	if err != nil {
		return nil, err
	}
	return crypto.UnmarshalEd25519PrivateKey(key)
}

// ReadDomainKey reads a domain.key.
func ReadDomainKey(path string) (crypto.PrivKey, error) { return readKey(path, ParseDomainKey) }

func readKey[K any](path string, parse func([]byte) (K, error)) (key K, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return key, err
	}
	if key, err = parse(text); err != nil {
		return key, fmt.Errorf("%s %w", path, err)
	}
	return key, nil
}
