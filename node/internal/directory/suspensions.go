package directory

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// This file keeps what hosts say when they suspend one of this domain's users. That changes nothing here, but the operator should know.

const (
	// suspensionNews is how long a suspension at another domain raises an alert, unless it is lifted or the operator
	// suspends the user here too.
	suspensionNews = 7 * 24 * time.Hour
	// maxSuspensions limits how many of one host's suspensions raise alerts at a time. Further ones are only logged.
	maxSuspensions = 100
)

// HearSuspension records a host's notice that it has suspended or resumed one of this domain's users. A notice about
// an unknown user is dropped silently, so that a host cannot probe for names.
func (us *Users) HearSuspension(tx *ledger.Tx, host string, s *pb.Suspension) {
	table, key, reason := us.cfg.Ledger.Suspensions, ledger.GuestKey(host, s.GetUser()), wire.Plain(s.GetReason())
	earlier, known := table.Read(tx, key)
	if _, exists := us.Read(tx, s.GetUser()); !exists || known && !s.GetLifted() && earlier.Text == reason {
		return
	}
	e := ledger.Entry{Time: us.cfg.Clock.Now(), Kind: ledger.KindAlert, Domain: host, User: s.GetUser(), Reason: withNote(host+" has suspended the user", reason)}
	if s.GetLifted() {
		e.Reason = withNote(host+" has lifted its suspension of the user", reason)
		table.Delete(tx, key)
	} else if known || table.CountOfHome(tx, host) < maxSuspensions {
		table.Put(tx, key, ledger.Warning{Text: reason, Time: us.cfg.Clock.Steady()})
	}
	tx.Record(e)
}

func (us *Users) isNews(s ledger.Warning) bool {
	return us.cfg.Clock.Steady().Sub(s.Time).Abs() < suspensionNews
}

// SuspensionAlerts returns one for each recent suspension abroad of a user who is not suspended here.
func (us *Users) SuspensionAlerts() (alerts []contract.Alert) {
	for key, s := range us.cfg.Ledger.Suspensions.All() {
		host, name, _ := strings.Cut(key, "/")
		if u, exists := us.Record(name); exists && !u.Suspended && us.isNews(s) && us.cfg.Book().IsMember(host) {
			alerts = append(alerts, contract.Alert{Kind: "suspended", Domain: host, User: name, Message: fmt.Sprintf(
				`%s has suspended your user %.200s: %s. The user keeps all rights elsewhere unless you suspend the user too, with "troth user suspend NAME"`, host, name, cmp.Or(s.Text, "no reason was given"))})
		}
	}
	slices.SortFunc(alerts, func(a, b contract.Alert) int { return cmp.Compare(a.Message, b.Message) })
	return alerts
}

// ForgetSuspensions deletes the suspensions that are too old to raise an alert.
func (us *Users) ForgetSuspensions() error {
	var old []string
	for key, s := range us.cfg.Ledger.Suspensions.All() {
		if !us.isNews(s) {
			old = append(old, key)
		}
	}
	return cmp.Or(us.cfg.Ledger.UpdateEach(len(old), func(i int, tx *ledger.Tx) error {
		if s, _ := us.cfg.Ledger.Suspensions.Read(tx, old[i]); !us.isNews(s) {
			us.cfg.Ledger.Suspensions.Delete(tx, old[i])
		}
		return nil
	})...)
}
