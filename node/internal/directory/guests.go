package directory

import (
	"cmp"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/trust"
)

// maxGuests bounds the guests of whom a record is kept. Past it, only a bad rating starts one.
const maxGuests = 1_000_000

// Guests keeps how other domains' users have behaved here, and how each home's word has held.
type Guests struct {
	ledger *ledger.Ledger
	clock  *clock.Clock
	params func() trust.Params
	grants GrantReviews
}

func guestKey(home, user string) string { return home + "/" + user }

// Records returns, from memory, how a home's word has held and how one of its users has behaved. Either may be zero.
func (gs *Guests) Records(home, user string) (word, record trust.Conduct) {
	word, _ = gs.ledger.Guests.Get(home)
	record, _ = gs.ledger.Guests.Get(guestKey(home, user))
	return word, record
}

// RateGuest records an entry that holds this host's rating of a guest, for whom the home had vouched with a trust.
func (gs *Guests) RateGuest(tx *ledger.Tx, e ledger.Entry, vouched float64) {
	table, key := gs.ledger.Guests, guestKey(e.Domain, e.User)
	word, _ := table.Read(tx, e.Domain)
	record, known := table.Read(tx, key)
	word, record = trust.Visit{Vouched: vouched, Word: word, Record: record}.Rate(gs.params(), dealingIn(e), gs.clock.Steady())
	disappointed := e.Dealing.Score < vouched
	table.Put(tx, e.Domain, word)
	if known || disappointed || table.Count(tx) < maxGuests {
		table.Put(tx, key, record)
	}
	tx.Record(e)
	if disappointed {
		tx.OnCommit(gs.grants.Soon)
	}
}

// reviewAll drops the records of guests who have been away for a window and have nothing left
// against them. It stores those that were dated in the future with their new date, from which they age.
func (gs *Guests) reviewAll() error {
	params, now := gs.params(), gs.clock.Steady()
	redated := func(record trust.Conduct) (trust.Conduct, bool) {
		next, _ := record.At(params, now)
		return next, next.Since < record.Since
	}
	var keys []string
	for key, record := range gs.ledger.Guests.All() {
		if _, was := redated(record); was || record.Spent(params, now) {
			keys = append(keys, key)
		}
	}
	return cmp.Or(gs.ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		record, ok := gs.ledger.Guests.Read(tx, keys[i])
		if next, was := redated(record); was {
			gs.ledger.Guests.Put(tx, keys[i], next)
		} else if ok && record.Spent(params, now) {
			gs.ledger.Guests.Delete(tx, keys[i])
		}
		return nil
	})...)
}
