package directory

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// maxGuests bounds the guests of whom a record is kept. Past it, only a bad rating or a suspension starts one.
const maxGuests = 1_000_000

// Guests keeps other domains' users, how they have behaved here, and how each home's word has held.
type Guests struct {
	ledger *ledger.Ledger
	clock  *clock.Clock
	params func() trust.Params
	book   func() *member.Book
	grants GrantReviews
}

// Records returns, from memory, how a home's word has held and how one of its users has behaved. Either may be zero.
func (gs *Guests) Records(home, user string) (word, record trust.Conduct) {
	word, _ = gs.ledger.Guests.Get(home)
	record, _ = gs.ledger.Guests.Get(ledger.GuestKey(home, user))
	return word, record
}

// Visitor returns, from memory, what else is known of a guest, and whether anything at all is.
func (gs *Guests) Visitor(home, user string) (ledger.Visitor, bool) {
	v, known := gs.ledger.Visitors.Get(ledger.GuestKey(home, user))
	if !known {
		_, known = gs.ledger.Guests.Get(ledger.GuestKey(home, user))
	}
	return v, known
}

// Names returns the name of every guest that is known, in no order.
func (gs *Guests) Names() (names []string) {
	add := func(key string) {
		if home, user, isGuest := strings.Cut(key, "/"); isGuest {
			names = append(names, wire.GuestName(home, user))
		}
	}
	for key := range gs.ledger.Visitors.All() {
		add(key)
	}
	for key := range gs.ledger.Guests.All() {
		if _, added := gs.ledger.Visitors.Get(key); !added {
			add(key)
		}
	}
	return names
}

// NoteVisit is part of a guest's grant. It writes only if there is news.
func (gs *Guests) NoteVisit(tx *ledger.Tx, g *ledger.Grant) {
	table, key, now := gs.ledger.Visitors, ledger.GuestKey(g.Home, g.User), gs.clock.Steady()
	v, known := table.Read(tx, key)
	if news := now.Sub(v.Seen).Abs() > min(gs.params().Step(), time.Hour) || math.Abs(v.Vouched-g.Vouched) > 0.001; news && (known || table.Count(tx) < maxGuests) {
		v.Seen, v.Vouched = now, g.Vouched
		table.Put(tx, key, v)
	}
}

// RateGuest records an entry that holds this host's rating of a guest, for whom the home had vouched with a trust.
func (gs *Guests) RateGuest(tx *ledger.Tx, e ledger.Entry, vouched float64) {
	table, key, params, now := gs.ledger.Guests, ledger.GuestKey(e.Domain, e.User), gs.params(), gs.clock.Steady()
	word, _ := table.Read(tx, e.Domain)
	record, known := table.Read(tx, key)
	var before ledger.Before
	if needsBefore(tx, params, ledger.Party{Kind: ledger.WordParty, Name: e.Domain}, word.Since, now) {
		before.Word, e.Before = new(word), &before
	}
	if needsBefore(tx, params, ledger.Party{Kind: ledger.GuestParty, Name: key}, record.Since, now) {
		before.Record, e.Before = new(record), &before
	}
	e.Dealing.Vouched = &vouched
	word, record = trust.Visit{Vouched: vouched, Word: word, Record: record, Holdings: holdingsIn(e)}.Rate(params, dealingIn(e), now)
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

// NoGuest returns the error for a guest of whom nothing is known.
func NoGuest(name string) error {
	return contract.NotFound.Errorf(`there is no guest %.200q; "troth guest list" shows those that are known`, name)
}

// Change suspends, resumes or resets a guest, and ends the grants that then no longer hold. A member's user can be suspended before its first visit.
func (gs *Guests) Change(by ledger.Actor, c contract.GuestChange) error {
	home, user, _, err := wire.ParseGuest(c.Name)
	if err != nil {
		return contract.Invalid.Wrap(err)
	}
	if !slices.Contains([]contract.UserAction{contract.Suspend, contract.Resume, contract.Reset}, c.Action) {
		return contract.Invalid.Errorf("the action must be suspend, resume or reset, not %.40q", c.Action)
	}
	if _, known := gs.Visitor(home, user); !known && (c.Action != contract.Suspend || !gs.book().IsMember(home)) {
		return NoGuest(c.Name)
	}
	if err := gs.ledger.Update(func(tx *ledger.Tx) error {
		tx.Act(by)
		key := ledger.GuestKey(home, user)
		v, _ := gs.ledger.Visitors.Read(tx, key)
		if c.Action == contract.Reset {
			gs.ledger.Guests.Delete(tx, key)
		} else {
			v.Suspended = c.Action == contract.Suspend
		}
		if v.Suspended {
			tx.NeedNewestFormat()
		}
		gs.ledger.Visitors.Put(tx, key, v)
		e := ledger.Entry{Time: gs.clock.Now(), Kind: ledger.KindAdmin, Domain: home, User: user, Guest: true, Reason: string(c.Action) + " the guest"}
		if c.Reason != "" {
			e.Reason += ": " + wire.Plain(c.Reason)
		}
		tx.Record(e)
		return nil
	}); err != nil {
		return err
	}
	gs.grants.Run()
	return nil
}

// forgetVisitors drops those who have been away for a window, unless they are suspended or have a record.
func (gs *Guests) forgetVisitors() error {
	window, now := gs.params().Window, gs.clock.Steady()
	gone := func(v ledger.Visitor) bool { return !v.Suspended && now.Sub(v.Seen).Abs() > window }
	var keys []string
	for key, v := range gs.ledger.Visitors.All() {
		if _, recorded := gs.ledger.Guests.Get(key); gone(v) && !recorded {
			keys = append(keys, key)
		}
	}
	return cmp.Or(gs.ledger.UpdateEach(len(keys), func(i int, tx *ledger.Tx) error {
		if v, _ := gs.ledger.Visitors.Read(tx, keys[i]); gone(v) {
			gs.ledger.Visitors.Delete(tx, keys[i])
		}
		return nil
	})...)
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
