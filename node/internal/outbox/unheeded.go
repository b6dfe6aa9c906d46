package outbox

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// This file tells the operator about notices that were removed from the outbox without taking effect:
// retractions that an older release did not understand ("unheeded"), and ratings that were never accepted
// ("undelivered").

// lossAlertLife is how long an alert of either kind stays open.
const lossAlertLife = 24 * time.Hour

const unsupportedRetractionText = "%s runs a release that is too old to understand a retraction, so the ratings still count there: ask its operator to upgrade, and to set them aside"

func (o *Outbox) isCurrent(u ledger.Unheeded) bool {
	return o.cfg.Clock.Steady().Sub(u.Since).Abs() < lossAlertLife
}

func (o *Outbox) noteUnsupportedRetraction(tx *ledger.Tx, domain string) {
	u, _ := o.cfg.Ledger.Unheeded.Read(tx, domain)
	if !o.isCurrent(u) {
		u = ledger.Unheeded{Since: o.cfg.Clock.Steady()}
		tx.Record(ledger.Entry{Time: o.cfg.Clock.Now(), Kind: ledger.KindAlert, Domain: domain, Reason: fmt.Sprintf(unsupportedRetractionText, domain)})
	}
	u.Count++
	o.cfg.Ledger.Unheeded.Put(tx, domain, u)
}

func (o *Outbox) unsupportedRetractionAlerts() []contract.Alert {
	return o.alertsOf(o.cfg.Ledger.Unheeded, "unheeded", unsupportedRetractionText+" (%d in all)")
}

// isRating reports whether a notice holds a rating, or takes one back.
func isRating(n *pb.Notice) bool {
	switch n.Body.(type) {
	case *pb.Notice_Score, *pb.Notice_Further, *pb.Notice_Retracted, *pb.Notice_FurtherRetracted:
		return true
	}
	return false
}

// maxLogged bounds the undelivered ratings of one domain that are logged in a day. The rest are only counted.
const maxLogged = 1000

// noteUndelivered logs a rating that will never count at the other domain.
func (o *Outbox) noteUndelivered(tx *ledger.Tx, domain string, l *letter) {
	u, _ := o.cfg.Ledger.Undelivered.Read(tx, domain)
	if !o.isCurrent(u) {
		u = ledger.Unheeded{Since: o.cfg.Clock.Steady()}
	}
	u.Count++
	o.cfg.Ledger.Undelivered.Put(tx, domain, u)
	if u.Count > maxLogged {
		return
	}
	tx.Record(ledger.Entry{Time: o.cfg.Clock.Now(), Kind: ledger.KindAlert, Domain: domain, Grant: l.notice.Grant, Reason: fmt.Sprintf(
		"%s has not accepted a rating or a retraction for the grant %s: %s", domain, l.notice.Grant, l.lost)})
}

func (o *Outbox) undeliveredAlerts() []contract.Alert {
	return o.alertsOf(o.cfg.Ledger.Undelivered, "undelivered", `%[1]s has not accepted %[2]d of the ratings and retractions that were sent to it, so they count only here. `+
		`This can happen after its node was restored from a backup or copied. Run "troth log --kind alert --domain %[1]s" to list them`)
}

// alertsOf returns an alert for each current count in a table. The format takes the domain and the count.
func (o *Outbox) alertsOf(counts *ledger.Resident[ledger.Unheeded], kind, format string) (alerts []contract.Alert) {
	for domain, u := range counts.All() {
		if o.isCurrent(u) {
			alerts = append(alerts, contract.Alert{Kind: kind, Domain: domain, Message: fmt.Sprintf(format, domain, u.Count)})
		}
	}
	slices.SortFunc(alerts, func(a, b contract.Alert) int { return cmp.Compare(a.Domain, b.Domain) })
	return alerts
}
