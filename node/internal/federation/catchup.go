package federation

import (
	"bytes"
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/archive"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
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
	settings config.Config
	members  *Members
	archive  *archive.Archive
	links    *Links
	clock    *clock.Clock
	loops    *pace.Loops

	due     pace.Signal
	news    atomic.Bool // a catch-up has brought something that the linked peers may lack
	waiting sync.Map    // the set of peer.ID that hold something newer
	// lastPeriod is when the loop last did its periodic round.
	lastPeriod time.Time
}

// start has the loop ask a member once a period. When the members have changed it asks
// a linked one, and with news it nudges all that are linked. A round costs more the more
// members there are, so it then rests longer.
func (c *catchUp) start() {
	tempo, period := pace.TempoOf(c.settings), c.settings.Mesh.CatchUp
	c.lastPeriod = pace.Now()
	c.loops.Repeat(c.due, period, func() time.Duration {
		// While gossip flows every two nodes differ, and what one lacks is mostly on its way.
		patience := tempo.Patience(len(c.members.Book().Members()))
		if !c.loops.AwaitLull(&c.archive.LastGossip, patience/4, 2*patience) {
			return 0
		}
		linked := c.links.Linked()
		if c.news.Swap(false) {
			for _, id := range linked {
				c.loops.Go(func() { c.try(id, c.nudge) })
			}
		}
		for _, id := range c.whomToAsk(linked) {
			c.loops.Go(func() { c.try(id, c.fetch) })
		}
		return min(patience, 2*tempo.Beat, period/2)
	})
}

// whomToAsk picks those that hold something newer or else a linked one, and once a period perhaps any member.
func (c *catchUp) whomToAsk(linked []peer.ID) (ask []peer.ID) {
	for id := range c.waiting.Range {
		if len(ask) == pullsPerRound {
			c.due.Raise()
			break
		}
		c.waiting.Delete(id)
		ask = append(ask, id.(peer.ID))
	}
	if len(ask) == 0 && len(linked) > 0 {
		ask = append(ask, linked[rand.N(len(linked))])
	}
	if all := c.members.Book().Members(); len(all) > 0 && pace.Since(c.lastPeriod) >= c.settings.Mesh.CatchUp*9/10 {
		c.lastPeriod = pace.Now()
		if rand.N(len(all)) < scouts || len(linked) == 0 {
			ask = append(ask, all[rand.N(len(all))].Peer)
		}
	}
	slices.Sort(ask)
	return slices.Compact(ask)
}

func (c *catchUp) try(id peer.ID, exchange func(context.Context, *mesh.Mesh, peer.AddrInfo) error) {
	if name, ok := c.members.Book().MemberAt(id); ok {
		c.links.dropIfSilent(id, exchange(c.loops.Context(), c.links.mesh(), c.members.address(name)))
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
	_, err := c.ask(ctx, m, with, &pb.SyncRequest{Digest: c.archive.Digest(), News: true})
	return err
}

// fetch gets all that a peer holds and this node lacks.
func (c *catchUp) fetch(ctx context.Context, m *mesh.Mesh, with peer.AddrInfo) error {
	if response, err := c.ask(ctx, m, with, &pb.SyncRequest{Digest: c.archive.Digest()}); err != nil || response.GetSame() {
		return err
	}
	for range maxSyncRounds {
		response, err := c.ask(ctx, m, with, &pb.SyncRequest{Holdings: c.holdings()})
		if err != nil {
			return err
		}
		taken, before := false, c.members.Book()
		for _, signed := range response.GetDocuments() {
			err := c.archive.Receive(signed)
			if err != nil && wire.ReasonOf(err).Inherent() {
				return err
			}
			taken = taken || err == nil
		}
		if !taken {
			return nil
		}
		c.news.Store(true)
		c.due.Raise()
		if err := c.members.follow(); err != nil {
			return err
		}
		if c.members.Book() == before && !response.GetMore() {
			return nil
		}
	}
	return nil
}

func (c *catchUp) holdings() []*pb.Holding {
	book := c.members.Book()
	var holdings []*pb.Holding
	for _, r := range append(book.Members(), member.Record{Identity: book.Self}) {
		holdings = append(holdings, &pb.Holding{
			Domain: r.Domain, Peer: []byte(r.Peer),
			Vector: c.archive.Stamp(wire.KindVector, r.Domain).Proto(),
			Roster: c.archive.Stamp(wire.KindRoster, r.Domain).Proto(),
		})
	}
	return holdings
}

func (c *catchUp) askSoon(id peer.ID) {
	c.waiting.Store(id, true)
	c.due.Raise()
}

// serve answers with the documents that are newer than the asker's. It starts
// at a random place, so that those the asker refuses cannot fill every page.
func (c *catchUp) serve(from peer.ID, request *pb.SyncRequest) (*pb.SyncResponse, error) {
	if len(request.Digest) > 0 {
		same := bytes.Equal(request.Digest, c.archive.Digest())
		if request.News && !same {
			c.askSoon(from)
		}
		return &pb.SyncResponse{Same: same}, nil
	}
	response, size, now, book := &pb.SyncResponse{}, 0, c.clock.Read().Earliest(), c.members.Book()
	holdings := request.Holdings
	if len(holdings) > member.MaxMembers+1 {
		return nil, wire.Oversized
	}
	start, seen := rand.N(len(holdings)+1), map[string]bool{}
	for _, h := range slices.Concat(holdings[start:], holdings[:start]) {
		// One who holds a former key gets the roster that leads to the present one.
		r, key := book.Record(h.Domain), peer.ID(h.Peer)
		if known := book.Hears(h.Domain, key) == nil || r.State == member.Member && r.Knows(key); !known || seen[h.Domain] {
			continue
		}
		seen[h.Domain] = true
		for kind, theirs := range map[wire.Kind]wire.Stamp{wire.KindRoster: wire.StampOf(h.Roster), wire.KindVector: wire.StampOf(h.Vector)} {
			if theirs.After(c.archive.Stamp(kind, h.Domain)) {
				c.askSoon(from)
			}
			ours := c.archive.Document(kind, h.Domain)
			if ours == nil || !ours.After(theirs) || ours.Stale(now, c.settings.Trust.Window) {
				continue
			}
			if size >= syncPage {
				response.More = true
				return response, nil
			}
			signed, err := c.archive.Signed(kind, h.Domain)
			if err != nil {
				return nil, err
			} else if signed != nil {
				response.Documents, size = append(response.Documents, signed), size+len(signed)
			}
		}
	}
	return response, nil
}
