package node

import (
	"crypto/sha256"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/troth-node/troth/protocol/wire"
)

// How fast one domain may replace its documents. An honest one is slower, by mesh.coalesce.
const (
	documentsPerSecond = 4
	documentBurst      = 40
	// A document counts once more for each documentUnit bytes, so that one author cannot fill the links.
	documentUnit = 32 << 10
)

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
