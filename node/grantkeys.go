package node

import (
	"crypto/ecdsa"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/grant"
)

// GrantKeys signs grants and publishes the keys that verify them.
type GrantKeys struct {
	*core
	signer *grant.Signer
}

func (k *GrantKeys) load() error {
	key, err := readKey[*ecdsa.PrivateKey](k.opts.Dir.Path(config.GrantKey))
	if err == nil {
		k.signer, err = grant.NewSigner(key)
	}
	return err
}

// Public returns the keys that verify grants.
func (k *GrantKeys) Public() jose.JSONWebKeySet {
	return jose.JSONWebKeySet{Keys: []jose.JSONWebKey{k.signer.Public}}
}

// Issuer returns the URL that grants name as their issuer.
func (k *GrantKeys) Issuer() string { return k.cfg.API.URL }

func (k *GrantKeys) sign(id string, g *ledger.Grant) (string, error) {
	return k.signer.JWT(grant.Grant{
		ID: id, Issuer: k.Issuer(), Audience: g.Service, User: g.User, Domain: g.Home, Host: g.Host,
		Service: g.Service, Action: g.Action, Object: g.Object, Role: g.Role, Trust: g.Trust,
		Issued: jwt.NumericDate(g.Issued / 1e9), Expires: jwt.NumericDate(g.Expires / 1e9),
	})
}

func (k *GrantKeys) verify(token string) (grant.Grant, error) {
	return grant.Verify(token, k.Public(), k.Issuer(), time.Now())
}
