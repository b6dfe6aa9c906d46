package access

import (
	"cmp"
	"crypto/sha256"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/protocol/grant"
)

// Keys signs grants and publishes the keys that verify them: the current key, the next key, and the retired keys
// whose grants may still be valid. The next key is published ahead of time so that verifiers have it before a
// rotation.
type Keys struct {
	issuer string
	ledger *ledger.Ledger
	clock  *clock.Clock
	ring   atomic.Pointer[keyring]
	// rotating is held during a rotation, so that two rotations cannot both promote the same next key.
	rotating sync.Mutex
}

const (
	// KeyCacheLife is how long verifiers are asked to keep the published keys. It is short, so that a stolen key is soon dropped.
	KeyCacheLife = time.Hour
	// longestKeyCache is how long the WLCG profile (§4.3.1) lets a verifier keep the keys, whatever it has been asked.
	// A key that has been published for less time may be unknown to some verifiers.
	longestKeyCache = 6 * time.Hour
	// retiredLife is how long a retired key stays published, which is as long as any grant can last.
	retiredLife = config.MaxGrantTTL + time.Minute
)

type keyring struct {
	nodedir.GrantKeys
	// nextSince is when the next key was first published, if that is known.
	nextSince time.Time
	retired   []retiredKey
	verified  verified
}

type retiredKey struct {
	ledger.RetiredKey
	public jose.JSONWebKey
}

func newKeyring(keys nodedir.GrantKeys, retired []ledger.RetiredKey) (*keyring, error) {
	ring := &keyring{GrantKeys: keys}
	for _, old := range retired {
		key := retiredKey{RetiredKey: old}
		if err := key.public.UnmarshalJSON(old.JWK); err != nil {
			return nil, err
		} else if key.public.KeyID != keys.Signer.Public.KeyID {
			ring.retired, ring.nextSince = append(ring.retired, key), old.Until.Add(-retiredLife)
		}
	}
	return ring, nil
}

// load reads the grant keys, and adds a next key if the file has none. The node can run without a next key, so a
// failure to add one is only logged.
func (k *Keys) load(folder *nodedir.Folder, log *slog.Logger) error {
	keys, err := nodedir.ReadGrantKeys(folder.Path(config.GrantKey))
	if err != nil {
		return err
	}
	ring, err := newKeyring(keys, k.ledger.RetiredKeys.Get())
	if err != nil {
		return err
	}
	if keys.Next == nil {
		if keys, err = keys.WithNext(); err == nil {
			err = folder.Update(nodedir.Change{Files: map[config.File]string{config.GrantKey: keys.Text()}})
		}
		if err != nil {
			log.Warn("the next grant key could not be created, so after a key rotation services will refuse new grants until they fetch the keys again", "error", err)
		} else {
			ring.GrantKeys, ring.nextSince = keys, k.clock.Now()
		}
	}
	k.ring.Store(ring)
	return nil
}

// Public returns the keys that verify grants, the one that signs first.
func (k *Keys) Public() jose.JSONWebKeySet { return k.ring.Load().public(k.clock.Now()) }

func (ring *keyring) public(now time.Time) jose.JSONWebKeySet {
	set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{ring.Signer.Public}}
	if ring.Next != nil {
		set.Keys = append(set.Keys, ring.Next.Public)
	}
	for _, key := range ring.retired {
		if now.Before(key.Until) {
			set.Keys = append(set.Keys, key.public)
		}
	}
	return set
}

// Certificates returns the published keys as self-signed certificates in DER form. It leaves out a key that was
// retired without a certificate.
func (k *Keys) Certificates() (all [][]byte, _ error) {
	ring := k.ring.Load()
	for _, signer := range []*grant.Signer{ring.Signer, ring.Next} {
		if signer != nil {
			der, err := signer.Certificate()
			if err != nil {
				return nil, err
			}
			all = append(all, der)
		}
	}
	for _, key := range ring.retired {
		if k.clock.Now().Before(key.Until) && key.Certificate != nil {
			all = append(all, key.Certificate)
		}
	}
	return all, nil
}

// Rotate makes the next key the signing key and publishes a new next key. It calls commit to store the change. The
// old key stays published for as long as any grant can last. With dropOld, both the old key and the old next key are
// discarded at once, because they were kept in the same file and may have been stolen together.
func (k *Keys) Rotate(dropOld bool, commit func(nodedir.Change) error) (contract.Rotated, error) {
	k.rotating.Lock()
	defer k.rotating.Unlock()
	ring := k.ring.Load()
	keys, err := ring.Rotated(dropOld)
	if err != nil {
		return contract.Rotated{}, err
	}
	out := contract.Rotated{GrantKey: keys.Signer.Public.KeyID}
	if dropOld || ring.Next == nil || k.clock.Now().Sub(ring.nextSince) < longestKeyCache {
		out.Warning = "the new key has been published for less than six hours, so a service that has cached the old keys will refuse new grants until it fetches the keys again"
	}
	return out, commit(nodedir.Change{
		Files:      map[config.File]string{config.GrantKey: keys.Text()},
		Record:     func(tx *ledger.Tx) error { return k.replace(tx, keys, dropOld) },
		UseReserve: true,
	})
}

func (k *Keys) replace(tx *ledger.Tx, keys nodedir.GrantKeys, dropOld bool) error {
	old, now := k.ring.Load().Signer, k.clock.Read()
	jwk, jwkErr := old.Public.MarshalJSON()
	certificate, err := old.Certificate()
	if err := cmp.Or(jwkErr, err); err != nil {
		return err
	}
	retired := append(slices.Clone(k.ledger.RetiredKeys.Read(tx)), ledger.RetiredKey{JWK: jwk, Until: now.Latest().Add(retiredLife), Certificate: certificate})
	retired = slices.DeleteFunc(retired, func(r ledger.RetiredKey) bool { return dropOld || now.Earliest().After(r.Until) })
	ring, err := newKeyring(keys, retired)
	if err != nil {
		return err
	}
	ring.nextSince = now.Machine
	k.ledger.RetiredKeys.Put(tx, retired)
	tx.Record(ledger.Entry{Time: now.Machine, Kind: ledger.KindAdmin, Reason: "rotate the grant key"})
	tx.OnCommit(func() { k.ring.Store(ring) })
	return nil
}

// Issuer returns the URL that grants name as their issuer.
func (k *Keys) Issuer() string { return k.issuer }

// Certificate returns the key that signs, as a self-signed certificate in DER form.
func (k *Keys) Certificate() ([]byte, error) { return k.ring.Load().Signer.Certificate() }

func (k *Keys) sign(d *draft, audience, scope string) (string, error) {
	g := grant.Grant{
		ID: d.id, Issuer: k.Issuer(), Audience: audience, User: d.User, Domain: d.Home, Host: d.Host,
		Service: d.Service, Action: d.Action, Actions: d.Actions, Object: d.Object, Role: d.Role, Trust: d.Trust,
		Scope: scope, Confirmation: grant.Confirmation{Certificate: d.certificate},
		Issued: jwt.NumericDate(d.Issued / 1e9), Expires: jwt.NumericDate(d.Expires / 1e9),
	}
	if d.saml {
		return k.ring.Load().Signer.SAML(g)
	}
	return k.ring.Load().Signer.JWT(g)
}

// verify checks a token's dates each time, but its signature only the first time. Caching is safe because no token
// outlasts the key that signed it.
func (k *Keys) verify(token string) (grant.Grant, error) {
	ring, now := k.ring.Load(), k.clock.Now()
	if len(token) > maxVerifiedSize {
		return grant.Verify(token, ring.public(now), k.Issuer(), now)
	}
	hash := sha256.Sum256([]byte(token))
	if g := ring.verified.get(hash); g != nil && g.InForce(now) == nil {
		return *g, nil
	}
	g, err := grant.Verify(token, ring.public(now), k.Issuer(), now)
	if err == nil {
		ring.verified.add(hash, g)
	}
	return g, err
}
