package standing

import (
	"cmp"
	"iter"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// MaxGuests bounds the guests of whom a record is kept. Past it, only a bad rating or a suspension starts a new one.
const MaxGuests = 1_000_000

// Guests keeps how other domains' users have behaved here, and how well each home's vouching has held.
// The table holds the first under ledger.GuestKey, and the second under the home's name.
type Guests struct{ cfg *Config }

// Record returns a guest's record, from memory.
func (gs *Guests) Record(home, user string) (g record.Guest) {
	g.Vouching, _ = gs.cfg.Ledger.Guests.Get(home)
	g.Conduct, _ = gs.cfg.Ledger.Guests.Get(ledger.GuestKey(home, user))
	return g
}

// All yields both kinds of record by their keys, from memory and in no order.
func (gs *Guests) All() iter.Seq2[string, trust.Conduct] { return gs.cfg.Ledger.Guests.All() }

func (gs *Guests) apply(g record.Guest, e record.Event) record.Guest {
	return record.Rules{Params: gs.cfg.Params()}.ApplyToGuest(g, e)
}

// Apply records an entry about a guest, which is this host's rating or an operator's action, and moves the guest's record by it.
func (gs *Guests) Apply(tx *ledger.Tx, e ledger.Entry) {
	table, key := gs.cfg.Ledger.Guests, ledger.GuestKey(e.Domain, e.User)
	var g record.Guest
	g.Vouching, _ = table.Read(tx, e.Domain)
	g.Conduct, _ = table.Read(tx, key)
	e.Leap = gs.cfg.Clock.LeapOf(e.Time)
	event := gs.cfg.eventOf(&e)
	var before ledger.Before
	if e.Dealing != nil && gs.cfg.needsCheckpoint(tx, ledger.Party{Kind: ledger.WordParty, Name: e.Domain}, g.Vouching.Since, &e) {
		before.Word, e.Before = &g.Vouching, &before
	}
	if e.Dealing != nil && gs.cfg.needsCheckpoint(tx, ledger.Party{Kind: ledger.GuestParty, Name: key}, g.Conduct.Since, &e) {
		before.Record, e.Before = &g.Conduct, &before
	}
	tx.Record(e)
	next, disappointed := gs.apply(g, event), event.Rating.Score < event.Vouched
	gs.store(tx, e.Domain, next.Vouching)
	if !g.Conduct.IsZero() || disappointed || table.Count(tx) < MaxGuests {
		gs.store(tx, key, next.Conduct)
	}
	if disappointed {
		tx.OnCommit(gs.cfg.Grants.Soon)
	}
}

// store writes a record, or deletes it if it is zero.
func (gs *Guests) store(tx *ledger.Tx, key string, c trust.Conduct) {
	if c.IsZero() {
		gs.cfg.Ledger.Guests.Delete(tx, key)
	} else {
		gs.cfg.Ledger.Guests.Put(tx, key, c)
	}
}

// reviewed returns either kind of record as a review at some time leaves it.
func (gs *Guests) reviewed(c trust.Conduct, now time.Time) trust.Conduct {
	return gs.apply(record.Guest{Conduct: c}, reviewAt(now)).Conduct
}

// reviewAll stores every record that a review changes.
func (gs *Guests) reviewAll() error {
	var keys []string
	now := gs.cfg.Clock.Steady()
	for key, c := range gs.cfg.Ledger.Guests.All() {
		if gs.reviewed(c, now).Since != c.Since {
			keys = append(keys, key)
		}
	}
	return cmp.Or(gs.cfg.Ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		c, _ := gs.cfg.Ledger.Guests.Read(tx, keys[i])
		gs.store(tx, keys[i], gs.reviewed(c, now))
		return nil
	})...)
}
