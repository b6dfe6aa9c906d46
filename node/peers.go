package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// peers is the node as the mesh sees it. It hands each message to the part that it is for.
type peers struct{ node *Node }

func (p peers) IsMember(id peer.ID) bool {
	_, ok := p.node.book().MemberAt(id)
	return ok
}

func (p peers) Peers() []peer.AddrInfo {
	var all []peer.AddrInfo
	for _, r := range p.node.book().Members() {
		all = append(all, p.node.Members.address(r.Domain))
	}
	return all
}

func (p peers) Gossiped(signed []byte) error { return p.node.archive.gossiped(signed) }

func (p peers) Dropped(reason wire.Reason) { p.node.refusals.count(reason) }

func (p peers) Greet(ctx context.Context, m *mesh.Mesh, with peer.AddrInfo) error {
	n := p.node
	err := n.catchUp.from(ctx, m, with)
	_, refused := errors.AsType[mesh.Refusal](err)
	other, replaced := errors.AsType[mesh.OtherKey](err)
	if !refused && !replaced || len(n.identity.Load().chain) == 0 {
		return err
	}
	// The peer may not have heard of this domain's new key. If it has a new one too, it is told under that, and then tells its own.
	to := peer.AddrInfo{ID: cmp.Or(other.Peer, with.ID), Addrs: with.Addrs}
	roster, failed := n.archive.signed(wire.KindRoster, n.cfg.Domain)
	if failed == nil {
		_, failed = m.Ask(ctx, to, &pb.Request{Body: &pb.Request_Successor{Successor: roster}})
	}
	if replaced || failed != nil {
		return err
	}
	return n.catchUp.from(ctx, m, with)
}

func (p peers) Serve(_ context.Context, from peer.ID, request *pb.Request) *pb.Response {
	response, err := p.serve(from, request)
	if err != nil {
		return &pb.Response{Error: err.Error()}
	}
	return response
}

func (p peers) serve(from peer.ID, request *pb.Request) (*pb.Response, error) {
	n := p.node
	if join := request.GetJoin(); join != nil {
		response, err := n.Members.redeem(from, join)
		return &pb.Response{Body: &pb.Response_Join{Join: response}}, err
	}
	if roster := request.GetSuccessor(); roster != nil {
		_ = n.archive.receive(roster) // a refusal is counted, and leaves the sender no member
	}
	domain, ok := n.book().MemberAt(from)
	if !ok {
		n.refusals.count(wire.NonMember)
		return nil, fmt.Errorf("%s has not admitted this domain", n.cfg.Domain)
	}
	switch body := request.Body.(type) {
	case *pb.Request_Sync:
		response, err := n.catchUp.serve(from, body.Sync)
		return &pb.Response{Body: &pb.Response_Sync{Sync: response}}, err
	case *pb.Request_Grant:
		response, err := n.Grants.receive(from, domain, body.Grant)
		return &pb.Response{Body: &pb.Response_Grant{Grant: response}}, err
	case *pb.Request_Notices:
		response, err := n.Feedback.receive(domain, body.Notices)
		return &pb.Response{Body: &pb.Response_Notices{Notices: response}}, err
	case *pb.Request_Successor, *pb.Request_Clock:
		return &pb.Response{Body: &pb.Response_Clock{Clock: &pb.Clock{UnixMilli: time.Now().UnixMilli()}}}, nil
	case *pb.Request_Find:
		return &pb.Response{Body: &pb.Response_Find{Find: n.Services.offer(domain, body.Find)}}, nil
	}
	return nil, errors.New("this node does not know that kind of request")
}

// refusals counts the peers' messages that changed nothing.
type refusals struct {
	mu     sync.Mutex
	counts map[string]uint64
}

func (r *refusals) count(reason wire.Reason) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.counts == nil {
		r.counts = map[string]uint64{}
	}
	r.counts[string(reason)]++
}

func (r *refusals) snapshot() map[string]uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	counts := map[string]uint64{}
	maps.Copy(counts, r.counts)
	return counts
}
