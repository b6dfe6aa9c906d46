package federation

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
)

// warningLife is how long another operator's warning is shown as an alert.
const warningLife = 7 * 24 * time.Hour

// changeWarning stores the warning that comes with a block, and withdraws it when the block ends.
func (m *Members) changeWarning(tx *ledger.Tx, domain string, c contract.DomainChange) error {
	table := m.ledger.Warnings
	switch {
	case c.Warning == "" && (c.Action == contract.Unblock || c.Action == contract.Forget):
		table.Delete(tx, domain)
		return nil
	case c.Warning == "":
		return nil
	case c.Action != contract.Block:
		return contract.Invalid.Errorf("a warning can be given only when blocking a domain")
	}
	if err := wire.CheckNote("warning", c.Warning); err != nil {
		return contract.Invalid.Wrap(err)
	}
	table.Put(tx, domain, ledger.Warning{Text: wire.Plain(c.Warning), Time: m.clock.Now()})
	return nil
}

// warnings returns this domain's most recent warnings, in the form that its roster carries.
func (m *Members) warnings() (warnings []wire.Warning) {
	for domain, w := range m.ledger.Warnings.All() {
		warnings = append(warnings, wire.Warning{Domain: domain, Text: w.Text, UnixMilli: w.Time.UnixMilli()})
	}
	byDomain := func(a, b wire.Warning) int { return cmp.Compare(a.Domain, b.Domain) }
	slices.SortFunc(warnings, func(a, b wire.Warning) int { return cmp.Or(cmp.Compare(b.UnixMilli, a.UnixMilli), byDomain(a, b)) })
	warnings = warnings[:min(len(warnings), wire.MaxWarnings)]
	slices.SortFunc(warnings, byDomain)
	return warnings
}

// warningAlerts returns an alert for each recent warning from a member, unless this domain has already blocked
// the domain in question.
func (m *Members) warningAlerts() (alerts []contract.Alert) {
	book, now := m.Book(), m.clock.Now()
	for _, r := range book.Members() {
		for _, w := range m.archive.Roster(r.Domain).Warnings {
			at := time.UnixMilli(w.UnixMilli).UTC()
			if age := now.Sub(at); age < -wire.MaxClockSkew || age > warningLife || book.Record(w.Domain).State == member.Blocked {
				continue
			}
			message := fmt.Sprintf("%s has blocked %s, and warns: %s. Nothing has changed here; if you agree, run \"troth domain block %[2]s\"",
				r.Domain, w.Domain, wire.Plain(w.Text))
			if w.Domain == book.Self.Domain {
				message = fmt.Sprintf("%s has blocked this domain, and warns the other members: %s. Contact its operator to resolve this", r.Domain, wire.Plain(w.Text))
			}
			alerts = append(alerts, contract.Alert{
				Kind: "warning", Domain: w.Domain, From: r.Domain, Renewed: at, Message: message,
			})
		}
	}
	return alerts
}
