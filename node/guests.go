package node

import (
	"cmp"
	"fmt"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/trust"
)

// maxGuests bounds the guests of whom a record is kept. Past it, only a bad rating starts one.
const maxGuests = 1_000_000

func guestKey(g *ledger.Grant) string { return g.Home + "/" + g.User }

// visit returns what this host knows of a grant's guest, from memory.
func (dc decider) visit(g *ledger.Grant, now time.Time) trust.Visit {
	v := trust.Visit{Home: dc.trust.in(g.Home, now), Vouched: g.Vouched}
	v.Word, _ = dc.ledger.Guests.Get(g.Home)
	v.Record, _ = dc.ledger.Guests.Get(guestKey(g))
	return v
}

// guestFigures words how a guest's trust comes about.
func (dc decider) guestFigures(g *ledger.Grant, now time.Time) string {
	v := dc.visit(g, now)
	text := fmt.Sprintf("%s vouched for %.3f and is trusted at %.3f", g.Home, g.Vouched, v.Home.Trust)
	_, vouching, record := v.Trust(dc.params(), now)
	for _, e := range []trust.Effect{vouching, record} {
		if e.From != e.To {
			text += fmt.Sprintf("; the guard %s makes that %.3f", e.Guard, e.To)
		}
	}
	return text
}

// rateGuest records an entry that holds this host's rating of a guest.
func (a *accounts) rateGuest(tx *ledger.Tx, e ledger.Entry, g *ledger.Grant) {
	v := trust.Visit{Vouched: g.Vouched}
	var known bool
	v.Word, _ = a.ledger.Guests.Read(tx, g.Home)
	v.Record, known = a.ledger.Guests.Read(tx, guestKey(g))
	word, record := v.Rate(a.params(), a.ratingIn(e).Dealing, e.Time)
	if a.ledger.Guests.Put(tx, g.Home, word); known || e.Dealing.Score < g.Vouched || a.ledger.Guests.Count(tx) < maxGuests {
		a.ledger.Guests.Put(tx, guestKey(g), record)
	}
	tx.Record(e)
	if e.Dealing.Score < g.Vouched {
		tx.OnCommit(a.live.doubt)
	}
}

// forgetGuests drops the records of guests who have been away for a window and have nothing left against them.
func (a *accounts) forgetGuests() error {
	var keys []string
	p, now := a.params(), time.Now()
	for key, record := range a.ledger.Guests.All() {
		if record.Spent(p, now) {
			keys = append(keys, key)
		}
	}
	return cmp.Or(a.ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		if record, ok := a.ledger.Guests.Read(tx, keys[i]); ok && record.Spent(p, now) {
			a.ledger.Guests.Delete(tx, keys[i])
		}
		return nil
	})...)
}
