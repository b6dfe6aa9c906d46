package mesh

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/time/rate"

	"github.com/troth-node/troth/protocol/wire"
)

const (
	topicName = "troth/documents/1"
	// GossipSub's queues hold 32 by default, and drop an eighth of a burst among 200 nodes.
	queueSize = 1024
)

// gossipParams returns parameters under which each document is sent about three times instead of eight.
// Catch-up fetches the few documents that are lost as a result.
func gossipParams() pubsub.GossipSubParams {
	p := pubsub.DefaultGossipSubParams()
	p.D, p.Dlo, p.Dhi, p.Dscore, p.Dout = 3, 2, 5, 1, 0
	p.Dlazy, p.GossipFactor = 2, 0.1
	p.HistoryLength, p.HistoryGossip = 3, 2
	p.IDontWantMessageThreshold = 16 << 10
	return p
}

// joinGossip starts GossipSub. Every document carries its own signature, so the messages are not signed again,
// and are identified by the hash of their content.
func (m *Mesh) joinGossip() error {
	ps, err := pubsub.NewGossipSub(m.ctx, membersOnly{m.host, m},
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(func(msg *pubsubpb.Message) string {
			sum := sha256.Sum256(msg.Data)
			return string(sum[:20])
		}),
		pubsub.WithGossipSubParams(gossipParams()),
		pubsub.WithFloodPublish(true),
		pubsub.WithValidateQueueSize(queueSize),
		pubsub.WithPeerOutboundQueueSize(queueSize),
		pubsub.WithSubscriptionFilter(pubsub.NewAllowlistSubscriptionFilter(topicName)),
		pubsub.WithAppSpecificRpcInspector(m.inspect),
		pubsub.WithLogger(slog.New(quieter{m.log.With("part", "gossip").Handler()})),
	)
	if err != nil {
		return err
	}
	if err := ps.RegisterTopicValidator(topicName, m.validate, pubsub.WithValidatorInline(true)); err != nil {
		return err
	}
	if m.topic, err = ps.Join(topicName); err != nil {
		return err
	}
	// The validator passes each document to the handler. The topic is only relayed, not subscribed to, because
	// a subscription's buffer could drop documents.
	_, err = m.topic.Relay()
	return err
}

// Publish gossips a signed document.
func (m *Mesh) Publish(signed []byte) error { return m.topic.Publish(m.ctx, signed) }

// inspect drops gossip from non-members and from members over their rate limit, before it takes up room in the
// queue that all peers share.
func (m *Mesh) inspect(from peer.ID, rpc *pubsub.RPC) error {
	if !m.handler.IsMember(from) {
		return wire.NonMember
	}
	if n := len(rpc.Publish); n > 0 && !m.allowanceOf(from).messages.AllowN(time.Now(), n) {
		m.handler.Dropped(wire.OverRate)
		return wire.OverRate
	}
	return nil
}

// validate decides whether a message is forwarded.
func (m *Mesh) validate(_ context.Context, from peer.ID, msg *pubsub.Message) (result pubsub.ValidationResult) {
	if from == m.host.ID() {
		return pubsub.ValidationAccept
	}
	result = pubsub.ValidationIgnore
	if !m.enter() {
		return result
	}
	defer m.work.Done()
	defer m.recoverPanic(from)
	switch err := m.handler.Gossiped(msg.Data); {
	case err == nil:
		return pubsub.ValidationAccept
	case wire.ReasonOf(err).Inherent():
		m.allowanceOf(from).penalise(time.Now())
		return pubsub.ValidationReject
	}
	return result
}

// quieter is a log handler that lowers GossipSub's warnings to the debug level, because they only mean that
// the machine is busy.
type quieter struct{ slog.Handler }

func (q quieter) Handle(ctx context.Context, r slog.Record) error {
	if r.Level == slog.LevelWarn {
		if r.Level = slog.LevelDebug; !q.Enabled(ctx, r.Level) {
			return nil
		}
	}
	return q.Handler.Handle(ctx, r)
}

func (q quieter) WithAttrs(attrs []slog.Attr) slog.Handler {
	return quieter{q.Handler.WithAttrs(attrs)}
}

// membersOnly is the host that GossipSub is given. It opens no stream to or from a peer until that peer is a
// member. GossipSub's own peer filter is not enough, because it does not apply to flood publishing.
type membersOnly struct {
	host.Host
	mesh *Mesh
}

func (h membersOnly) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	if !h.mesh.awaitMember(ctx, id) {
		return nil, wire.NonMember
	}
	return h.Host.NewStream(network.WithNoDial(ctx, "gossip"), id, protocols...)
}

func (h membersOnly) SetStreamHandler(name protocol.ID, handler network.StreamHandler) {
	h.Host.SetStreamHandler(name, func(s network.Stream) {
		if h.mesh.awaitMember(h.mesh.ctx, s.Conn().RemotePeer()) {
			handler(&paced{s, h.mesh.ctx, h.mesh.allowanceOf(s.Conn().RemotePeer()).gossipBytes})
		} else {
			_ = s.Reset()
		}
	})
}

// paced is a stream that is read no faster than its peer's rate limit allows, so that a flood backs up at the
// sender.
type paced struct {
	network.Stream
	ctx   context.Context
	bytes *rate.Limiter
}

func (s *paced) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	if err == nil {
		err = s.bytes.WaitN(s.ctx, min(n, s.bytes.Burst()))
	}
	return n, err
}
