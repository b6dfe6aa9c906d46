package archive

import (
	"crypto/sha256"
	"slices"

	"golang.org/x/time/rate"

	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/wire"
)

// These limits say how fast one domain may replace its documents. An honest node stays below them, because
// mesh.coalesce spaces out what it publishes.
const (
	documentsPerSecond = 4
	documentBurst      = 40
	// A document counts once more for each documentUnit bytes, so that one author cannot fill the links.
	documentUnit = 32 << 10
)

// Gossiped is Receive for a document that arrived by gossip. It also accepts, once, a document that catch-up
// has already fetched, so that the node still forwards it to its other peers.
func (a *Archive) Gossiped(signed []byte) error {
	hash := sha256.Sum256(signed)
	a.mu.RLock()
	early := a.awaitsGossip[hash]
	a.mu.RUnlock()
	if !early {
		if err := a.take(signed, hash); err != nil {
			return err
		}
	}
	a.LastGossip.Mark(0)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.awaitsGossip[hash] {
		a.awaitsGossip[hash] = false
	}
	return nil
}

// Receive accepts a peer's signed document. If the document is refused, Receive counts the reason and returns
// it.
func (a *Archive) Receive(signed []byte) error { return a.take(signed, sha256.Sum256(signed)) }

func (a *Archive) take(signed []byte, hash envelopeHash) error {
	a.mu.RLock()
	_, known := a.awaitsGossip[hash]
	a.mu.RUnlock()
	if known {
		a.Refusals.Count(wire.Replayed)
		return wire.Replayed
	}
	d, err := wire.OpenDocument(signed)
	if err == nil {
		r := a.cfg.Book().Record(d.Domain)
		if !r.Knows(d.Signer) && slices.ContainsFunc(d.Roster.Successions, func(s wire.Succession) bool { return r.Knows(s.From) }) {
			a.cfg.KeyChanged(d.Roster.Successions)
		}
		err = a.accept(d, signed, hash)
	}
	if err != nil {
		a.Refusals.Count(wire.ReasonOf(err))
	}
	return err
}

func (a *Archive) accept(d wire.Document, signed []byte, hash envelopeHash) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if err := a.cfg.Book().Hears(d.Domain, d.Signer); err != nil {
		return err
	}
	// A node that was restored from a backup can meet a later document of its own. It accepts that document
	// whatever its date, so that the next one it signs has a higher sequence number.
	key := documentKey{d.Kind, d.Domain}
	if d.Domain != a.cfg.Domain || !d.After(a.stampLocked(key)) {
		if err := d.Supersedes(a.stampLocked(key), a.cfg.Clock.Now(), a.cfg.Window); err != nil {
			return err
		}
		// Only a document that would be accepted counts against the rate limit. Otherwise anyone could use up
		// a domain's limit by replaying its old documents.
		if !a.charge(d.Domain, len(signed)) {
			return wire.OverRate
		}
	}
	a.hold(key, &d, signed, hash)
	a.cfg.Taken(&d)
	return nil
}

// charge counts a document against its author's rate limit, and reports whether it is within the limit. The
// caller holds mu.
func (a *Archive) charge(domain string, size int) bool {
	if a.rates[domain] == nil {
		a.rates[domain] = rate.NewLimiter(documentsPerSecond, documentBurst)
	}
	return a.rates[domain].AllowN(pace.Now(), 1+size/documentUnit)
}
