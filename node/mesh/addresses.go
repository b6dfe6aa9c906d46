package mesh

import (
	"cmp"
	"net"
	"regexp"
	"slices"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/troth-node/troth/protocol/wire"
)

// innerInterface matches the names that container and VM software gives to network interfaces within one
// machine.
var innerInterface = regexp.MustCompile(`^(docker|br-|veth|virbr|lx[cd]br|cni|flannel|cali|podman|vmnet|vboxnet|bridge\d)`)

// reachable returns the addresses that the host listens on, filtered and sorted by bestFirst.
func reachable(h host.Host) []ma.Multiaddr {
	all, err := h.Network().InterfaceListenAddresses()
	if err != nil {
		all = h.Network().ListenAddresses()
	}
	if all = direct(all); len(all) < 2 {
		return all
	}
	return bestFirst(all, interfacesByIP())
}

func interfacesByIP() map[string]string {
	names := map[string]string{}
	interfaces, _ := net.Interfaces() // without them the order is only worse
	for _, in := range interfaces {
		addresses, _ := in.Addrs()
		for _, a := range addresses {
			if network, ok := a.(*net.IPNet); ok {
				names[network.IP.String()] = in.Name
			}
		}
	}
	return names
}

// bestFirst sorts addresses by how likely others are to reach them: public addresses, then the site's private
// addresses, then those within this machine. It drops link-local addresses, drops loopback unless there is
// nothing else, and returns at most as many as a roster can hold.
func bestFirst(all []ma.Multiaddr, interfaceOf map[string]string) []ma.Multiaddr {
	all = slices.DeleteFunc(ma.Unique(all), func(a ma.Multiaddr) bool {
		ip, err := manet.ToIP(a)
		return err != nil || ip.IsLinkLocalUnicast()
	})
	if !onlyLoopback(all) {
		all = slices.DeleteFunc(all, manet.IsIPLoopback)
	}
	rank := func(a ma.Multiaddr) (r int) {
		if innerInterface.MatchString(interfaceOf[a[0].Value()]) {
			r = 2
		}
		if !manet.IsPublicAddr(a) {
			r++
		}
		return r
	}
	slices.SortStableFunc(all, func(a, b ma.Multiaddr) int { return cmp.Compare(rank(a), rank(b)) })
	return all[:min(len(all), wire.MaxAddresses)]
}

func onlyLoopback(addresses []ma.Multiaddr) bool {
	return !slices.ContainsFunc(addresses, func(a ma.Multiaddr) bool { return !manet.IsIPLoopback(a) })
}

func isCircuit(a ma.Multiaddr) bool {
	return slices.ContainsFunc(a, func(c ma.Component) bool { return c.Code() == ma.P_CIRCUIT })
}

// direct returns the addresses that lead through no relay.
func direct(addresses []ma.Multiaddr) []ma.Multiaddr {
	return slices.DeleteFunc(slices.Clone(addresses), isCircuit)
}

func circuitVia(relay peer.ID) ma.Multiaddr {
	return ma.StringCast("/p2p/" + relay.String() + "/p2p-circuit")
}

// AddressesOf returns the addresses to pass to Ask for a peer: the direct addresses that the peer has signed,
// and the addresses through each of its relays.
func AddressesOf(signed []ma.Multiaddr, relays []peer.AddrInfo) []ma.Multiaddr {
	all := direct(signed) // a signed relay address could name a relay that is not a member
	for _, relay := range relays {
		circuit := circuitVia(relay.ID)
		for _, a := range direct(relay.Addrs) {
			all = append(all, slices.Concat(a, circuit))
		}
	}
	return all
}

// relayIn returns the relay that an address leads through, and that relay's own address.
func relayIn(a ma.Multiaddr) (id peer.ID, at ma.Multiaddr, ok bool) {
	if len(a) < 2 || a[len(a)-1].Code() != ma.P_CIRCUIT {
		return "", nil, false
	}
	at, id = peer.SplitAddr(a[:len(a)-1])
	return id, at, id != ""
}

// RelaysOf returns the relays that the addresses of a peer lead through.
func RelaysOf(to peer.AddrInfo) []peer.ID { return peer.AddrInfosToIDs(relaysIn(to.Addrs)) }

// relaysIn extracts the relays and their addresses from the result of AddressesOf.
func relaysIn(addresses []ma.Multiaddr) (relays []peer.AddrInfo) {
	for _, a := range addresses {
		id, at, ok := relayIn(a)
		if !ok {
			continue
		} else if len(relays) == 0 || relays[len(relays)-1].ID != id {
			relays = append(relays, peer.AddrInfo{ID: id})
		}
		relays[len(relays)-1].Addrs = append(relays[len(relays)-1].Addrs, at)
	}
	return relays
}
