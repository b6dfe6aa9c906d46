package directory

import (
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// guestReplay is that of a guest's record, or of a home's word, which depends on the records of all its users.
type guestReplay struct {
	guests *Guests
	party  ledger.Party
	// vouched returns what a grant's home stated, for an entry that does not hold it.
	vouched func(grant string) float64

	word    kept
	records map[string]*kept // by user
}

// kept is a word or a record in a replay.
type kept struct {
	conduct trust.Conduct
	amended lastAmended
}

func (gs *Guests) newReplay(p ledger.Party, vouched func(string) float64) Replay {
	return &guestReplay{guests: gs, party: p, vouched: vouched, records: map[string]*kept{}, word: gs.keptOf(p)}
}

func (gs *Guests) keptOf(p ledger.Party) kept {
	return kept{amended: lastAmended(gs.ledger.AmendedBeforeLog(p))}
}

func (r *guestReplay) Take(e ledger.Entry) {
	if r.records[e.User] == nil {
		r.records[e.User] = new(r.guests.keptOf(ledger.Party{Kind: ledger.GuestParty, Name: ledger.GuestKey(e.Domain, e.User)}))
	}
	params, now, record := r.guests.params(), e.Steady(), r.records[e.User]
	if e.Kind == ledger.KindAdmin {
		if verbOf(e) == string(contract.Reset) {
			record.conduct = trust.Conduct{}
		}
		return
	}
	for _, k := range []*kept{&r.word, record} {
		if k.conduct.Pooled.Mass > 0 && k.conduct.Spent(params, params.Start(params.Epoch(now))) {
			k.conduct = trust.Conduct{}
		}
	}
	if r.word.amended.take(e) && e.Before.Word != nil {
		r.word.conduct = *e.Before.Word
	}
	if record.amended.take(e) && e.Before.Record != nil {
		record.conduct = *e.Before.Record
	}
	if e.Retracted {
		return
	}
	visit := trust.Visit{Word: r.word.conduct, Record: record.conduct, Holdings: holdingsIn(e)}
	if e.Dealing.Vouched != nil {
		visit.Vouched = *e.Dealing.Vouched
	} else {
		visit.Vouched = r.vouched(e.Grant)
	}
	r.word.conduct, record.conduct = visit.Rate(params, dealingIn(e), now)
}

// result returns the party's name as the operator knows it, and its record, which may be zero.
func (r *guestReplay) result() (name string, record trust.Conduct) {
	home, user, isGuest := strings.Cut(r.party.Name, "/")
	if !isGuest {
		return home, r.word.conduct
	}
	if k := r.records[user]; k != nil {
		record = k.conduct
	}
	return wire.GuestName(home, user), record
}

func (r *guestReplay) Outcome() (contract.Affected, bool) {
	figure := func(c trust.Conduct) float64 {
		word, record := trust.Visit{Word: c, Record: c}.Kept(r.guests.params(), r.guests.clock.Steady())
		if r.party.Kind == ledger.WordParty {
			return word
		}
		return record
	}
	present, _ := r.guests.ledger.Guests.Get(r.party.Name)
	name, next := r.result()
	return contract.Affected{Kind: string(r.party.Kind), Name: name, Trust: figure(present), NewTrust: figure(next)}, true
}

func (r *guestReplay) Store(tx *ledger.Tx) {
	if _, record := r.result(); record.Pooled.Mass == 0 || record.Spent(r.guests.params(), r.guests.clock.Steady()) {
		r.guests.ledger.Guests.Delete(tx, r.party.Name)
	} else {
		r.guests.ledger.Guests.Put(tx, r.party.Name, record)
	}
	tx.OnCommit(r.guests.grants.Soon)
}
