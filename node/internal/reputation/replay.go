package reputation

import (
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// Replay works out the link with one partner again from the entries about it, and leaves out the ratings that are retracted.
type Replay struct {
	reputation *Reputation
	domain     string
	link       *ledger.Recount
}

// NewReplay returns the replay of a partner.
func (r *Reputation) NewReplay(p ledger.Party) *Replay {
	return &Replay{reputation: r, domain: p.Name, link: r.cfg.Ledger.NewRecount(p)}
}

// Take takes the partner's next entry.
func (r *Replay) Take(e ledger.Entry) { r.link.Take(e) }

// SetAside says which of the partner's complaints do not count, by the entries so far.
func (r *Replay) SetAside() trust.SetAside { return r.reputation.setAsideWith(r.domain, r.link.Link()) }

// Outcome compares the trust in force with that from the link as worked out. It reports false if this domain's own dealings are the same in both.
func (r *Replay) Outcome() (contract.Affected, bool) {
	now := r.reputation.cfg.Clock.Steady()
	present, next := r.reputation.Standing(r.domain, now), r.reputation.standingWith(r.domain, r.link.Link(), now)
	return contract.Affected{Kind: string(ledger.PartnerParty), Name: r.domain, Trust: present.Trust, NewTrust: next.Trust}, present.Dealings != next.Dealings
}

// Store puts the link in force. The replay must have taken every entry that the change sees.
func (r *Replay) Store(tx *ledger.Tx) {
	r.link.Store(tx)
	tx.OnCommit(r.reputation.LinksChanged)
}
