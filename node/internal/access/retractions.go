package access

import (
	"cmp"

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

// Grant returns a grant as it is stored, or an error that says that there is none.
func (f *Feedback) Grant(id string) (ledger.Grant, error) {
	g, ok, err := f.live.ledger.Grants.Get(id)
	if err != nil || !ok {
		return g, cmp.Or(err, noGrant(id))
	}
	return g, nil
}

// Retract marks the grant of a rating that is taken back. If the rating was given here and passed on, so is its retraction.
func (f *Feedback) Retract(tx *ledger.Tx, rating ledger.Entry, reason string) error {
	by := contract.ServiceCaller
	if rating.ByUser() {
		by = contract.UserCaller
	}
	if g, ok := f.live.Read(tx, rating.Grant); ok {
		*retractedMark(&g, by) = true
		f.live.put(tx, rating.Grant, g)
	}
	if rating.Domain == "" || rating.Received() {
		return nil
	}
	return f.outbox.Post(tx, rating.Domain, &pb.Notice{Grant: rating.Grant, Body: &pb.Notice_Retracted{Retracted: reason}})
}

// takeRetraction takes back the rating that a domain gave, and no other. The mark on the grant makes a repeat harmless.
func (f *Feedback) takeRetraction(tx *ledger.Tx, id string, g ledger.Grant, from, reason string) {
	by := partyAt(&g, from)
	if *retractedMark(&g, by) {
		return
	}
	*retractedMark(&g, by) = true
	f.live.put(tx, id, g)
	tx.NeedNewestFormat()
	if by == contract.ServiceCaller && g.ByService != nil || by == contract.UserCaller && g.ByUser != nil {
		f.retractions(tx, ledger.Retraction{Grants: []string{id}, By: string(by), Domain: from, Reason: reason, Actor: ledger.DomainActor(from)})
	}
}
