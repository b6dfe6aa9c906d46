package ledger

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/troth-node/troth/protocol/trust"
)

// Kind says what an entry of the journal records.
type Kind string

// The kinds of entry.
const (
	KindRating  Kind = "rating"
	KindAdmin   Kind = "admin"
	KindGrant   Kind = "grant"
	KindRefusal Kind = "refusal"
	KindEnded   Kind = "ended"
	KindRole    Kind = "role"
	KindAlert   Kind = "alert"
)

// Kinds returns every kind of entry.
func Kinds() []Kind {
	return []Kind{KindGrant, KindRefusal, KindEnded, KindRating, KindRole, KindAlert, KindAdmin}
}

// Entry is one line of the journal.
type Entry struct {
	Seq     uint64    `cbor:"-"`
	Time    time.Time `cbor:"1,keyasint"`
	Kind    Kind      `cbor:"2,keyasint"`
	Reason  string    `cbor:"3,keyasint,omitempty"`
	Domain  string    `cbor:"4,keyasint,omitempty"` // the other domain, if one took part
	Dealing *Dealing  `cbor:"5,keyasint,omitempty"`
	// ID, if set, makes Tx.Seen true for as long as the entry is kept.
	ID      []byte `cbor:"6,keyasint,omitempty"`
	User    string `cbor:"7,keyasint,omitempty"`
	Guest   bool   `cbor:"8,keyasint,omitempty"` // User is one of Domain's
	Service string `cbor:"9,keyasint,omitempty"`
	Grant   string `cbor:"10,keyasint,omitempty"`
	// Role and Trust are the user's, after the entry.
	Role  string   `cbor:"11,keyasint,omitempty"`
	Trust *float64 `cbor:"12,keyasint,omitempty"`
	// Reset empties the user's window.
	Reset bool `cbor:"13,keyasint,omitempty"`
	// Shadow marks what trust would have changed, had it been enforced.
	Shadow bool `cbor:"14,keyasint,omitempty"`
}

// Dealing is a rating as the journal holds it. The windows can be rebuilt from these.
type Dealing struct {
	Time   time.Time `cbor:"2,keyasint"`
	Score  float64   `cbor:"3,keyasint"`
	Weight float64   `cbor:"4,keyasint"`
	Counts Counts    `cbor:"5,keyasint"`
}

// Counts is the set of windows that a dealing enters.
type Counts uint8

// The windows of the entry's Domain (eq. 3), User (eq. 1) and Service (eq. 2).
const (
	ForPartner Counts = 1 << iota
	ForUser
	ForService
)

func seqKey(seq uint64) string { return string(binary.BigEndian.AppendUint64(nil, seq)) }

func seqOf(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }

// indexPrefix is where the places of the entries about one domain or user are listed.
func indexPrefix(what, name string) string {
	sum := sha256.Sum256([]byte(what + name))
	return string(sum[:8])
}

func (e Entry) indexKeys() []string {
	var keys []string
	if e.Domain != "" {
		keys = append(keys, indexPrefix("d", e.Domain)+seqKey(e.Seq))
	}
	if e.User != "" {
		keys = append(keys, indexPrefix("u", e.User)+seqKey(e.Seq))
	}
	return keys
}

// Seen reports whether an entry with this id has been recorded.
func (tx *Tx) Seen(id []byte) bool {
	_, ok := tx.ledger.seen.Read(tx, string(id))
	return ok
}

// Entry returns the entry that was recorded with this id.
func (tx *Tx) Entry(id []byte) (e Entry, ok bool) {
	seq, ok := tx.ledger.seen.Read(tx, string(id))
	if !ok {
		return e, false
	}
	return tx.ledger.journal.Read(tx, seqKey(seq))
}

// Record appends an entry to the journal, adds its dealing to the windows that
// it counts for, and returns its place.
func (tx *Tx) Record(e Entry) uint64 {
	l := tx.ledger
	s := l.state.Read(tx)
	s.Last++
	l.state.table.stage(tx, "", &s) // the commit writes it
	e.Seq = s.Last
	l.journal.Put(tx, seqKey(e.Seq), e)
	for _, key := range e.indexKeys() {
		l.index.Put(tx, key, true)
	}
	if len(e.ID) > 0 {
		l.seen.Put(tx, string(e.ID), e.Seq)
	}
	l.effects(e, l.opts.Params.Epoch(e.Time), func(at windowKey, change func(trust.Window) trust.Window) {
		w, _ := at.table.Read(tx, at.key)
		at.table.Put(tx, at.key, change(w))
	})
	tx.OnCommit(func() { l.recorded[e.Kind].Add(1) })
	return e.Seq
}

// Recorded counts the entries of each kind since the ledger was opened.
func (l *Ledger) Recorded() map[string]uint64 {
	counts := map[string]uint64{}
	for kind, n := range l.recorded {
		counts[string(kind)] = n.Load()
	}
	return counts
}

// checkJournal finds entries lost from the middle, as when Badger has dropped a file.
func (l *Ledger) checkJournal(s state) error {
	next := s.Pruned + 1
	err := l.db.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte(l.journal.prefix)})
		defer it.Close()
		for it.Rewind(); it.Valid() && seqOf(it.Item().Key()) == next; it.Next() {
			next++
		}
		return nil
	})
	if err == nil && next != s.Last+1 {
		return damaged("the journal should run from entry %d to %d, and breaks off before %d", s.Pruned+1, s.Last, next)
	}
	return err
}
