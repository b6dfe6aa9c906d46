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
	// syncPage is the size in bytes at which a response is cut short. The asker fetches the rest with another
	// request.
	syncPage = 2 << 20
	// maxSyncRounds bounds the requests of one catch-up.
	maxSyncRounds = 64
	syncTimeout   = 8 * time.Second
	// pullsPerRound is how many peers are asked at once. It is small because they mostly hold the same
	// documents.
	pullsPerRound = 2
	// randomAskers is roughly how many nodes in the whole federation ask a random member in each period, whether or
	// not they are linked to it. Those requests join the two sides of a partition again.
	randomAskers = 20
)

// catchUp fetches the documents that gossip failed to deliver. It first compares a digest of all documents
// with a peer, and if the digests differ it compares the documents' stamps one by one.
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

// start starts the catch-up loop. The loop asks a member once in each period, and also whenever the list of
// members changes. After fetching something new, it prompts every linked peer to catch up in turn. A round
// costs more in a larger federation, so the loop rests longer there.
func (c *catchUp) start() {
	tempo, period := pace.TempoOf(c.settings), c.settings.Mesh.CatchUp
	c.lastPeriod = pace.Now()
	c.loops.Repeat(c.due, period, func() time.Duration {
		// Wait for a pause in the gossip. While gossip is flowing any two nodes differ, and most of what this
		// node lacks is already on its way.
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

// whomToAsk picks the peers for one round: those known to hold something newer, or else a random linked peer.
// Once in each period it may add a random member (see randomAskers).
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
		if rand.N(len(all)) < randomAskers || len(linked) == 0 {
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

// nudge prompts a peer to catch up from this node soon, if the two hold different documents.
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

// serve answers a catch-up request with the documents that are newer than the asker's. It starts at a random
// place in the list, so that documents which the asker keeps refusing cannot fill every page.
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
		// An asker that knows a domain by an earlier key is sent the roster, which proves the change to the
		// present key.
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
