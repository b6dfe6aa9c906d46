// Package archive holds the newest signed document of each kind and domain, this
// one's included, and checks those that arrive. It owns the table Documents.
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
	// KeyChanged is handed the successions in a roster that a member's unknown key has signed, before the roster is judged.
	KeyChanged func([]wire.Succession)
	// Taken is told of each document that is taken in. It must not block or call the archive.
	Taken func(*wire.Document)
}

type documentKey struct {
	kind   wire.Kind
	domain string
}

func (k documentKey) String() string { return string(k.kind) + "/" + k.domain }

type envelopeHash = [sha256.Size]byte

// Archive is safe for concurrent use.
type Archive struct {
	Refusals Refusals
	// LastGossip is when gossip last brought something.
	LastGossip pace.Moment

	cfg           Config
	saving        sync.Mutex // keeps an older document from being written after a newer
	rosterChanges atomic.Uint64

	mu      sync.RWMutex
	held    map[documentKey]*wire.Document
	unsaved map[documentKey][]byte // as signed; nil is to be deleted
	rates   map[string]*rate.Limiter
	// hashes holds the hash of the envelope in which each held document came, so that a repeat costs no verifying.
	hashes map[documentKey]envelopeHash
	// awaitsGossip holds the same hashes, each true until its document has come by gossip.
	awaitsGossip map[envelopeHash]bool
	digest       []byte // of held, or nil if that has changed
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

// Prune drops the documents whose key no longer holds their name.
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

// hold replaces a document, or with nil drops it. The caller holds mu.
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

// KeepOwn stores a document that this node has signed, and only then lets it be served.
func (a *Archive) KeepOwn(signed []byte) (wire.Stamp, error) {
	d, err := wire.OpenDocument(signed)
	if err != nil {
		return wire.Stamp{}, err
	}
	key := documentKey{d.Kind, d.Domain}
	a.saving.Lock()
	defer a.saving.Unlock()
	if err := a.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		if d.Kind == wire.KindRoster { // it tells the members of a new key, a block or a copy of this node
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

// Save writes all that has been received since the last time, with one sync.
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

// Stamp returns that of a held document, or the zero Stamp.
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

// Digest is the same at two nodes that hold the same documents.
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
