package reputation

import (
	"math"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// Replay works the dealings with one partner out again from the entries about it, without the ratings that are retracted.
type Replay struct {
	// Reweighed holds the partner's ratings that would then have counted by another trust in it, as they would have been.
	Reweighed []ledger.Entry

	reputation *Reputation
	domain     string
	from       uint64
	window     *ledger.Recount
}

// NewReplay returns the replay of a partner whose entries have been amended from a place on.
func (r *Reputation) NewReplay(p ledger.Party, from uint64) *Replay {
	return &Replay{reputation: r, domain: p.Name, from: from, window: r.cfg.Ledger.NewRecount(p)}
}

// Take takes the next rating of the partner, or by it.
func (r *Replay) Take(e ledger.Entry) {
	r.window.Take(e)
	sender := e.Dealing.Sender
	if sender == nil || sender.Threshold == 0 || e.Seq < r.from || e.Retracted {
		return
	}
	params := r.reputation.cfg.Members.Params()
	params.Threshold = sender.Threshold
	var s trust.Standing
	if sender.Reputation != nil {
		s.Reputation, s.HasReputation = *sender.Reputation, true
	}
	direct, dealings := r.window.Window().Trust(params.Epoch(e.Steady()))
	const negligible = 0.001
	if t := s.With(params, direct, dealings).Trust; math.Abs(t-sender.Trust) > negligible {
		r.Reweighed = append(r.Reweighed, ledger.Amendment{Sender: &t}.Apply(e))
	}
}

// Outcome compares the trust in force with that from the dealings worked out.
func (r *Replay) Outcome() (contract.Affected, bool) {
	now := r.reputation.cfg.Clock.Steady()
	present, next := r.reputation.Standing(r.domain, now), r.reputation.standingWith(r.domain, r.window.Window(), now)
	return contract.Affected{Kind: string(ledger.PartnerParty), Name: r.domain, Trust: present.Trust, NewTrust: next.Trust}, true
}

// Store puts the dealings in force. The replay must have taken every entry that the change sees.
func (r *Replay) Store(tx *ledger.Tx) {
	r.window.Store(tx)
	tx.OnCommit(r.reputation.ownDealingsChanged)
}
