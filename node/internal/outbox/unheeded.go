package outbox

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
)

// unheededLife is for how long the operator is told, once, that a domain has not understood retractions.
const unheededLife = 24 * time.Hour

const unheededText = "%s runs a release that is too old to understand a retraction, so the ratings still count there: ask its operator to upgrade, and to set them aside"

func (o *Outbox) isCurrent(u ledger.Unheeded) bool {
	return o.cfg.Clock.Steady().Sub(u.Since).Abs() < unheededLife
}

func (o *Outbox) noteUnheeded(tx *ledger.Tx, domain string) {
	u, _ := o.cfg.Ledger.Unheeded.Read(tx, domain)
	if !o.isCurrent(u) {
		u = ledger.Unheeded{Since: o.cfg.Clock.Steady()}
		tx.Record(ledger.Entry{Time: o.cfg.Clock.Now(), Kind: ledger.KindAlert, Domain: domain, Reason: fmt.Sprintf(unheededText, domain)})
	}
	u.Count++
	o.cfg.Ledger.Unheeded.Put(tx, domain, u)
}

func (o *Outbox) unheededAlerts() (alerts []contract.Alert) {
	for domain, u := range o.cfg.Ledger.Unheeded.All() {
		if o.isCurrent(u) {
			alerts = append(alerts, contract.Alert{Kind: "unheeded", Domain: domain, Message: fmt.Sprintf(unheededText+" (%d in all)", domain, u.Count)})
		}
	}
	slices.SortFunc(alerts, func(a, b contract.Alert) int { return cmp.Compare(a.Domain, b.Domain) })
	return alerts
}
