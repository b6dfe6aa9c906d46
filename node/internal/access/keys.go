package access

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/rbac"
)

// Keys signs grants and publishes the keys that verify them.
type Keys struct {
	issuer string
	ledger *ledger.Ledger
	clock  *clock.Clock
	ring   atomic.Pointer[keyring]
}

type keyring struct {
	*grant.Signer
	retired map[*jose.JSONWebKey]time.Time // until when each is published
}

func newKeyring(signer *grant.Signer, retired []ledger.RetiredKey) (*keyring, error) {
	ring := &keyring{Signer: signer, retired: map[*jose.JSONWebKey]time.Time{}}
	for _, old := range retired {
		key := &jose.JSONWebKey{}
		if err := key.UnmarshalJSON(old.JWK); err != nil {
			return nil, err
		} else if key.KeyID != signer.Public.KeyID {
			ring.retired[key] = old.Until
		}
	}
	return ring, nil
}

func (k *Keys) load(path string) error {
	signer, err := nodedir.ReadGrantKey(path)
	if err != nil {
		return err
	}
	ring, err := newKeyring(signer, k.ledger.RetiredKeys.Get())
	k.ring.Store(ring)
	return err
}

// Public returns the keys that verify grants, the one that signs first.
func (k *Keys) Public() jose.JSONWebKeySet {
	ring := k.ring.Load()
	set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{ring.Public}}
	for key, until := range ring.retired {
		if k.clock.Now().Before(until) {
			set.Keys = append(set.Keys, *key)
		}
	}
	return set
}

// Rotation returns the change that replaces the key, and the new key's id.
// Unless it is dropped, the old one is published for as long as any grant can last.
func (k *Keys) Rotation(dropOld bool) (_ nodedir.Change, id string, _ error) {
	text, err := nodedir.NewGrantKey()
	if err != nil {
		return nodedir.Change{}, "", err
	}
	signer, err := nodedir.ParseGrantKey([]byte(text))
	if err != nil {
		return nodedir.Change{}, "", err
	}
	return nodedir.Change{
		Files:  map[config.File]string{config.GrantKey: text},
		Record: func(tx *ledger.Tx) error { return k.replace(tx, signer, dropOld) },
	}, signer.Public.KeyID, nil
}

func (k *Keys) replace(tx *ledger.Tx, signer *grant.Signer, dropOld bool) error {
	old, err := k.ring.Load().Public.MarshalJSON()
	if err != nil {
		return err
	}
	now := k.clock.Read()
	retired := append(slices.Clone(k.ledger.RetiredKeys.Read(tx)), ledger.RetiredKey{JWK: old, Until: now.Latest().Add(config.MaxGrantTTL + time.Minute)})
	retired = slices.DeleteFunc(retired, func(r ledger.RetiredKey) bool { return dropOld || now.Earliest().After(r.Until) })
	ring, err := newKeyring(signer, retired)
	if err != nil {
		return err
	}
	k.ledger.RetiredKeys.Put(tx, retired)
	tx.Record(ledger.Entry{Time: now.Machine, Kind: ledger.KindAdmin, Reason: "rotate the grant key"})
	tx.OnCommit(func() { k.ring.Store(ring) })
	return nil
}

// Issuer returns the URL that grants name as their issuer.
func (k *Keys) Issuer() string { return k.issuer }

// Certificate returns the key that signs, as a self-signed certificate in DER form.
func (k *Keys) Certificate() ([]byte, error) { return k.ring.Load().Certificate() }

func (k *Keys) sign(d *draft, service *rbac.Service) (string, error) {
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

func (k *Keys) verify(token string) (grant.Grant, error) {
	return grant.Verify(token, k.Public(), k.Issuer(), k.clock.Now())
}
