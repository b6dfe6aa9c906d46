package node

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
	"github.com/troth-node/troth/protocol/wire"
)

// How fast one domain may replace its documents. An honest one is slower, by mesh.coalesce.
const (
	documentsPerSecond = 4
	documentBurst      = 40
	// A document counts once more for each documentUnit bytes, so that one author cannot fill the links.
	documentUnit = 32 << 10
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

// gossiped is receive for gossip, which goes on though a catch-up has brought the document first.
func (a *archive) gossiped(signed []byte) error {
	hash := sha256.Sum256(signed)
	a.mu.RLock()
	early := a.known[hash]
	a.mu.RUnlock()
	if !early {
		if err := a.take(signed, hash); err != nil {
			return err
		}
	}
	a.lastGossip.Store(time.Now().UnixNano())
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.known[hash] {
		a.known[hash] = false
	}
	return nil
}

// receive takes in a peer's document, or counts and returns the reason why not.
func (a *archive) receive(signed []byte) error { return a.take(signed, sha256.Sum256(signed)) }

func (a *archive) take(signed []byte, hash envelopeHash) error {
	a.mu.RLock()
	_, known := a.known[hash]
	a.mu.RUnlock()
	if known {
		a.refusals.count(wire.Replayed)
		return wire.Replayed
	}
	d, err := wire.OpenDocument(signed)
	if err == nil {
		if r := a.book().Record(d.Domain); slices.ContainsFunc(d.Roster.Successions, func(s wire.Succession) bool { return r.Knows(s.From) }) && !r.Knows(d.Signer) {
			a.report("a member's new key was not stored", a.members.succeed(d.Roster.Successions))
		}
		err = a.accept(d, signed)
	}
	if err != nil {
		a.refusals.count(wire.ReasonOf(err))
	}
	return err
}

func (a *archive) accept(d wire.Document, signed []byte) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	now, key := time.Now(), documentKey{d.Kind, d.Domain}
	if err := a.book().Hears(d.Domain, d.Signer); err != nil {
		return err
	}
	own := d.Domain == a.cfg.Domain
	// A restored node must jump past its own later document, whatever its date.
	if own && d.After(a.stampLocked(key)) {
		a.hold(key, &d, signed)
		a.publishDue.raise()
		return nil
	}
	if err := d.Supersedes(a.stampLocked(key), now, a.cfg.Trust.Window); err != nil {
		return err
	}
	// Only what would be taken is charged, so that no one can spend another's allowance by replaying.
	if a.rates[d.Domain] == nil {
		a.rates[d.Domain] = rate.NewLimiter(documentsPerSecond, documentBurst)
	}
	if !a.rates[d.Domain].AllowN(now, 1+len(signed)/documentUnit) {
		return wire.OverRate
	}
	a.hold(key, &d, signed)
	a.evidenceChanged()
	if d.Kind == wire.KindRoster {
		a.followDue.raise()
	}
	return nil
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
