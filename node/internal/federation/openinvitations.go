package federation

import (
	"cmp"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
)

// isValid reports whether an invitation is stored, and was made since this domain last left a federation.
func (iv *Invitations) isValid(in ledger.Invitation) bool {
	return in.Invitee != "" && in.Round == iv.ledger.Membership.Get().Round
}

// withdrawAll withdraws every invitation. It starts a new round instead of deleting them, so that it takes one
// write however many there are.
func (iv *Invitations) withdrawAll(tx *ledger.Tx) {
	stored := iv.ledger.Membership.Read(tx)
	stored.Round++
	iv.ledger.Membership.Put(tx, stored)
	tx.NeedFormat(ledger.RetractionFormat)
}

// open returns the invitations that can still be redeemed, by their keys.
func (iv *Invitations) open() map[string]contract.OpenInvitation {
	open, now := map[string]contract.OpenInvitation{}, iv.clock.Now()
	for key, in := range iv.ledger.Invitations.All() {
		if in.UsedBy == nil && !now.After(in.Expires) && iv.isValid(in) {
			open[key] = contract.OpenInvitation{ID: hex.EncodeToString([]byte(key[:8])), Domain: in.Invitee, Expires: in.Expires.UTC()}
		}
	}
	return open
}

func listOf(invitations map[string]contract.OpenInvitation) contract.Invitations {
	list := slices.AppendSeq([]contract.OpenInvitation{}, maps.Values(invitations))
	slices.SortFunc(list, func(a, b contract.OpenInvitation) int {
		return cmp.Or(a.Expires.Compare(b.Expires), cmp.Compare(a.ID, b.ID))
	})
	return contract.Invitations{Invitations: list}
}

// List returns the invitations that can still be redeemed.
func (iv *Invitations) List() contract.Invitations { return listOf(iv.open()) }

// maxWithdrawn is the largest number of invitations that one call of Withdraw deletes.
const maxWithdrawn = 200

// Withdraw withdraws the open invitation with the given id, or all open invitations for the domain of that
// name, and returns them.
func (iv *Invitations) Withdraw(by ledger.Actor, which contract.ByID) (contract.Invitations, error) {
	iv.members.changing.Lock() // no one is admitted meanwhile
	defer iv.members.changing.Unlock()
	chosen := iv.open()
	maps.DeleteFunc(chosen, func(_ string, in contract.OpenInvitation) bool {
		return in.ID != which.ID && in.Domain != strings.ToLower(which.ID)
	})
	list := listOf(chosen)
	if len(chosen) == 0 {
		return list, contract.NotFound.Errorf(`no open invitation has the id or the domain %.100q: run "troth invite --list" to see the open invitations`, which.ID)
	} else if len(chosen) > maxWithdrawn {
		return list, contract.Conflict.Errorf("%s has over %d open invitations: block it, or withdraw them by their ids", which.ID, maxWithdrawn)
	}
	return list, iv.ledger.Update(func(tx *ledger.Tx) error {
		for key := range chosen {
			iv.ledger.Invitations.Delete(tx, key)
		}
		name := list.Invitations[0].Domain
		tx.UseReserve()
		tx.Act(by)
		tx.Record(ledger.Entry{Time: iv.clock.Now(), Kind: ledger.KindAdmin, Domain: name, Reason: "withdraw the invitation of " + name})
		return nil
	})
}
