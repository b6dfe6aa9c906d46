package ledger

import (
	"cmp"
	"iter"
	"strings"

	"github.com/dgraph-io/badger/v4"
)

// Amendment corrects an entry of the journal, which itself never changes. The parties
// to an amended entry are stale until their records have been worked out again.
type Amendment struct {
	// At is the place of the last entry when it was made. No Before up to there knows of it.
	At uint64 `cbor:"1,keyasint"`
	// Retracted takes the entry's dealing out of every window and record.
	Retracted bool `cbor:"2,keyasint,omitempty"`
	// Sender and Reset replace the entry's Sender.Trust and Reset with what they would have been without retracted ratings.
	Sender *float64 `cbor:"3,keyasint,omitempty"`
	Reset  *bool    `cbor:"4,keyasint,omitempty"`
}

// Apply returns an entry as amended. The zero Amendment changes nothing.
func (a Amendment) Apply(e Entry) Entry {
	e.Amended, e.Retracted = max(e.Amended, a.At), e.Retracted || a.Retracted
	if a.Reset != nil {
		e.Reset = *a.Reset
	}
	if a.Sender != nil {
		e.Dealing = new(*e.Dealing)
		e.Dealing.Sender = new(*e.Dealing.Sender)
		e.Dealing.Sender.Trust = *a.Sender
	}
	return e
}

// Amend adds to the amendment of the entry at a place. It reports false, and does nothing, if that is retracted already.
func (tx *Tx) Amend(seq uint64, a Amendment) bool {
	l := tx.ledger
	old, _ := l.amendments.Read(tx, seqKey(seq))
	if old.Retracted {
		return false
	}
	a.At = l.state.Read(tx).Last
	l.amendments.Put(tx, seqKey(seq), a)
	tx.NeedFormat(RetractionFormat)
	return true
}

func (l *Ledger) amendmentsAfter(txn *badger.Txn, seq uint64) (map[uint64]Amendment, error) {
	found := map[uint64]Amendment{}
	return found, l.amendments.scan(txn, "", seqKey(seq+1), func(key string, a Amendment) bool {
		found[seqOf([]byte(key))] = a
		return true
	})
}

// amend applies the committed amendments to some entries.
func (l *Ledger) amend(entries []Entry) error {
	if l.state.Get().Format < RetractionFormat {
		return nil
	}
	return l.db.View(func(txn *badger.Txn) error {
		for i, e := range entries {
			a, _, err := get[Amendment](txn, l.amendments.prefix+seqKey(e.Seq))
			if err != nil {
				return err
			}
			entries[i] = a.Apply(e)
		}
		return nil
	})
}

// PartyKind says which record of a party is meant.
type PartyKind string

// The kinds of party. A guest is named as by GuestKey. Only the release 13e8461 keeps a record for a WordParty.
const (
	PartnerParty PartyKind = "domain"
	UserParty    PartyKind = "user"
	ServiceParty PartyKind = "service"
	GuestParty   PartyKind = "guest"
	WordParty    PartyKind = "word"
)

// Party is one whose record follows from ratings.
type Party struct {
	Kind PartyKind
	Name string
}

func (p Party) key() string { return string(p.Kind) + "/" + p.Name }

func partyOf(key string) Party {
	kind, name, _ := strings.Cut(key, "/")
	return Party{Kind: PartyKind(kind), Name: name}
}

// GuestKey returns the key of another domain's user in the tables.
func GuestKey(home, user string) string { return home + "/" + user }

// Parties yields those whose records an entry moves, or can move.
func (e Entry) Parties() iter.Seq[Party] {
	return func(yield func(Party) bool) {
		counts, changed := e.counts(), e.changesUser()
		guest := e.Guest && (changed || counts&ForPartner != 0)
		_ = (!e.movesLink() || yield(Party{PartnerParty, e.Domain})) &&
			(counts&ForUser == 0 && (!changed || e.Guest) || yield(Party{UserParty, e.User})) &&
			(counts&ForService == 0 || yield(Party{ServiceParty, e.Service})) &&
			(!guest || yield(Party{GuestParty, GuestKey(e.Domain, e.User)}))
	}
}

// MarkStale says that the records of an entry's parties no longer follow from the journal, from that entry on.
func (tx *Tx) MarkStale(e Entry) {
	for p := range e.Parties() {
		if from, stale := tx.ledger.stale.Read(tx, p.key()); !stale || e.Seq < from {
			tx.ledger.stale.Put(tx, p.key(), e.Seq)
		}
	}
}

// ClearStale undoes MarkStale for a party.
func (tx *Tx) ClearStale(p Party) { tx.ledger.stale.Delete(tx, p.key()) }

// IsStale reports whether a party is stale, as a change sees it.
func (tx *Tx) IsStale(p Party) bool {
	_, stale := tx.ledger.stale.Read(tx, p.key())
	return stale
}

// Stale returns the stale parties, each with the place of its first entry that has been amended since.
func (l *Ledger) Stale() map[Party]uint64 {
	stale := map[Party]uint64{}
	for key, from := range l.stale.All() {
		stale[partyOf(key)] = from
	}
	return stale
}

// AmendedBeforeLog returns the latest At of the amendments of a party's entries that have been pruned, or 0.
func (l *Ledger) AmendedBeforeLog(p Party) uint64 {
	at, _ := l.amendedBefore.Get(p.key())
	return at
}

// pruneAmendment drops that of an entry which leaves the journal. Its At is kept, since some Before that stays may not know of it.
func (l *Ledger) pruneAmendment(tx *Tx, e Entry, a Amendment) {
	l.amendments.Delete(tx, seqKey(e.Seq))
	for p := range e.Parties() {
		if at, _ := l.amendedBefore.Read(tx, p.key()); a.At > at {
			l.amendedBefore.Put(tx, p.key(), a.At)
		}
	}
}

// pruneAmendedBefore forgets each At that the journal has left behind too.
func (l *Ledger) pruneAmendedBefore() error {
	var keys []string
	for key, at := range l.amendedBefore.All() {
		if at <= l.state.Get().Pruned {
			keys = append(keys, key)
		}
	}
	return cmp.Or(l.UpdateEach(len(keys), func(i int, tx *Tx) error {
		l.amendedBefore.Delete(tx, keys[i])
		return nil
	})...)
}
