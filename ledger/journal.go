package ledger

import (
	"time"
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
	// Leap is how far Time was ahead of the steady time. Record sets it, and stores
	// the steady time in place of Time, by which a release that knows no leaps reads the entry rightly.
	Leap time.Duration `cbor:"15,keyasint,omitempty"`
}

// guest returns the name of the other domain's user that an entry is about, or "".
func (e Entry) guest() string {
	if e.Guest {
		return e.User
	}
	return ""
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

// Seen reports whether an entry with this id has been recorded.
func (tx *Tx) Seen(id []byte) bool {
	_, ok := tx.ledger.seen.Read(tx, string(id))
	return ok
}

// Record appends an entry to the journal, adds its dealing to the windows that
// it counts for, and returns its place.
func (tx *Tx) Record(e Entry) uint64 { return tx.RecordWith(e, func(*Entry) {}) }

// RecordWith is Record for an entry that tells its own effect: complete sees the windows with the dealing in them.
func (tx *Tx) RecordWith(e Entry, complete func(*Entry)) uint64 {
	l := tx.ledger
	s := l.state.Read(tx)
	s.Last++
	e.Seq, e.Leap = s.Last, l.opts.Clock.LeapOf(e.Time)
	s.noteDate(e)
	l.state.table.stage(tx, "", &s) // the commit writes it
	for at, d := range l.effects(e) {
		w, _ := at.table.Read(tx, at.key)
		at.table.stage(tx, at.key, new(w.with(l.opts.Params, at, e, d))) // a checkpoint writes it
	}
	complete(&e)
	e.Time = e.steady()
	data, err := encoder.Marshal(&e)
	tx.fail(err)
	tx.entries = append(tx.entries, pendingEntry{e.Seq, e.Kind, data, e.subjects()})
	tx.size += len(data) + leastWrite // for its share of a page and of the index
	if e.Domain != "" && e.User != "" {
		tx.size += leastWrite
	}
	if len(e.ID) > 0 {
		l.seen.Put(tx, string(e.ID), e.Seq)
	}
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
