package directory

import (
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// A Replay works one party's record out again from its entries, without the ratings that are retracted.
type Replay interface {
	// Take takes the party's next entry.
	Take(ledger.Entry)
	// Outcome compares the record in force with the one worked out, as of now. It reports false if the party is gone.
	Outcome() (contract.Affected, bool)
	// Store puts the record in force. The replay must have taken every entry that the change sees.
	Store(*ledger.Tx)
}

// NewReplay returns the replay of a user, a service, a guest or a word under some rules. Its entries have been amended from a place on.
func (d *Directory) NewReplay(rules *Rules, p ledger.Party, from uint64, vouched func(grant string) float64) Replay {
	switch p.Kind {
	case ledger.UserParty:
		return d.Accounts.newReplay(rules, p, from)
	case ledger.ServiceParty:
		return d.Services.newReplay(p)
	}
	return d.Guests.newReplay(p, vouched)
}

// lastAmended is the latest time, as a place in the journal, at which one of a party's entries so far was amended.
// A Before that is not after it holds what has been corrected since, and is passed over.
type lastAmended uint64

// take reports whether an entry's Before can be relied on.
func (l *lastAmended) take(e ledger.Entry) bool {
	sound := e.Before != nil && e.Seq > uint64(*l)
	*l = max(*l, lastAmended(e.Amended))
	return sound
}

// maxSteps bounds the epochs between two entries that are reviewed one by one.
const maxSteps = 5 * trust.Epochs

// reviews is where a replay stands in time. Between entries it reviews a record at the start of each epoch, as a running node does.
type reviews struct{ epoch trust.Epoch }

// until calls review for each epoch that begins up to a time, and stops early once that reports that nothing is left to move.
func (r *reviews) until(p trust.Params, now time.Time, review func(time.Time) (moving bool)) {
	for epoch := r.epoch + 1; r.epoch != 0 && epoch <= min(p.Epoch(now), r.epoch+maxSteps); epoch++ {
		if !review(p.Start(epoch)) {
			break
		}
	}
	r.epoch = p.Epoch(now)
}

func holdsDealings(p trust.Params, w trust.Window, now time.Time) bool {
	_, dealings := w.Trust(p.Epoch(now))
	return dealings > 0
}

// verbOf returns the first word of an admin entry, which says what was done.
func verbOf(e ledger.Entry) string {
	verb, _, _ := strings.Cut(e.Reason, " ")
	return verb
}

type serviceReplay struct {
	services *Services
	name     string
	window   *ledger.Recount
	record   trust.Reviews
	amended  lastAmended
	reviews  reviews
}

func (ss *Services) newReplay(p ledger.Party) Replay {
	present, _ := ss.ledger.Services.Get(p.Name)
	return &serviceReplay{
		services: ss, name: p.Name, window: ss.ledger.NewRecount(p), record: trust.NewReviews(present.Start),
		amended: lastAmended(ss.ledger.AmendedBeforeLog(p)),
	}
}

func (r *serviceReplay) passTo(now time.Time) {
	params := r.services.params()
	r.reviews.until(params, now, func(at time.Time) bool {
		r.record = r.record.Review(params, r.window.Window(), at)
		return holdsDealings(params, r.window.Window(), at)
	})
}

func (r *serviceReplay) Take(e ledger.Entry) {
	params, now := r.services.params(), e.Steady()
	r.passTo(now)
	if r.amended.take(e) && e.Before.Reviews != nil {
		r.record = *e.Before.Reviews
	}
	if !e.Retracted {
		r.window.Take(e)
		r.record = r.record.With(params, e.User, ratingIn(e, r.services.standing), now).Review(params, r.window.Window(), now)
	}
}

func (r *serviceReplay) Outcome() (contract.Affected, bool) {
	r.passTo(r.services.clock.Steady())
	present, exists := r.services.ledger.Services.Get(r.name)
	return contract.Affected{Kind: string(ledger.ServiceParty), Name: r.name, Trust: present.Trust, NewTrust: r.record.Trust}, exists
}

func (r *serviceReplay) Store(tx *ledger.Tx) {
	r.passTo(r.services.clock.Steady())
	r.window.Store(tx)
	r.services.ledger.Services.Put(tx, r.name, r.record)
}
