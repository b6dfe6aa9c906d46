package ledger

import (
	"cmp"
	"iter"
	"strings"

	"github.com/dgraph-io/badger/v4"
)

// Amendment corrects an entry of the journal without rewriting it. The parties to an amended entry are
// marked stale until their records have been recomputed.
type Amendment struct {
	// At is the place of the journal's last entry when the amendment was made. The Before of any entry up to
	// that place does not reflect the amendment.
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

// Amend stores an amendment of the entry at the place seq. If the entry is already retracted, it does
// nothing and returns false.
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

// The kinds of party. A guest's name is its GuestKey. WordParty appears only in ledgers that an older
// release wrote.
const (
	PartnerParty PartyKind = "domain"
	UserParty    PartyKind = "user"
	ServiceParty PartyKind = "service"
	GuestParty   PartyKind = "guest"
	WordParty    PartyKind = "word"
)

// Party is a domain, user, service or guest whose record is computed from ratings.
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

// Parties yields the parties whose records the entry changes, or could change.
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

// MarkStale notes that the records of an entry's parties must be recomputed from that entry on.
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

// pruneAmendment deletes the amendment of an entry that is being pruned. Its At is kept for each party,
// because the Before of a remaining entry may not reflect the amendment.
func (l *Ledger) pruneAmendment(tx *Tx, e Entry, a Amendment) {
	l.amendments.Delete(tx, seqKey(e.Seq))
	for p := range e.Parties() {
		if at, _ := l.amendedBefore.Read(tx, p.key()); a.At > at {
			l.amendedBefore.Put(tx, p.key(), a.At)
		}
	}
}

// pruneAmendedBefore deletes each At that pruneAmendment kept, once the journal has been pruned past it.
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
