package node

import (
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
)

// catchUp fetches what gossip has lost, by comparing stamps with a peer.
type catchUp struct {
	*core
	members *Members

	news    atomic.Bool // a catch-up has brought something that the linked peers may lack
	waiting sync.Map    // the set of peer.ID that hold something newer
}

// run asks, once a period, any member at all, which heals a partition. When the
// members have changed it asks a linked one, and with news all that are linked.
func (c *catchUp) run() {
	last := time.Now()
	c.repeat(c.catchUpDue, c.cfg.Mesh.CatchUp, func() time.Duration {
		ask, news := c.mesh().Linked(), c.news.Swap(false)
		if !news && len(ask) > 0 {
			ask = []peer.ID{ask[rand.N(len(ask))]}
		}
		for id := range c.waiting.Range {
			c.waiting.Delete(id)
			ask = append(ask, id.(peer.ID))
		}
		if all := c.book().Members(); len(all) > 0 && time.Since(last) >= c.cfg.Mesh.CatchUp*9/10 {
			ask, last = append(ask, all[rand.N(len(all))].Peer), time.Now()
		}
		slices.Sort(ask)
		for _, id := range slices.Compact(ask) {
			c.loops.Go(func() { c.try(id, news) })
		}
		return min(c.cfg.Mesh.Coalesce/2, c.cfg.Mesh.CatchUp/2)
	})
}

func (c *catchUp) try(id peer.ID, news bool) {
	name, ok := c.book().MemberAt(id)
	if !ok {
		return
	}
	err := c.from(c.ctx, c.mesh(), c.members.address(name), news)
	if errors.Is(err, context.DeadlineExceeded) {
		c.mesh().Drop(id) // a partition leaves connections that look alive
	}
}

// from fetches all that a peer holds and this node lacks.
func (c *catchUp) from(ctx context.Context, m *mesh.Mesh, with peer.AddrInfo, news bool) error {
	for range maxSyncRounds {
		asking, cancel := context.WithTimeout(ctx, syncTimeout)
		response, err := m.Ask(asking, with, &pb.Request{Body: &pb.Request_Sync{Sync: &pb.SyncRequest{Holdings: c.holdings(), News: news}}})
		cancel()
		if err != nil {
			return err
		}
		taken, before := false, c.book()
		for _, signed := range response.GetSync().GetDocuments() {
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
		if c.book() == before && !response.GetSync().GetMore() {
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

// serve answers with the documents that are newer than the asker's. It starts
// at a random place, so that those the asker refuses cannot fill every page.
func (c *catchUp) serve(from peer.ID, request *pb.SyncRequest) (*pb.SyncResponse, error) {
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
			if request.News && theirs.After(c.archive.stamp(kind, h.Domain)) {
				c.waiting.Store(from, true)
				c.catchUpDue.raise()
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
