package standing

import (
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// guestReplay works out a guest's conduct or a home's vouching. The vouching depends on the conduct of all the home's users.
type guestReplay struct {
	guests  *Guests
	party   ledger.Party
	vouched func(grant string) float64

	vouching *replayedConduct
	conducts map[string]*replayedConduct // by ledger.GuestKey
}

type replayedConduct struct {
	conduct trust.Conduct
	amended lastAmended
}

func (gs *Guests) newReplayed(p ledger.Party) *replayedConduct {
	return &replayedConduct{amended: lastAmended(gs.cfg.Ledger.AmendedBeforeLog(p))}
}

func (r *guestReplay) conductOf(key string) *replayedConduct {
	if r.conducts[key] == nil {
		r.conducts[key] = r.guests.newReplayed(ledger.Party{Kind: ledger.GuestParty, Name: key})
	}
	return r.conducts[key]
}

func (r *guestReplay) Take(e ledger.Entry) {
	own := r.conductOf(ledger.GuestKey(e.Domain, e.User))
	g := r.guests.apply(record.Guest{Vouching: r.vouching.conduct, Conduct: own.conduct}, reviewAt(e.Steady()))
	if r.vouching.amended.take(e) && e.Before.Word != nil {
		g.Vouching = *e.Before.Word
	}
	if own.amended.take(e) && e.Before.Record != nil {
		g.Conduct = *e.Before.Record
	}
	if !e.Retracted {
		event := r.guests.cfg.eventOf(&e)
		if e.Dealing != nil && e.Dealing.Vouched == nil {
			event.Vouched = r.vouched(e.Grant)
		}
		g = r.guests.apply(g, event)
	}
	r.vouching.conduct, own.conduct = g.Vouching, g.Conduct
}

// result returns the party's name as the operator knows it, and its record, which may be zero.
func (r *guestReplay) result() (name string, c trust.Conduct) {
	if home, user, isGuest := strings.Cut(r.party.Name, "/"); isGuest {
		return wire.GuestName(home, user), r.conductOf(r.party.Name).conduct
	}
	return r.party.Name, r.vouching.conduct
}

func (r *guestReplay) Outcome() (contract.Affected, bool) {
	figure := func(c trust.Conduct) float64 {
		vouching, conduct := trust.Visit{Word: c, Record: c}.Kept(r.guests.cfg.Params(), r.guests.cfg.Clock.Steady())
		if r.party.Kind == ledger.WordParty {
			return vouching
		}
		return conduct
	}
	present, _ := r.guests.cfg.Ledger.Guests.Get(r.party.Name)
	name, next := r.result()
	return contract.Affected{Kind: string(r.party.Kind), Name: name, Trust: figure(present), NewTrust: figure(next)}, true
}

func (r *guestReplay) Store(tx *ledger.Tx) {
	_, c := r.result()
	r.guests.store(tx, r.party.Name, r.guests.reviewed(c, r.guests.cfg.Clock.Steady()))
	tx.OnCommit(r.guests.cfg.Grants.Soon)
}
