package node

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/rbac"
)

// GrantKeys signs grants and publishes the keys that verify them.
type GrantKeys struct {
	*core
	ring atomic.Pointer[keyring]
}

type keyring struct {
	*grant.Signer
	retired map[*jose.JSONWebKey]time.Time // until when each is published
}

func (k *GrantKeys) load() (err error) {
	ring := &keyring{retired: map[*jose.JSONWebKey]time.Time{}}
	if ring.Signer, err = readGrantKey(k.opts.Dir); err != nil {
		return err
	}
	for _, old := range k.ledger.RetiredKeys.Get() {
		key := &jose.JSONWebKey{}
		if err := key.UnmarshalJSON(old.JWK); err != nil {
			return err
		} else if key.KeyID != ring.Public.KeyID {
			ring.retired[key] = old.Until
		}
	}
	k.ring.Store(ring)
	return nil
}

// Public returns the keys that verify grants, the one that signs first.
func (k *GrantKeys) Public() jose.JSONWebKeySet {
	ring := k.ring.Load()
	set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{ring.Public}}
	for key, until := range ring.retired {
		if time.Now().Before(until) {
			set.Keys = append(set.Keys, *key)
		}
	}
	return set
}

// rotate replaces the key. The old one is published for as long as any grant can last.
func (k *GrantKeys) rotate(dropOld bool) (id string, err error) {
	text, err := newGrantKey()
	if err != nil {
		return "", err
	}
	old, err := k.ring.Load().Public.MarshalJSON()
	if err != nil {
		return "", err
	}
	if err := k.ledger.Update(func(tx *ledger.Tx) error {
		now := time.Now()
		retired := append(slices.Clone(k.ledger.RetiredKeys.Read(tx)), ledger.RetiredKey{JWK: old, Until: now.Add(config.MaxGrantTTL + time.Minute)})
		k.ledger.RetiredKeys.Put(tx, slices.DeleteFunc(retired, func(r ledger.RetiredKey) bool { return dropOld || now.After(r.Until) }))
		tx.Record(ledger.Entry{Time: now, Kind: ledger.KindAdmin, Reason: "rotate the grant key"})
		return nil
	}); err != nil {
		return "", err
	}
	err = cmp.Or(replaceFile(k.opts.Dir.Path(config.GrantKey), text), k.load())
	return k.ring.Load().Public.KeyID, err
}

// Issuer returns the URL that grants name as their issuer.
func (k *GrantKeys) Issuer() string { return k.cfg.API.URL }

// Certificate returns the key that signs, as a self-signed certificate in DER form.
func (k *GrantKeys) Certificate() ([]byte, error) { return k.ring.Load().Certificate() }

func (k *GrantKeys) sign(d *draft, service *rbac.Service) (string, error) {
	g := grant.Grant{
		ID: d.id, Issuer: k.Issuer(), Audience: service.Audience, User: d.User, Domain: d.Home, Host: d.Host,
		Service: d.Service, Action: d.Action, Object: d.Object, Role: d.Role, Trust: d.Trust,
		Scope: grant.Scope(service.Kind, d.Action, d.Object), Confirmation: grant.Confirmation{Certificate: d.certificate},
		Issued: jwt.NumericDate(d.Issued / 1e9), Expires: jwt.NumericDate(d.Expires / 1e9),
	}
	if d.saml {
		return k.ring.Load().SAML(g)
	}
	return k.ring.Load().JWT(g)
}

func (k *GrantKeys) verify(token string) (grant.Grant, error) {
	return grant.Verify(token, k.Public(), k.Issuer(), time.Now())
}
