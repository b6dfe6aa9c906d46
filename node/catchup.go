package node

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

const (
	// syncPage is the size from which the rest of a response waits for the next request.
	syncPage = 2 << 20
	// maxSyncRounds bounds the requests of one catch-up.
	maxSyncRounds = 64
	syncTimeout   = 8 * time.Second
	// pullsPerRound bounds the peers that are asked at once, who mostly have the same to give.
	pullsPerRound = 2
	// scouts is about how many nodes in all ask any member in a period, linked or not, which heals a partition.
	scouts = 20
)

// catchUp fetches what gossip has lost, by comparing a digest and then stamps with a peer.
type catchUp struct {
	*core
	members *Members

	news    atomic.Bool // a catch-up has brought something that the linked peers may lack
	waiting sync.Map    // the set of peer.ID that hold something newer
}

// run asks a member once a period. When the members have changed it asks a linked
// one, and with news it nudges all that are linked. A round costs more the more
// members there are, so it then rests longer.
func (c *catchUp) run() {
	last := time.Now()
	c.repeat(c.catchUpDue, c.cfg.Mesh.CatchUp, func() time.Duration {
		// While gossip flows every two nodes differ, and what one lacks is mostly on its way.
		patience := c.patience(len(c.book().Members()))
		if !c.awaitLull(&c.archive.lastGossip, patience/4, 2*patience) {
			return 0
		}
		linked, all := c.mesh().Linked(), c.book().Members()
		if c.news.Swap(false) {
			for _, id := range linked {
				c.loops.Go(func() { c.try(id, c.nudge) })
			}
		}
		var ask []peer.ID
		for id := range c.waiting.Range {
			if len(ask) == pullsPerRound {
				c.catchUpDue.raise()
				break
			}
			c.waiting.Delete(id)
			ask = append(ask, id.(peer.ID))
		}
		if len(ask) == 0 && len(linked) > 0 {
			ask = append(ask, linked[rand.N(len(linked))])
		}
		if len(all) > 0 && time.Since(last) >= c.cfg.Mesh.CatchUp*9/10 {
			if last = time.Now(); rand.N(len(all)) < scouts || len(linked) == 0 {
				ask = append(ask, all[rand.N(len(all))].Peer)
			}
		}
		slices.Sort(ask)
		for _, id := range slices.Compact(ask) {
			c.loops.Go(func() { c.try(id, c.from) })
		}
		return min(patience, 2*c.beat(), c.cfg.Mesh.CatchUp/2)
	})
}

func (c *catchUp) try(id peer.ID, exchange func(context.Context, *mesh.Mesh, peer.AddrInfo) error) {
	name, ok := c.book().MemberAt(id)
	if ok && errors.Is(exchange(c.ctx, c.mesh(), c.members.address(name)), context.DeadlineExceeded) {
		c.mesh().Drop(id) // a partition leaves connections that look alive
	}
}

func (c *catchUp) ask(ctx context.Context, m *mesh.Mesh, with peer.AddrInfo, request *pb.SyncRequest) (*pb.SyncResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	response, err := m.Ask(ctx, with, &pb.Request{Body: &pb.Request_Sync{Sync: request}})
	return response.GetSync(), err
}

// nudge has a peer ask this node soon, if the two hold different documents.
func (c *catchUp) nudge(ctx context.Context, m *mesh.Mesh, with peer.AddrInfo) error {
	_, err := c.ask(ctx, m, with, &pb.SyncRequest{Digest: c.archive.digest(), News: true})
	return err
}

// from fetches all that a peer holds and this node lacks.
func (c *catchUp) from(ctx context.Context, m *mesh.Mesh, with peer.AddrInfo) error {
	if response, err := c.ask(ctx, m, with, &pb.SyncRequest{Digest: c.archive.digest()}); err != nil || response.GetSame() {
		return err
	}
	for range maxSyncRounds {
		response, err := c.ask(ctx, m, with, &pb.SyncRequest{Holdings: c.holdings()})
		if err != nil {
			return err
		}
		taken, before := false, c.book()
		for _, signed := range response.GetDocuments() {
			err := c.archive.receive(signed)
			if err != nil && wire.ReasonOf(err).Inherent() {
				return err
			}
			taken = taken || err == nil
		}
		if !taken {
			return nil
		}
		c.news.Store(true)
		c.catchUpDue.raise()
		if err := c.members.follow(); err != nil {
			return err
		}
		if c.book() == before && !response.GetMore() {
			return nil
		}
	}
	return nil
}

func (c *catchUp) holdings() []*pb.Holding {
	book := c.book()
	var holdings []*pb.Holding
	for _, r := range append(book.Members(), member.Record{Identity: book.Self}) {
		holdings = append(holdings, &pb.Holding{
			Domain: r.Domain, Peer: []byte(r.Peer),
			Vector: c.archive.stamp(wire.KindVector, r.Domain).Proto(),
			Roster: c.archive.stamp(wire.KindRoster, r.Domain).Proto(),
		})
	}
	return holdings
}

func (c *catchUp) askSoon(id peer.ID) {
	c.waiting.Store(id, true)
	c.catchUpDue.raise()
}

// serve answers with the documents that are newer than the asker's. It starts
// at a random place, so that those the asker refuses cannot fill every page.
func (c *catchUp) serve(from peer.ID, request *pb.SyncRequest) (*pb.SyncResponse, error) {
	if len(request.Digest) > 0 {
		same := bytes.Equal(request.Digest, c.archive.digest())
		if request.News && !same {
			c.askSoon(from)
		}
		return &pb.SyncResponse{Same: same}, nil
	}
	response, size, now, book := &pb.SyncResponse{}, 0, time.Now(), c.book()
	holdings := request.Holdings
	if len(holdings) > member.MaxMembers+1 {
		return nil, wire.Oversized
	}
	start, seen := rand.N(len(holdings)+1), map[string]bool{}
	for _, h := range slices.Concat(holdings[start:], holdings[:start]) {
		// One who holds a former key gets the roster that leads to the present one.
		if r := book.Record(h.Domain); book.Hears(h.Domain, peer.ID(h.Peer)) != nil && (r.State != member.Member || !r.Knows(peer.ID(h.Peer))) || seen[h.Domain] {
			continue
		}
		seen[h.Domain] = true
		for kind, theirs := range map[wire.Kind]wire.Stamp{wire.KindRoster: wire.StampOf(h.Roster), wire.KindVector: wire.StampOf(h.Vector)} {
			if theirs.After(c.archive.stamp(kind, h.Domain)) {
				c.askSoon(from)
			}
			ours := c.archive.document(kind, h.Domain)
			if ours == nil || !ours.After(theirs) || ours.Stale(now, c.cfg.Trust.Window) {
				continue
			}
			if size >= syncPage {
				response.More = true
				return response, nil
			}
			signed, err := c.archive.signed(kind, h.Domain)
			if err != nil {
				return nil, err
			} else if signed != nil {
				response.Documents, size = append(response.Documents, signed), size+len(signed)
			}
		}
	}
	return response, nil
}
