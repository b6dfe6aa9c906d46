// Package archive stores the signed documents that domains publish, and checks the documents that arrive from
// peers.
//
// Each domain publishes two kinds of document: a vector, which holds its trust in other domains, and a roster,
// which holds its members and addresses. A document describes its author's whole present state, so the
// [Archive] keeps only the newest of each kind from each domain, including this domain. The package owns the
// ledger table Documents.
package archive

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
)

// Config is what an Archive needs.
type Config struct {
	Domain string
	// Window is the age at which a vector is dropped.
	Window time.Duration
	Ledger *ledger.Ledger
	Clock  *clock.Clock
	Book   func() *member.Book
	// KeyChanged is called when a member's roster is signed by a key that is not known yet. It receives the
	// roster's successions (signed changes of key) before the roster is judged, so that the new key can be
	// accepted.
	KeyChanged func([]wire.Succession)
	// Taken is called for each document that is accepted. It must not block or call the archive.
	Taken func(*wire.Document)
}

type documentKey struct {
	kind   wire.Kind
	domain string
}

func (k documentKey) String() string { return string(k.kind) + "/" + k.domain }

type envelopeHash = [sha256.Size]byte

// Archive holds the newest document of each kind from each domain. It is safe for concurrent use.
type Archive struct {
	Refusals Refusals
	// LastGossip is when a new document last arrived by gossip.
	LastGossip pace.Moment

	cfg           Config
	saving        sync.Mutex // keeps an older document from being written after a newer
	rosterChanges atomic.Uint64

	mu      sync.RWMutex
	held    map[documentKey]*wire.Document
	unsaved map[documentKey][]byte // signed documents that Save has yet to write; nil marks a deletion
	rates   map[string]*rate.Limiter
	// hashes holds the hash of each held document as it was signed, so that a duplicate is recognised without
	// verifying its signature again.
	hashes map[documentKey]envelopeHash
	// awaitsGossip holds the same hashes. An entry is true until the document has arrived by gossip, which
	// lets the node forward a document once even if catch-up fetched it first.
	awaitsGossip map[envelopeHash]bool
	digest       []byte // caches Digest; nil after held has changed
}

// Open loads the stored documents.
func Open(cfg Config) (*Archive, error) {
	a := &Archive{
		cfg: cfg, held: map[documentKey]*wire.Document{}, unsaved: map[documentKey][]byte{}, rates: map[string]*rate.Limiter{},
		hashes: map[documentKey]envelopeHash{}, awaitsGossip: map[envelopeHash]bool{},
	}
	var failed error
	err := cfg.Ledger.Documents.Scan("", func(key string, signed []byte) bool {
		d, err := wire.OpenDocument(signed)
		if err != nil {
			failed = fmt.Errorf("the stored document %s cannot be read: %w", key, err)
			return false
		}
		a.held[documentKey{d.Kind, d.Domain}] = &d
		return true
	})
	a.Prune()
	return a, cmp.Or(err, failed)
}

// Prune drops each document whose signing key no longer belongs to the domain that the document names.
func (a *Archive) Prune() {
	a.mu.Lock()
	defer a.mu.Unlock()
	book := a.cfg.Book()
	for key, d := range a.held {
		if key.domain != a.cfg.Domain && !book.Binds(key.domain, d.Signer) {
			a.hold(key, nil, nil, envelopeHash{})
			delete(a.rates, key.domain)
		}
	}
}

// hold replaces a document, or drops it if d is nil. The caller holds mu.
func (a *Archive) hold(key documentKey, d *wire.Document, signed []byte, hash envelopeHash) {
	delete(a.awaitsGossip, a.hashes[key])
	a.unsaved[key], a.digest = signed, nil
	if d == nil {
		delete(a.held, key)
		delete(a.hashes, key)
	} else {
		a.held[key], a.hashes[key] = d, hash
		a.awaitsGossip[hash] = key.domain != a.cfg.Domain
	}
	if key.kind == wire.KindRoster {
		a.rosterChanges.Add(1)
	}
}

// RosterChanges counts how often a roster has been replaced or dropped.
func (a *Archive) RosterChanges() uint64 { return a.rosterChanges.Load() }

// KeepOwn stores a document that this node has signed. Peers are served the document only once it is on disk.
func (a *Archive) KeepOwn(signed []byte) (wire.Stamp, error) {
	d, err := wire.OpenDocument(signed)
	if err != nil {
		return wire.Stamp{}, err
	}
	key := documentKey{d.Kind, d.Domain}
	a.saving.Lock()
	defer a.saving.Unlock()
	if err := a.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		if d.Kind == wire.KindRoster { // a roster must be stored even on a full disk: it announces a new key, a block or a copy of this node
			tx.UseReserve()
		}
		a.cfg.Ledger.Documents.Put(tx, key.String(), signed)
		return nil
	}); err != nil {
		return wire.Stamp{}, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if d.After(a.stampLocked(key)) {
		a.hold(key, &d, signed, sha256.Sum256(signed))
		delete(a.unsaved, key)
	}
	return d.Stamp, nil
}

// Save writes every document received since the last call to the ledger, with one sync.
func (a *Archive) Save() error {
	a.saving.Lock()
	defer a.saving.Unlock()
	var keys []documentKey
	var documents [][]byte
	a.mu.RLock()
	for key, signed := range a.unsaved {
		keys, documents = append(keys, key), append(documents, signed)
	}
	a.mu.RUnlock()
	errs := a.cfg.Ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		if documents[i] == nil {
			a.cfg.Ledger.Documents.Delete(tx, keys[i].String())
		} else {
			a.cfg.Ledger.Documents.Put(tx, keys[i].String(), documents[i])
		}
		return nil
	})
	a.mu.Lock()
	defer a.mu.Unlock()
	for i, key := range keys {
		if errs[i] == nil && string(a.unsaved[key]) == string(documents[i]) {
			delete(a.unsaved, key)
		}
	}
	return cmp.Or(errs...)
}

// Document returns a held document, which must not be changed, or nil.
func (a *Archive) Document(kind wire.Kind, domain string) *wire.Document {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.held[documentKey{kind, domain}]
}

// Signed returns a held document as it is sent, or nil.
func (a *Archive) Signed(kind wire.Kind, domain string) ([]byte, error) {
	key := documentKey{kind, domain}
	a.mu.RLock()
	signed, unsaved := a.unsaved[key]
	a.mu.RUnlock()
	if unsaved {
		return signed, nil
	}
	signed, _, err := a.cfg.Ledger.Documents.Get(key.String())
	return signed, err
}

// Stamp returns the stamp of a held document, or the zero Stamp if none is held.
func (a *Archive) Stamp(kind wire.Kind, domain string) wire.Stamp {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.stampLocked(documentKey{kind, domain})
}

func (a *Archive) stampLocked(key documentKey) wire.Stamp {
	if d := a.held[key]; d != nil {
		return d.Stamp
	}
	return wire.Stamp{}
}

// Roster returns a domain's roster, or an empty one.
func (a *Archive) Roster(domain string) wire.Roster {
	if d := a.Document(wire.KindRoster, domain); d != nil {
		return d.Roster
	}
	return wire.Roster{}
}

// Digest returns a hash of all the held documents. Two nodes compare digests to learn cheaply whether they
// need to catch up.
func (a *Archive) Digest() []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.digest == nil {
		var hashes [][]byte
		for _, d := range a.held {
			hashes = append(hashes, d.Hash[:])
		}
		slices.SortFunc(hashes, bytes.Compare)
		sum := sha256.Sum256(slices.Concat(hashes...))
		a.digest = sum[:]
	}
	return a.digest
}
