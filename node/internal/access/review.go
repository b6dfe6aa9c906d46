package access

import (
	"cmp"
	"fmt"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// worthTelling is how far a user's trust must fall before the hosts of the user's grants are told, if the role stays
// the same.
const worthTelling = 0.01

// ReviewSoon has the grants reviewed within two seconds.
func (l *Live) ReviewSoon() { l.reviewDue.Store(true) }

// ReviewNow wakes the loop that reviews the grants.
func (l *Live) ReviewNow() {
	l.ReviewSoon()
	l.due.Raise()
}

// start has the grants reviewed when that is asked for, when the members or
// the view have changed, and once a minute to drop the expired.
func (l *Live) start() {
	var last time.Time
	// The loop keeps the number of the last view and not the view itself, which can take hundreds of megabytes.
	book, view := l.decider.members.Book(), l.decider.trust.Recomputations()
	l.loops.Repeat(l.due, 2*time.Second, func() time.Duration {
		if l.reloadDue.Swap(false) {
			l.loops.Report("the valid grants could not be reloaded after the clock jump", l.reload())
			l.ReviewSoon()
		}
		start, newBook, newView := pace.Now(), l.decider.members.Book(), l.decider.trust.Recomputations()
		if l.reviewDue.Swap(false) || book != newBook || view != newView || start.Sub(last) > time.Minute {
			book, view, last = newBook, newView, start
			l.Review()
		}
		return min(20*pace.Since(start), 2*time.Second)
	})
}

// Review revokes the grants that the policy no longer allows, and tells hosts when a user's trust has fallen. If it
// fails, the loop retries.
func (l *Live) Review() {
	var ids []string
	var verdicts []decision
	now := l.clock.Read()
	for id, g := range l.grants.Range {
		if over(g, now) {
			l.drop(id, g)
		} else if d := l.decider.grant(g); !d.allowed() || l.overstated(g, d) {
			ids, verdicts = append(ids, id), append(verdicts, d)
		}
	}
	if err := cmp.Or(l.ledger.UpdateEach(len(ids), func(i int, tx *ledger.Tx) error { return l.revise(tx, ids[i], verdicts[i]) })...); err != nil {
		l.ReviewSoon()
		l.loops.Report("some grants that the policy no longer allows could not be revoked yet, and the node will retry", err)
	}
}

// revise ends a grant that a new decision refuses, or else tells its host the decision's lower trust.
func (l *Live) revise(tx *ledger.Tx, id string, d decision) error {
	g, ok := l.ledger.Grants.Read(tx, id)
	switch {
	case !ok || g.Ended != "":
		return nil
	case !d.allowed():
		return l.endAndTell(tx, id, g, revocationReason(&g, d))
	}
	tx.UseReserve()
	g.Role, g.Trust = d.role, d.trust
	l.Put(tx, id, g)
	return l.outbox.Post(tx, g.Host, &pb.Notice{Grant: id, Body: &pb.Notice_Vouched{Vouched: d.trust}})
}

// LowerVouched applies a home domain's notice that it now vouches for less trust in a grant's guest.
func (l *Live) LowerVouched(tx *ledger.Tx, id string, g ledger.Grant, vouched float64) {
	if vouched < g.Vouched && !over(&g, l.clock.Read()) {
		if vouched < g.Vouched-worthTelling {
			tx.UseReserve()
		}
		g.Vouched = vouched
		l.Put(tx, id, g)
		tx.OnCommit(l.ReviewNow)
	}
}

// overstated reports whether a host has been told of a higher trust than the user now has.
func (l *Live) overstated(g *ledger.Grant, now decision) bool {
	return g.Host != l.domain && (now.trust < g.Trust-worthTelling || now.trust < g.Trust && now.role != g.Role)
}

// End revokes a grant. It returns the other domain that is involved in the grant, or "" for a local grant.
func (l *Live) End(tx *ledger.Tx, id string, g ledger.Grant, reason string) (other string) {
	if !over(&g, l.clock.Read()) {
		tx.UseReserve()
	}
	g.Ended = wire.Plain(reason)
	l.Put(tx, id, g)
	if g.Renewal.Until != 0 {
		l.ledger.Renewable.Delete(tx, id)
	}
	e := l.EntryOf(ledger.KindEnded, id, g)
	e.Reason = fmt.Sprintf("the grant to %s on %s is no longer valid: %s", g.Actions.Join(g.Action), g.Service, g.Ended)
	tx.Record(e)
	return e.Domain
}

func (l *Live) endAndTell(tx *ledger.Tx, id string, g ledger.Grant, reason string) error {
	if other := l.End(tx, id, g, reason); other != "" {
		return l.outbox.Post(tx, other, &pb.Notice{Grant: id, Body: &pb.Notice_Ended{Ended: wire.Plain(reason)}})
	}
	return nil
}

// NoticeOf returns what the other domain has to know of a grant that may still be in use: that it has ended, or the trust that is now
// vouched for. It returns nil if there is nothing to tell.
func (l *Live) NoticeOf(tx *ledger.Tx, id string) *pb.Notice {
	g, ok := l.Read(tx, id)
	ended := g.Ended
	g.Ended = "" // as the other domain may think
	switch {
	case !ok || over(&g, l.clock.Read()):
	case ended != "":
		return &pb.Notice{Grant: id, Body: &pb.Notice_Ended{Ended: ended}}
	case g.Home == l.domain:
		return &pb.Notice{Grant: id, Body: &pb.Notice_Vouched{Vouched: g.Trust}}
	}
	return nil
}

// EntryOf returns a log entry about a grant, with the user, service and other domain filled in.
func (l *Live) EntryOf(kind ledger.Kind, id string, g ledger.Grant) ledger.Entry {
	e := ledger.Entry{Time: l.clock.Now(), Kind: kind, User: g.User, Service: g.Service, Grant: id}
	if g.Home != l.domain {
		e.Domain, e.Guest = g.Home, true
	} else if g.Host != l.domain {
		e.Domain = g.Host
	}
	return e
}
