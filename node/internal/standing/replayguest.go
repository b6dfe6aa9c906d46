package standing

import (
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

type guestReplay struct {
	guests  *Guests
	key     string
	conduct trust.Conduct
	amended lastAmended
}

func (r *guestReplay) Take(e ledger.Entry) {
	r.conduct = r.guests.apply(r.conduct, reviewAt(e.Steady()))
	if r.amended.take(e) && e.Before.Record != nil {
		r.conduct = *e.Before.Record
	}
	if !e.Retracted {
		r.conduct = r.guests.apply(r.conduct, eventOf(&e))
	}
}

// result returns the record as of now.
func (r *guestReplay) result() trust.Conduct {
	home, user, _ := strings.Cut(r.key, "/")
	return r.guests.apply(r.conduct.WarnedAs(r.guests.Record(home, user)), reviewAt(r.guests.cfg.Clock.Steady()))
}

func (r *guestReplay) Outcome() (contract.Affected, bool) {
	figure := func(c trust.Conduct) float64 {
		_, kept := trust.Visit{Record: c}.Kept(r.guests.cfg.Params(), r.guests.cfg.Clock.Steady())
		return kept
	}
	home, user, isGuest := strings.Cut(r.key, "/")
	return contract.Affected{Kind: string(ledger.GuestParty), Name: wire.GuestName(home, user), Trust: figure(r.guests.Record(home, user)), NewTrust: figure(r.result())}, isGuest
}

func (r *guestReplay) Store(tx *ledger.Tx) {
	r.guests.store(tx, r.key, r.result())
	tx.OnCommit(r.guests.cfg.Grants.Soon)
}
