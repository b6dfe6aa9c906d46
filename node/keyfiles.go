package node

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/grant"
)

// privateKey is the domain's key or the grant key. Verifiers of grants take no Ed25519.
type privateKey interface {
	ed25519.PrivateKey | *ecdsa.PrivateKey
}

func newDomainKey() (string, error) {
	_, key, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return "", err
	}
	return encodeKey(key)
}

func newGrantKey() (string, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return "", err
	}
	return encodeKey(key)
}

func encodeKey[K privateKey](key K) (string, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})), err
}

// readKey reads a PKCS #8 key in PEM form.
func readKey[K privateKey](path string) (key K, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return key, err
	}
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(K); ok {
			return key, nil
		}
	}
	return key, fmt.Errorf("%s is damaged, or holds the wrong kind of key: put it back from a backup", path)
}

func readGrantKey(dir config.Dir) (*grant.Signer, error) {
	key, err := readKey[*ecdsa.PrivateKey](dir.Path(config.GrantKey))
	if err != nil {
		return nil, err
	}
	return grant.NewSigner(key)
}

func readDomainKey(path string) (crypto.PrivKey, error) {
	key, err := readKey[ed25519.PrivateKey](path)
	if err != nil {
		return nil, err
	}
	return crypto.UnmarshalEd25519PrivateKey(key)
}
