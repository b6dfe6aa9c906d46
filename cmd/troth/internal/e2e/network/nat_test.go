package network

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

// natSetup puts a site behind a router of its own: $1 names it, $2 numbers it, and $3 is how the router translates. libp2p punches
// holes only between addresses that look public, and these exist only within the sandbox, which has no way out.
const natSetup = `
ip netns add $1; ip netns add router$2
ip link add wan$2 type veth peer name wan netns router$2; ip link set wan$2 master internet up
ip -n $1 link add eth0 type veth peer name lan netns router$2
ip -n $1 address add 10.0.$2.2/24 dev eth0; ip -n $1 link set eth0 up; ip -n $1 link set lo up; ip -n $1 route add default via 10.0.$2.1
ip -n router$2 address add 10.0.$2.1/24 dev lan; ip -n router$2 link set lan up
ip -n router$2 address add 11.0.0.$2/24 dev wan; ip -n router$2 link set wan up
ip netns exec router$2 sh -ec "echo 1 >/proc/sys/net/ipv4/ip_forward; nft 'table ip nat {
  chain out { type nat hook postrouting priority 100; oifname wan $3; }
  chain in { type filter hook input priority 0; policy drop; }
}'"
`

func TestAHoleIsPunchedThroughTwoNATs(t *testing.T) {
	if !e2e.Isolated(t, "ip", "nft") {
		return
	}
	s := e2e.NewSandbox(t)
	s.Must("sh", "-ec", "ip link add internet type bridge; ip address add 11.0.0.1/24 dev internet; ip link set internet up")
	f := federation{T: t, in: func(node string, args ...string) (string, error) {
		return s.Exec("ip", slices.Concat([]string{"netns", "exec", node, e2e.Binary()}, args, []string{"--dir", s.Path(node)})...)
	}}
	relay := e2e.MustStart(t, s.Path("relay"), "--listen", "/ip4/11.0.0.1/tcp/7400,/ip4/11.0.0.1/udp/7400/quic-v1")
	for i, site := range [][2]string{{"left", "masquerade"}, {"right", "masquerade"}, {"strict", "masquerade fully-random"}} {
		name := site[0]
		s.Must("sh", "-ec", natSetup, "sh", name, fmt.Sprint(i+2), site[1])
		f.must(name, "init", "--domain", name)
		s.Start("ip", "netns", "exec", name, e2e.Binary(), "run", "--dir", s.Path(name))
		f.await(time.Minute, "domain +"+name, name, "status")
		f.must(name, "join", strings.TrimSpace(e2e.MustTroth(t, "invite", name, "--dir", relay.Dir)))
		f.await(time.Minute, "others cannot connect to this node; it is relayed by relay", name, "status")
	}
	f.must("left", "user", "add", "ann", "--role", "member")
	for _, host := range []string{"right", "strict"} {
		f.await(time.Minute, "^Allowed", "left", "grant", "ann", "data@"+host, "read")
	}
	f.await(2*time.Minute, `right .* directly .*\nstrict .* through relay`, "left", "domain", "list")
	relay.Kill()
	f.must("left", "grant", "ann", "data@right", "read")
}
