package ratings

import (
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// This file counts further ratings, which a host gives to a grant for a budget or an incident. They are separate from
// the service's own rating of the grant, so neither prevents the other.

// Further describes a further rating.
type Further struct {
	// Metered says that a budget gives the rating. Repeat says that it only repeats an earlier one, and so has next to no weight.
	Metered, Repeat bool
	// number is the host's, for a rating that another domain has sent.
	number uint32
}

// maxFurther bounds the further ratings of one grant that a home takes.
const maxFurther = 64

// furtherRoom returns how many further ratings of a grant its host may send by a time: a few at once, and two more each day.
// Without that bound, one grant would let a host rate a user without end.
func furtherRoom(id string, now time.Time) uint32 {
	const atOnce, perDay = 6, 2
	granted, _ := wire.GrantTime(id)
	return uint32(min(maxFurther, atOnce+perDay*int64(now.Sub(granted).Abs()/budget.RatingInterval)))
}

func bitOf(number uint32) uint64 { return 1 << (number - 1) }

// markFurther records a further rating in its grant, and sets the dealing's number and weight. It returns the notice
// for the guest's home, or nil if none is to be sent.
func (rs *Ratings) markFurther(g *ledger.Grant, r Rating, d *ledger.Dealing) (*pb.Notice, error) {
	d.Further = ledger.Further{Number: r.Further.number, Metered: r.Further.Metered, Repeat: r.Further.Repeat}
	if r.Further.Repeat {
		d.Weight *= budget.RepeatShare
	}
	if g.Host != rs.domain {
		return nil, rs.markReceived(g, r)
	}
	untold := rs.whyUntold(r.Grant, g)
	g.Further.Count++
	g.Further.Metered = g.Further.Metered || r.Further.Metered
	d.Further.Number = ledger.Unsent
	switch {
	case g.Home == rs.domain || untold != "" || !g.Further.Known && r.Further.Repeat:
		return nil, rs.checkAge(g, r.Time)
	case !g.Further.Known:
		d.Further.AsOwn = true
		return rs.mark(g, r, d)
	}
	g.Further.Sent++
	d.Further.Number = g.Further.Sent
	return &pb.Notice{Body: &pb.Notice_Further{Further: &pb.FurtherRating{Number: d.Further.Number, Score: r.Score, Repeat: r.Further.Repeat}}}, rs.checkAge(g, r.Time)
}

// whyUntold says why a guest's home cannot be sent one more rating of a grant, or returns "" if it can.
func (rs *Ratings) whyUntold(id string, g *ledger.Grant) string {
	switch {
	case !g.Further.Known && (g.ByService != nil || g.ServiceRetracted):
		return g.Home + " runs an older release that accepts only one rating of each grant, and the guest's latest grant has already been rated"
	case g.Further.Sent >= furtherRoom(id, rs.cfg.Clock.Now()):
		return "the guest's latest grant has had as many ratings as the home domain accepts for now"
	}
	return ""
}

// markReceived notes a further rating at the grant's home. It allows a day for a host whose clock is ahead.
func (rs *Ratings) markReceived(g *ledger.Grant, r Rating) error {
	number := r.Further.number
	if room := furtherRoom(r.Grant, rs.cfg.Clock.Now().Add(budget.RatingInterval)); number == 0 || number > room {
		return contract.Invalid.Errorf("this grant can have %d further ratings so far, and this is number %d", room, number)
	} else if (g.Further.Received|g.Further.Retracted)&bitOf(number) != 0 {
		return ErrDuplicate
	}
	g.Further.Count++
	g.Further.Received |= bitOf(number)
	return rs.checkAge(g, r.Time)
}

// retractFurther is Retract for a further rating that is not also the service's own.
func (rs *Ratings) retractFurther(tx *ledger.Tx, rating ledger.Entry, reason string) error {
	number := rating.Dealing.Further.Number
	if !rating.Guest || number == ledger.Unsent {
		return nil
	}
	retraction := &pb.FurtherRetraction{Number: number, Reason: reason}
	return rs.cfg.Outbox.Post(tx, rating.Domain, &pb.Notice{Grant: rating.Grant, Body: &pb.Notice_FurtherRetracted{FurtherRetracted: retraction}})
}

// takeFurtherRetraction takes back a host's further rating, even if that has yet to arrive.
func (rs *Ratings) takeFurtherRetraction(tx *ledger.Tx, id string, g ledger.Grant, number uint32, reason string) {
	if g.Further.Retracted&bitOf(number) != 0 {
		return
	}
	g.Further.Retracted |= bitOf(number)
	rs.cfg.Grants.Put(tx, id, g)
	tx.NeedFormat(ledger.BudgetFormat)
	if g.Further.Received&bitOf(number) != 0 {
		rs.cfg.OrderRetraction(tx, ledger.Retraction{
			Grants: []string{id}, Further: number, By: string(contract.ServiceCaller), Domain: g.Host, Reason: reason, Actor: ledger.DomainActor(g.Host),
		})
	}
}
