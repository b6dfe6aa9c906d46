package federation

import (
	"context"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Join redeems an invitation. The inviter becomes an introducer, which means that this domain admits the
// domains that the inviter has admitted.
func (iv *Invitations) Join(ctx context.Context, by ledger.Actor, request contract.JoinRequest) (contract.Joined, error) {
	in, err := wire.OpenInvitation(request.Token)
	if err != nil {
		return contract.Joined{}, contract.Invalid.Wrap(err)
	}
	if r := iv.members.Book().Record(in.Inviter.Domain); request.IfNeeded && r.State == member.Member && r.Introducer && r.Knows(in.Inviter.Peer) {
		return contract.Joined{Inviter: r.Domain, Members: len(iv.members.Book().Members()), Already: true}, nil
	}
	inviter := peer.AddrInfo{ID: in.Inviter.Peer, Addrs: in.Addresses}
	response, err := iv.askToJoin(ctx, in, inviter)
	if err != nil {
		return contract.Joined{}, err
	}
	if err := iv.admitInviter(by, in.Inviter, response); err != nil {
		return contract.Joined{}, err
	}
	// The join has succeeded even if these steps fail, because the background loops retry them.
	iv.keepRoster(response.Roster)
	_ = iv.members.follow()
	_ = iv.catchUp.fetch(ctx, iv.links.mesh(), inviter)
	_ = iv.archive.Save()
	return contract.Joined{Inviter: in.Inviter.Domain, Members: len(iv.members.Book().Members())}, nil
}

// askToJoin sends the request to join. It first checks that this node will be able to admit the inviter in
// turn, so that the invitation is not used up in vain.
func (iv *Invitations) askToJoin(ctx context.Context, in wire.Invitation, inviter peer.AddrInfo) (*pb.JoinResponse, error) {
	iv.links.keyUse.RLock()
	defer iv.links.keyUse.RUnlock()
	if iv.clock.Now().After(in.Expires) {
		return nil, contract.Invalid.Wrap(errExpired(in.Expires))
	}
	if err := iv.members.Book().Clash(in.Inviter); err != nil {
		return nil, contract.Conflict.Wrap(err)
	}
	if err := iv.ledger.Writable(); err != nil {
		return nil, err
	}
	ours, err := iv.publisher.currentRoster()
	if err != nil {
		return nil, err
	}
	response, err := iv.links.mesh().Ask(ctx, inviter, &pb.Request{Body: &pb.Request_Join{Join: &pb.JoinRequest{Secret: in.Secret, Roster: ours}}})
	_, refused := errors.AsType[mesh.Refusal](err)
	_, replaced := errors.AsType[mesh.OtherKey](err)
	switch {
	case refused:
		return nil, contract.Conflict.Errorf("%s refused: %v", in.Inviter.Domain, err)
	case replaced:
		return nil, contract.Unavailable.Errorf("%s could not be reached (%v): if it has replaced its key, ask for a new invitation", in.Inviter.Domain, err)
	case err != nil:
		return nil, contract.Unavailable.Errorf("%s could not be reached (%s): check that its node is running and its port is open, then join again",
			in.Inviter.Domain, wire.Plain(err.Error()))
	}
	return response.GetJoin(), nil
}

// admitInviter checks the inviter's answer and makes the inviter a member. A domain that had no members also
// adopts the inviter's range of rating weights.
func (iv *Invitations) admitInviter(by ledger.Actor, inviter wire.Identity, response *pb.JoinResponse) error {
	book, now := iv.members.Book(), iv.clock.Now()
	roster, err := wire.OpenDocument(response.GetRoster())
	switch r := book.Record(inviter.Domain); {
	case response.GetAgain() && r.State == member.Member && r.Introducer:
		return contract.Conflict.Errorf("%v by this node: %s is already a member, so there is nothing to do", errUsed, r.Domain)
	case err != nil || roster.Kind != wire.KindRoster || roster.Signer != inviter.Peer || roster.Domain != inviter.Domain:
		return contract.Unavailable.Errorf("%s answered without its signed list of members: join again, or ask its operator to run \"troth doctor\"", inviter.Domain)
	case roster.Time.After(now.Add(wire.MaxClockSkew)):
		return contract.Conflict.Errorf("the clock of %s is more than %s ahead of this machine's: correct the clock that is wrong, then join again", inviter.Domain, wire.MaxClockSkew)
	}
	weights := trust.Bounds{Min: response.WeightMin, Max: response.WeightMax}
	return iv.members.change(func(b *member.Book) error { return contract.Conflict.Wrap(b.Admit(inviter, true)) }, nodedir.Change{Record: func(tx *ledger.Tx) error {
		if len(book.Members()) == 0 && weights.Validate() == nil {
			stored := iv.ledger.Membership.Read(tx)
			stored.WeightMin, stored.WeightMax = weights.Min, weights.Max
			iv.ledger.Membership.Put(tx, stored)
		}
		tx.Act(by)
		tx.Record(ledger.Entry{Time: now, Kind: ledger.KindAdmin, Domain: inviter.Domain, Reason: "join " + inviter.Domain})
		return nil
	}})
}
