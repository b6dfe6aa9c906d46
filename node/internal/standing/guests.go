package standing

import (
	"cmp"
	"iter"
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/share"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// MaxGuests limits the number of guests for whom a record is kept. Package share divides that capacity among the home
// domains. Once a home has used its share, only a bad rating or a suspension starts a new record.
const MaxGuests = 1_000_000

// Guests keeps how other domains' users have behaved here.
type Guests struct{ cfg *Config }

// Record returns a guest's record, from memory. It is zero if none is kept.
func (gs *Guests) Record(home, user string) trust.Conduct {
	c, _ := gs.cfg.Ledger.Guests.Get(ledger.GuestKey(home, user))
	return c
}

// All yields the records by their ledger.GuestKey, from memory and in no order.
func (gs *Guests) All() iter.Seq2[string, trust.Conduct] { return gs.cfg.Ledger.Guests.All() }

func (gs *Guests) apply(c trust.Conduct, e record.Event) trust.Conduct {
	return record.Rules{Params: gs.cfg.Params(), Policy: gs.cfg.Rulebook.Rules().Policy}.ApplyToGuest(c, e)
}

// Apply records an entry about a guest, which is this host's rating or an operator's action, and moves the guest's record by it.
func (gs *Guests) Apply(tx *ledger.Tx, e ledger.Entry) {
	table, key := gs.cfg.Ledger.Guests, ledger.GuestKey(e.Domain, e.User)
	c, known := table.Read(tx, key)
	e.Leap = gs.cfg.Clock.LeapOf(e.Time)
	if e.Dealing != nil && gs.cfg.needsCheckpoint(tx, ledger.Party{Kind: ledger.GuestParty, Name: key}, c.Since, &e) {
		e.Before = &ledger.Before{Record: &c}
	}
	tx.Record(e)
	disappointed := e.Dealing != nil && e.Dealing.Score < *e.Dealing.Vouched
	if known || disappointed || share.Allows(table.CountOfHome(tx, e.Domain), table.Count(tx), MaxGuests) {
		next := gs.apply(c, eventOf(&e))
		gs.store(tx, key, next)
		disappointed = disappointed || next.Restricted()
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
		noteIdleFormat(tx, c)
	}
}

// ForgetUnremarkable drops the records of the guests whose homes are gone, unless a guest is established or has offended.
// Those two are kept in case the home comes back.
func (gs *Guests) ForgetUnremarkable(gone func(home string) bool) error {
	table, params, now := gs.cfg.Ledger.Guests, gs.cfg.Params(), gs.cfg.Clock.Steady()
	unremarkable := func(c trust.Conduct) bool {
		return !c.Blemished() && !(trust.Visit{Record: c}).Established(params, now)
	}
	var keys []string
	for key, c := range table.All() {
		if home, _, _ := strings.Cut(key, "/"); gone(home) && unremarkable(c) {
			keys = append(keys, key)
		}
	}
	return cmp.Or(gs.cfg.Ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		if c, _ := table.Read(tx, keys[i]); unremarkable(c) {
			table.Delete(tx, keys[i])
		}
		return nil
	})...)
}

// reviewAll stores every record that a review changes.
func (gs *Guests) reviewAll() error {
	var keys []string
	review := reviewAt(gs.cfg.Clock.Steady())
	for key, c := range gs.cfg.Ledger.Guests.All() {
		if next := gs.apply(c, review); next.Since != c.Since || !next.IdlesAlike(c) {
			keys = append(keys, key)
		}
	}
	return cmp.Or(gs.cfg.Ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		c, _ := gs.cfg.Ledger.Guests.Read(tx, keys[i])
		gs.store(tx, keys[i], gs.apply(c, review))
		return nil
	})...)
}
