package node

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/wire"
)

type documentKey struct {
	kind   wire.Kind
	domain string
}

func (k documentKey) String() string { return string(k.kind) + "/" + k.domain }

type envelopeHash = [sha256.Size]byte

// archive holds the newest document of each kind and domain, this one's included.
type archive struct {
	*core
	members *Members
	saving  sync.Mutex // keeps an older document from being written after a newer
	// lastGossip is when gossip last brought something, in Unix nanoseconds.
	lastGossip    atomic.Int64
	rosterChanges atomic.Uint64

	mu      sync.RWMutex
	held    map[documentKey]*wire.Document
	unsaved map[documentKey][]byte // as signed; nil is to be deleted
	rates   map[string]*rate.Limiter
	// taken holds the hash of the envelope in which each held document came, so that a repeat costs no verifying.
	taken map[documentKey]envelopeHash
	known map[envelopeHash]bool // true until it has come by gossip
	sum   []byte                // the digest of held, or nil if that has changed
}

func newArchive(c *core) *archive {
	return &archive{
		core: c, held: map[documentKey]*wire.Document{}, unsaved: map[documentKey][]byte{}, rates: map[string]*rate.Limiter{},
		taken: map[documentKey]envelopeHash{}, known: map[envelopeHash]bool{},
	}
}

func (a *archive) load() error {
	var failed error
	err := a.ledger.Documents.Scan("", func(key string, signed []byte) bool {
		d, err := wire.OpenDocument(signed)
		if err != nil {
			failed = fmt.Errorf("the stored document %s: %w", key, err)
			return false
		}
		a.held[documentKey{d.Kind, d.Domain}] = &d
		return true
	})
	a.prune()
	return cmp.Or(err, failed)
}

// prune drops the documents whose key no longer holds their name.
func (a *archive) prune() {
	a.mu.Lock()
	defer a.mu.Unlock()
	book := a.book()
	for key, d := range a.held {
		if key.domain != a.cfg.Domain && !book.Binds(key.domain, d.Signer) {
			a.hold(key, nil, nil)
			delete(a.rates, key.domain)
		}
	}
}

// hold replaces a document, or with nil drops it. The caller holds mu.
func (a *archive) hold(key documentKey, d *wire.Document, signed []byte) {
	if delete(a.known, a.taken[key]); key.kind == wire.KindRoster {
		defer a.rosterChanges.Add(1)
	}
	if a.unsaved[key], a.sum = signed, nil; d == nil {
		delete(a.held, key)
		delete(a.taken, key)
		return
	}
	a.held[key], a.taken[key] = d, sha256.Sum256(signed)
	a.known[a.taken[key]] = key.domain != a.cfg.Domain
}

// keepOwn stores a document that this node has signed, and only then lets it be served.
func (a *archive) keepOwn(signed []byte) (wire.Stamp, error) {
	d, err := wire.OpenDocument(signed)
	if err != nil {
		return wire.Stamp{}, err
	}
	key := documentKey{d.Kind, d.Domain}
	a.saving.Lock()
	defer a.saving.Unlock()
	if err := a.ledger.Update(func(tx *ledger.Tx) error {
		a.ledger.Documents.Put(tx, key.String(), signed)
		return nil
	}); err != nil {
		return wire.Stamp{}, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if d.After(a.stampLocked(key)) {
		a.hold(key, &d, signed)
		delete(a.unsaved, key)
	}
	return d.Stamp, nil
}

// save writes all that has been received since the last time, with one sync.
func (a *archive) save() error {
	a.saving.Lock()
	defer a.saving.Unlock()
	var keys []documentKey
	var documents [][]byte
	a.mu.RLock()
	for key, signed := range a.unsaved {
		keys, documents = append(keys, key), append(documents, signed)
	}
	a.mu.RUnlock()
	errs := a.ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		if documents[i] == nil {
			a.ledger.Documents.Delete(tx, keys[i].String())
		} else {
			a.ledger.Documents.Put(tx, keys[i].String(), documents[i])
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

// document returns a held document, which must not be changed, or nil.
func (a *archive) document(kind wire.Kind, domain string) *wire.Document {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.held[documentKey{kind, domain}]
}

// signed returns a held document as it is sent, or nil.
func (a *archive) signed(kind wire.Kind, domain string) ([]byte, error) {
	key := documentKey{kind, domain}
	a.mu.RLock()
	signed, unsaved := a.unsaved[key]
	a.mu.RUnlock()
	if unsaved {
		return signed, nil
	}
	signed, _, err := a.ledger.Documents.Get(key.String())
	return signed, err
}

func (a *archive) stamp(kind wire.Kind, domain string) wire.Stamp {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.stampLocked(documentKey{kind, domain})
}

func (a *archive) stampLocked(key documentKey) wire.Stamp {
	if d := a.held[key]; d != nil {
		return d.Stamp
	}
	return wire.Stamp{}
}

// roster is a member.Rosters.
func (a *archive) roster(domain string) wire.Roster {
	if d := a.document(wire.KindRoster, domain); d != nil {
		return d.Roster
	}
	return wire.Roster{}
}

// digest is the same at two nodes that hold the same documents.
func (a *archive) digest() []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.sum == nil {
		var hashes [][]byte
		for _, d := range a.held {
			hashes = append(hashes, d.Hash[:])
		}
		slices.SortFunc(hashes, bytes.Compare)
		sum := sha256.Sum256(slices.Concat(hashes...))
		a.sum = sum[:]
	}
	return a.sum
}
