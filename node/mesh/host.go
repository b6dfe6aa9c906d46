package mesh

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/descriptors"
)

// Limits of a host.
const (
	maxConnections       = 1024
	maxConnectionsPerIP  = 64
	newConnectionsPerIP  = 10 // a second
	maxStreamsPerPeer    = 128
	maxMemoryPerPeer     = 96 << 20
	maxMemoryForAllPeers = 1 << 30
)

// plainHost returns the options of a host that only dials.
func plainHost() []libp2p.Option {
	return []libp2p.Option{
		libp2p.NoListenAddrs, // newHost listens itself, since libp2p.New succeeds if any one address works
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), // or a busy port would go unnoticed
		libp2p.Transport(quic.NewTransport),
		libp2p.Security(noise.ID, noise.New),
		libp2p.Muxer(yamux.ID, yamux.DefaultTransport),
		libp2p.DisableMetrics(),
		libp2p.Ping(false),
		libp2p.UserAgent("troth"),
		// A few members that are down must not make the host give up on UDP or IPv6.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.SwarmOpts(swarm.WithDialTimeout(dialTimeout)),
	}
}

func newHost(key crypto.PrivKey, settings config.Mesh, gate *gate) (host.Host, error) {
	resources, err := resourceManager()
	if err != nil {
		return nil, err
	}
	trimmer, err := connmgr.NewConnManager((3*settings.Links+1)/2, 2*settings.Links,
		connmgr.WithGracePeriod(5*time.Second), connmgr.WithSilencePeriod(2*time.Second))
	if err != nil {
		return nil, errors.Join(err, resources.Close())
	}
	h, err := libp2p.New(append(plainHost(),
		libp2p.Identity(key),
		libp2p.ResourceManager(resources),
		libp2p.ConnectionManager(trimmer),
		libp2p.ConnectionGater(gate),
		libp2p.EnableRelay(),
		libp2p.EnableHolePunching(),
		// Offer only the announced addresses. Otherwise, before a hole punch, the peer's libp2p would dial
		// addresses that this node listens on but does not announce.
		libp2p.AddrsFactory(func(listening []ma.Multiaddr) []ma.Multiaddr {
			if len(settings.Announce) > 0 {
				return slices.Clone(settings.Announce)
			}
			return listening
		}),
	)...)
	if err != nil {
		return nil, errors.Join(err, resources.Close(), trimmer.Close())
	}
	for _, address := range settings.Listen {
		if err := h.Network().Listen(address); err != nil {
			return nil, errors.Join(listenError(address, err), h.Close())
		}
	}
	return h, nil
}

func listenError(address ma.Multiaddr, err error) error {
	if strings.Contains(err.Error(), "address already in use") {
		return fmt.Errorf("%s is already in use: stop the program that holds the port, or set mesh.listen to another port", address)
	}
	return fmt.Errorf("mesh.listen: cannot listen on %s: %w", address, err)
}

// resourceManager replaces libp2p's limits, which allow one address 8
// connections and so break sites behind one NAT.
func resourceManager() (network.ResourceManager, error) {
	limits := rcmgr.PartialLimitConfig{
		System:    rcmgr.ResourceLimits{Conns: maxConnections, FD: rcmgr.LimitVal(descriptors.ForMesh()), Memory: maxMemoryForAllPeers},
		Transient: rcmgr.ResourceLimits{ConnsInbound: 256},
		PeerDefault: rcmgr.ResourceLimits{
			Conns: 8, StreamsInbound: maxStreamsPerPeer, Memory: maxMemoryPerPeer,
		},
	}.Build(rcmgr.InfiniteLimits)
	perIP := rate.Limit{RPS: newConnectionsPerIP, Burst: 2 * maxConnectionsPerIP}
	var loopback []rate.PrefixLimit
	for _, l := range slices.Concat(rcmgr.DefaultNetworkPrefixLimitV4, rcmgr.DefaultNetworkPrefixLimitV6) {
		loopback = append(loopback, rate.PrefixLimit{Prefix: l.Network})
	}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: maxConnectionsPerIP}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: maxConnectionsPerIP}}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: loopback,
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: perIP}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 56, Limit: perIP}},
				GracePeriod:      time.Minute,
			},
		}))
}
