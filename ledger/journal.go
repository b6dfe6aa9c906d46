package ledger

import (
	"math"
	"sync"
	"time"

	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/record"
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
	// KindRetraction retracts the rating whose place is in the entry's Retracts.
	KindRetraction Kind = "retraction"
	// KindRenewal prolongs a grant.
	KindRenewal Kind = "renewal"
	// KindWaste records that a user was warned, restricted or released because of idle jobs. The entry's
	// Action says which.
	KindWaste Kind = "waste"
)

// Kinds returns every kind of entry.
func Kinds() []Kind {
	return []Kind{KindGrant, KindRenewal, KindRefusal, KindEnded, KindRating, KindRetraction, KindRole, KindWaste, KindAlert, KindAdmin}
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
	// Leap is how far Time was ahead of the steady time, because of a clock jump. Record sets it. The stored
	// entry has the steady time in place of Time, so that a release which does not know Leap still reads it
	// correctly.
	Leap time.Duration `cbor:"15,keyasint,omitempty"`
	// Actor is set by Record, from Tx.Act.
	Actor    Actor  `cbor:"16,keyasint,omitzero"`
	Retracts uint64 `cbor:"17,keyasint,omitempty"`
	// Before is set on an occasional rating. It holds the rated party's records from just before the rating,
	// so that a retraction can recompute them from this point.
	Before *Before `cbor:"18,keyasint,omitempty"`
	// Action says what an operator has done to the User. Code goes by Kind and Action; Reason is only for people.
	Action record.Action `cbor:"19,keyasint,omitempty"`

	// Retracted and Amended are read from the entry's Amendment: Amended is its At, or 0.
	Retracted bool   `cbor:"-"`
	Amended   uint64 `cbor:"-"`
}

// Actor is whoever caused an entry. The zero Actor is the node itself.
type Actor struct {
	_ struct{} `cbor:",toarray"`
	// Kind is that of a token, or "domain" or "signal". Name is the token's label, or the domain's or the signal's name.
	Kind, Name string
}

// DomainActor returns another domain as an actor.
func DomainActor(domain string) Actor { return Actor{Kind: "domain", Name: domain} }

// Before holds the records of the rated party as they were before a rating.
type Before struct {
	Account *rbac.Account  `cbor:"1,keyasint,omitempty"`
	Reviews *trust.Reviews `cbor:"2,keyasint,omitempty"`
	Word    *trust.Conduct `cbor:"3,keyasint,omitempty"`
	Record  *trust.Conduct `cbor:"4,keyasint,omitempty"`
}

// ByUser reports whether the entry is a user's rating of a service, as opposed to a service's rating of a
// user or a rating from a file.
func (e Entry) ByUser() bool {
	return e.Dealing != nil && (e.Dealing.Counts&ForService != 0 || e.Dealing.Counts&ForPartner != 0 && e.Grant != "" && !e.Guest)
}

// Received reports whether a rating was given at another domain.
func (e Entry) Received() bool {
	return e.Dealing != nil && e.Domain != "" && e.Dealing.Counts&ForPartner == 0
}

// Host returns the domain of an entry's service, or "" if that is this one.
func (e Entry) Host() string {
	if e.Guest {
		return ""
	}
	return e.Domain
}

// changesUser reports whether an entry is an operator's action on a user or a guest.
func (e Entry) changesUser() bool { return e.Kind == KindAdmin && e.User != "" }

// Steady returns the steady time at which an entry was made.
func (e Entry) Steady() time.Time { return e.Time.Add(-e.Leap) }

// Dealing is a rating as the journal holds it. The windows can be rebuilt from these.
type Dealing struct {
	Time   time.Time `cbor:"2,keyasint"`
	Score  float64   `cbor:"3,keyasint"`
	Weight float64   `cbor:"4,keyasint"`
	Counts Counts    `cbor:"5,keyasint"`
	// Sender is no longer written or used.
	Sender *Sender `cbor:"6,keyasint,omitempty"`
	// Vouched is set for the rating of a guest. It is the trust that the guest's home had stated.
	Vouched *float64 `cbor:"7,keyasint,omitempty"`
	// Holdings is set for a job that was judged by the older rule for waste.
	Holdings *trust.Holdings `cbor:"8,keyasint,omitempty"`
	// Side is set for a rating from a file that says whether the other domain was the host or the home. For
	// the rating of a grant, the entry's Guest tells the side.
	Side trust.Side `cbor:"9,keyasint,omitempty"`
	// Further is set for a rating that a budget or an incident has given.
	Further Further `cbor:"10,keyasint,omitzero"`
	// Job is set for a job that has run here.
	Job *trust.JobUse `cbor:"11,keyasint,omitempty"`
}

// Unsent is the Number of a further rating that was not sent between domains as a further rating.
const Unsent = math.MaxUint32

// Further describes a further rating. A service may rate each grant once, and any additional rating that
// the host gives for the grant, because of a budget or an incident, is a further rating.
type Further struct {
	// Number counts, from 1, the grant's further ratings that the host has sent to the home. It is Unsent for
	// any other further rating, and is never 0.
	Number uint32 `cbor:"1,keyasint"`
	// Metered says that a budget of this domain has given the rating.
	Metered bool `cbor:"2,keyasint,omitempty"`
	// AsOwn is set if the rating was sent as the service's own rating, because the guest's home runs a release
	// without further ratings.
	AsOwn bool `cbor:"3,keyasint,omitempty"`
	// Repeat says that the rating only repeats an earlier one, and has next to no weight.
	Repeat bool `cbor:"4,keyasint,omitempty"`
}

// Plain returns the dealing as the equations take it.
func (d *Dealing) Plain() trust.Dealing {
	return trust.Dealing{Time: d.Time, Score: d.Score, Weight: d.Weight}
}

// Sender is the trust in a rater's domain at the time that its rating arrived. Only an older release stored
// it.
type Sender struct {
	Trust      float64  `cbor:"1,keyasint"`
	Reputation *float64 `cbor:"2,keyasint,omitempty"`
	// Threshold is the H that applied, or 0 if the trust was pinned or held down.
	Threshold int `cbor:"3,keyasint,omitempty"`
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

// NextSeq returns the place that the next entry will have.
func (tx *Tx) NextSeq() uint64 { return tx.ledger.state.Read(tx).Last + 1 }

// Record appends an entry to the journal, adds its dealing to the windows that
// it counts for, and returns its place.
func (tx *Tx) Record(e Entry) uint64 { return tx.RecordWith(e, func(*Entry) {}) }

// scratchEntries keep each entry from being moved to the heap.
var scratchEntries = sync.Pool{New: func() any { return new(Entry) }}

// RecordWith is like Record, for an entry that reports its own effect, such as the user's new trust. It
// calls complete to fill in the entry after the dealing has been added to the windows.
func (tx *Tx) RecordWith(e Entry, complete func(*Entry)) uint64 {
	l := tx.ledger
	s := l.state.Read(tx)
	s.Last++
	e.Seq, e.Leap, e.Actor = s.Last, l.opts.Clock.LeapOf(e.Time), tx.actor
	s.noteDate(e)
	l.stageState(tx, s)
	for at := range l.effects(&e) {
		w, _ := at.table.Read(tx, at.key)
		at.table.stage(tx, at.key, w.with(l.opts.Params, at, &e)) // a checkpoint writes it
	}
	scratch := scratchEntries.Get().(*Entry)
	defer scratchEntries.Put(scratch)
	*scratch = e
	complete(scratch)
	scratch.Time = scratch.Steady()
	e = *scratch
	encoded := &tx.group.encoded
	from := encoded.Len()
	tx.fail(encoder.MarshalToBuffer(scratch, encoded))
	data := encoded.Bytes()[from:]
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
