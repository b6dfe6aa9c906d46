package standing

import (
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// This file logs and announces the warnings and restrictions that users get for idle core-hours.

// noteIdleFormat raises the ledger's format if a record holds idle core-hours, so that an older release, which would
// drop them, refuses to open the ledger.
func noteIdleFormat(tx *ledger.Tx, c trust.Conduct) {
	if len(c.Idle) > 0 {
		tx.NeedFormat(ledger.BudgetFormat)
	}
}

// Waste returns what a user's jobs have left idle on each service that judges that.
func (us *Users) Waste(rules *policy.Rules, u ledger.User) (waste []contract.Waste) {
	now, sanctioned := us.cfg.Clock.Read(), rules.Enforced && rules.CanRestrict(u.Account)
	for _, r := range u.Account.Conduct.Idle {
		waste = append(waste, contract.WasteOf(r, rules.WasteOf(r.Service), now.Steady, now.Leap(), sanctioned))
	}
	return waste
}

// announceWaste logs each warning, restriction and release since an earlier record, and sends the notifications.
func (us *Users) announceWaste(tx *ledger.Tx, rules *policy.Rules, name string, u ledger.User, before trust.Conduct) {
	log := func(action record.Action, service, reason string) {
		tx.Record(ledger.Entry{Time: us.cfg.Clock.Now(), Kind: ledger.KindWaste, Action: action, User: name, Service: service, Reason: reason, Shadow: !rules.Enforced})
	}
	for _, old := range before.Idle {
		if old.Restricted && !u.Account.Conduct.IdleOn(old.Service).Restricted {
			log(record.Release, old.Service, "the restriction for waste on "+old.Service+" has ended")
		}
	}
	for _, w := range us.Waste(rules, u) {
		old := before.IdleOn(w.Service)
		warned := w.State != contract.WithinBudget && (old.Warned == 0 || old.Shadow && rules.Enforced)
		restricted := w.State == contract.RestrictedForWaste && (!old.Restricted || warned)
		if warned {
			log(record.Warn, w.Service, "warned: "+w.Message)
		}
		if restricted {
			log(record.Restrict, w.Service, "restricted: "+w.Message)
		}
		if warned || restricted {
			us.cfg.Wasted(tx, contract.WasteNotice{User: name, Email: u.Attrs["email"], Waste: w, Shadow: !rules.Enforced})
		}
	}
}
