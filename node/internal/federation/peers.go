package federation

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/archive"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// peers implements mesh.Handler. It passes each incoming message to the part that handles it.
type peers struct {
	members     *Members
	archive     *archive.Archive
	links       *Links
	clock       *clock.Clock
	invitations *Invitations
	catchUp     *catchUp
	leaving     *Leaving
	// serveOther answers the requests of members that are not about the federation itself.
	serveOther func(from peer.ID, domain string, request *pb.Request) (*pb.Response, error)
}

func (p *peers) IsMember(id peer.ID) bool {
	_, ok := p.members.Book().MemberAt(id)
	return ok
}

func (p *peers) Peers() []peer.AddrInfo {
	var all []peer.AddrInfo
	for _, r := range p.members.Book().Members() {
		all = append(all, p.members.address(r.Domain))
	}
	return all
}

func (p *peers) Gossiped(signed []byte) error { return p.archive.Gossiped(signed) }

func (p *peers) Dropped(reason wire.Reason) { p.archive.Refusals.Count(reason) }

func (p *peers) Greet(ctx context.Context, m *mesh.Mesh, with peer.AddrInfo) error {
	err := p.catchUp.fetch(ctx, m, with)
	_, refused := errors.AsType[mesh.Refusal](err)
	other, replaced := errors.AsType[mesh.OtherKey](err)
	if !refused && !replaced {
		return err
	}
	// The peer may not know this domain's new key, so send it the proof. If the peer has rotated its key too,
	// the proof goes to its new key, and the peer then sends its own proof in return.
	if !p.links.showNewKey(ctx, m, peer.AddrInfo{ID: cmp.Or(other.Peer, with.ID), Addrs: with.Addrs}) || replaced {
		return err
	}
	return p.catchUp.fetch(ctx, m, with)
}

func (p *peers) Serve(_ context.Context, from peer.ID, request *pb.Request) *pb.Response {
	response, err := p.serve(from, request)
	if errors.Is(err, ledger.ErrFull) || errors.Is(err, ledger.ErrClosed) {
		err = mesh.WithCode(pb.RefusalCode_REFUSAL_CODE_UNAVAILABLE, err)
	}
	if err != nil {
		return mesh.Refuse(err)
	}
	return response
}

func (p *peers) serve(from peer.ID, request *pb.Request) (*pb.Response, error) {
	if join := request.GetJoin(); join != nil {
		response, err := p.invitations.redeem(from, join)
		return &pb.Response{Body: &pb.Response_Join{Join: response}}, err
	}
	if roster := request.GetSuccessor(); roster != nil {
		_ = p.archive.Receive(roster) // if the roster is refused, the sender fails the check of membership below
	}
	book := p.members.Book()
	domain, ok := book.MemberAt(from)
	if request.GetFarewell() != nil { // a farewell is accepted even from a domain that is blocked or pending
		return &pb.Response{}, p.leaving.receiveFarewell(from)
	} else if !ok {
		p.archive.Refusals.Count(wire.NonMember)
		return nil, mesh.WithCode(pb.RefusalCode_REFUSAL_CODE_NOT_ADMITTED, fmt.Errorf("%s has not admitted this domain", book.Self.Domain))
	}
	switch body := request.Body.(type) {
	case *pb.Request_Sync:
		response, err := p.catchUp.serve(from, body.Sync)
		return &pb.Response{Body: &pb.Response_Sync{Sync: response}}, err
	case *pb.Request_Successor, *pb.Request_Clock:
		now := p.clock.Read()
		return &pb.Response{Body: &pb.Response_Clock{Clock: &pb.Clock{UnixMilli: now.Machine.UnixMilli(), Steady: now.Leap() == 0}}}, nil
	}
	return p.serveOther(from, domain, request)
}
