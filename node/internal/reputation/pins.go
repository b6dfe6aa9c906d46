package reputation

import (
	"fmt"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// PinOf returns the trust that the operator has set for a domain, or nil.
func (r *Reputation) PinOf(domain string) *float64 {
	if pin, ok := r.cfg.Ledger.Pins.Get(domain); ok {
		return &pin
	}
	return nil
}

func (r *Reputation) pinned(s trust.Standing) trust.Standing {
	if pin, ok := r.cfg.Ledger.Pins.Get(s.Domain); ok {
		return s.Pin(pin)
	}
	return s
}

// Doubted reports whether a member's reports are disregarded here, because they contradict this domain's own
// experience or because the operator has pinned the member low.
func (r *Reputation) Doubted(domain string) bool {
	s, _ := r.Latest().Standing(domain)
	if pin := r.PinOf(domain); pin != nil {
		return trust.IsLowPin(*pin)
	}
	return s.Doubted
}

// Pin fixes the trust in a domain at the operator's figure, or removes the pin. A pin affects only this node's
// decisions, and is not part of the report that it publishes.
func (r *Reputation) Pin(by ledger.Actor, pin contract.DomainPin) (contract.Standing, error) {
	name, err := wire.ParseDomain(pin.Domain)
	if err != nil {
		return contract.Standing{}, contract.Invalid.Wrap(err)
	}
	e := ledger.Entry{Time: r.cfg.Clock.Now(), Kind: ledger.KindAdmin, Domain: name, Reason: "unpin the domain " + name}
	switch _, unknown := r.Explain(contract.DomainQuery{Domain: name}); {
	case pin.Trust == nil && r.PinOf(name) == nil:
		return contract.Standing{}, contract.Conflict.Errorf("%s is not pinned", name)
	case pin.Trust == nil:
	case !trust.InUnit(*pin.Trust):
		return contract.Standing{}, contract.Invalid.Errorf("the trust %g is outside 0 to 1", *pin.Trust)
	case unknown != nil:
		return contract.Standing{}, unknown
	default:
		e.Reason = fmt.Sprintf("pin the domain %s at %g", name, *pin.Trust)
	}
	if pin.Reason != "" {
		e.Reason += ": " + wire.Plain(pin.Reason)
	}
	if err := r.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		if pin.Trust == nil {
			r.cfg.Ledger.Pins.Delete(tx, name)
		} else {
			r.cfg.Ledger.Pins.Put(tx, name, *pin.Trust)
			tx.NeedFormat(ledger.RetractionFormat)
		}
		tx.UseReserve()
		tx.Act(by)
		tx.Record(e)
		tx.OnCommit(r.RefreshSoon)
		return nil
	}); err != nil {
		return contract.Standing{}, err
	}
	now, _ := r.Explain(contract.DomainQuery{Domain: name}) // one that is no longer listed has a stranger's trust
	return now.Standing, nil
}
