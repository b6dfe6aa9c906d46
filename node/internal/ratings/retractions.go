package ratings

import (
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func retractedMark(g *ledger.Grant, by contract.CallerKind) *bool {
	if by == contract.ServiceCaller {
		return &g.ServiceRetracted
	}
	return &g.UserRetracted
}

// Retract marks the grant of a rating that is taken back. If the rating was sent to another domain, that domain is sent the retraction too.
// If the rating was for passing a budget, the use is forgiven.
func (rs *Ratings) Retract(tx *ledger.Tx, rating ledger.Entry, reason string) error {
	further := rating.Dealing.Further
	if further.Metered && rating.Dealing.Score < 1 {
		rs.cfg.ForgiveUse(tx, rating)
	}
	if further.Number != 0 && !further.AsOwn {
		return rs.retractFurther(tx, rating, reason)
	}
	by := contract.ServiceCaller
	if rating.ByUser() {
		by = contract.UserCaller
	}
	if g, ok := rs.cfg.Grants.Read(tx, rating.Grant); ok {
		*retractedMark(&g, by) = true
		rs.cfg.Grants.Put(tx, rating.Grant, g)
	}
	if rating.Domain == "" || rating.Received() {
		return nil
	}
	return rs.cfg.Outbox.Post(tx, rating.Domain, &pb.Notice{Grant: rating.Grant, Body: &pb.Notice_Retracted{Retracted: reason}})
}

// takeRetraction takes back the rating that a domain gave, and no other. The mark on the grant makes a repeat harmless.
func (rs *Ratings) takeRetraction(tx *ledger.Tx, id string, g ledger.Grant, from, reason string) {
	by := partyAt(&g, from)
	if *retractedMark(&g, by) {
		return
	}
	*retractedMark(&g, by) = true
	rs.cfg.Grants.Put(tx, id, g)
	tx.NeedFormat(ledger.RetractionFormat)
	if by == contract.ServiceCaller && g.ByService != nil || by == contract.UserCaller && g.ByUser != nil {
		rs.cfg.OrderRetraction(tx, ledger.Retraction{Grants: []string{id}, By: string(by), Domain: from, Reason: reason, Actor: ledger.DomainActor(from)})
	}
}
