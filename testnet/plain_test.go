package testnet_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"path/filepath"
	"testing"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/libp2p/go-libp2p"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"golang.org/x/sync/errgroup"
)

// plainNode is the obvious design: GossipSub as it comes, with queues that drop
// nothing, and one synced commit for each message. It computes no view.
type plainNode struct {
	host  host.Host
	topic *pubsub.Topic
	inbox *pubsub.Subscription
	db    *badger.DB
}

func newPlainNode(ctx context.Context, b *testing.B, dir string) (n plainNode) {
	var err error
	n.host, err = libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.Transport(tcp.NewTCPTransport),
		libp2p.DisableRelay(), libp2p.DisableMetrics(), libp2p.ResourceManager(&network.NullResourceManager{}))
	check(b, err)
	ps, err := pubsub.NewGossipSub(ctx, n.host, pubsub.WithValidateQueueSize(1024), pubsub.WithPeerOutboundQueueSize(1024), pubsub.WithFloodPublish(true))
	check(b, err)
	n.topic, err = ps.Join("plain")
	check(b, err)
	n.inbox, err = n.topic.Subscribe(pubsub.WithBufferSize(1024))
	check(b, err)
	n.db, err = badger.Open(badger.DefaultOptions(dir).WithSyncWrites(true).WithLogger(nil).WithMemTableSize(4 << 20).WithValueLogFileSize(16 << 20).
		WithValueThreshold(64 << 10).WithCompression(options.None).WithBlockCacheSize(0).WithNumCompactors(2))
	check(b, err)
	return n
}

// plainBurst returns how long it takes until every plain node has stored 4 KB from every one.
func plainBurst(b *testing.B, size int) time.Duration {
	ctx, cancel := context.WithTimeout(b.Context(), 5*time.Minute)
	defer cancel()
	nodes, dir := make([]plainNode, size), b.TempDir()
	for i := range nodes {
		nodes[i] = newPlainNode(ctx, b, filepath.Join(dir, fmt.Sprint(i)))
		defer func() { check(b, nodes[i].host.Close(), nodes[i].db.Close()) }()
	}
	for i, n := range nodes {
		for _, step := range append(mathrand.Perm(size - 2)[:3], -1) { // the next node, and three at random: eight links each
			other := nodes[(i+2+step)%size].host
			check(b, n.host.Connect(ctx, peer.AddrInfo{ID: other.ID(), Addrs: other.Addrs()}))
		}
	}
	settle()
	start := time.Now()
	var burst errgroup.Group
	for _, n := range nodes {
		burst.Go(func() error {
			data := make([]byte, 4000)
			_, err := rand.Read(data)
			err = errors.Join(err, n.topic.Publish(ctx, data))
			for i := 0; i < size && err == nil; i++ {
				var m *pubsub.Message
				if m, err = n.inbox.Next(ctx); err == nil {
					err = n.db.Update(func(txn *badger.Txn) error { return txn.Set(m.From, m.Data) })
				}
			}
			return err
		})
	}
	check(b, burst.Wait())
	return time.Since(start)
}

// settle gives GossipSub some heartbeats to form its mesh, which it does not report.
func settle() { <-time.After(5 * time.Second) }
