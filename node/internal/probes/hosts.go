package probes

import (
	"cmp"
	"net"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/troth-node/troth/protocol/wire"
)

// hostList holds the patterns in probes.hosts. A member chooses the URL of its probe and controls what its
// host names resolve to, so this list is the only thing that stops a member from directing this node's probes
// at the operator's own network.
type hostList []string

// allowsURL reads the URL of a probe, and reports whether its host and port are listed.
func (l hostList) allowsURL(probe string) (u *url.URL, port string, listed bool) {
	u, err := wire.ParseProbe(probe)
	if err != nil {
		return nil, "", false
	}
	port = cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
	return u, port, l.lists(u.Hostname(), port)
}

// lists reports whether an entry matches a host, which is a name or an address, and a port.
func (l hostList) lists(host, port string) bool {
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	address, notAddress := netip.ParseAddr(host)
	return slices.ContainsFunc(l, func(entry string) bool {
		if prefix, err := netip.ParsePrefix(entry); err == nil {
			return notAddress == nil && prefix.Contains(address.Unmap())
		}
		name, onlyPort := splitEntry(entry)
		matches, _ := path.Match(name, host) // a setting holds no character that makes a pattern malformed
		// "10.0.*" is meant for addresses, and must not match a name such as 10.0.evil.example.
		return matches && (onlyPort == "*" || onlyPort == port) && (notAddress == nil || !isForAddresses(name))
	})
}

// isForAddresses reports whether a pattern is an address, a range, or the beginning of an address with wildcards.
func isForAddresses(pattern string) bool {
	return !strings.HasPrefix(pattern, "*") && (strings.Contains(pattern, ":") || strings.Trim(pattern, "0123456789.*/") == "")
}

// allowsDial reports whether a listed host may be dialled at the address that it resolved to. An address that
// is not public must itself be listed, as an address, a range or localhost.
func (l hostList) allowsDial(host string, to netip.AddrPort) bool {
	address, port := to.Addr().Unmap().WithZone(""), strconv.Itoa(int(to.Port()))
	explicit := slices.DeleteFunc(slices.Clone(l), func(entry string) bool {
		name, _ := splitEntry(entry)
		return name != "localhost" && !isForAddresses(name)
	})
	return isPublic(address) || explicit.lists(address.String(), port) || address.IsLoopback() && strings.EqualFold(host, "localhost") && explicit.lists(host, port)
}

// splitEntry returns the host and the port of an entry, which is * if it has none.
func splitEntry(entry string) (name, port string) {
	name, port, err := net.SplitHostPort(entry)
	if err != nil {
		return strings.Trim(entry, "[]"), "*"
	}
	return name, port
}

// internalRanges holds the ranges that lead into a site although they are neither private, loopback nor link-local:
// "this network", carrier-grade NAT, protocol assignments, benchmarking, and IPv6 prefixes that embed an IPv4 address.
var internalRanges = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("100.64.0.0/10"), netip.MustParsePrefix("192.0.0.0/24"), netip.MustParsePrefix("198.18.0.0/15"),
	netip.MustParsePrefix("240.0.0.0/4"), netip.MustParsePrefix("::/96"), netip.MustParsePrefix("64:ff9b::/32"), netip.MustParsePrefix("2002::/16"), netip.MustParsePrefix("fec0::/10"),
}

func isPublic(a netip.Addr) bool {
	return a.IsGlobalUnicast() && !a.IsPrivate() && !slices.ContainsFunc(internalRanges, func(p netip.Prefix) bool { return p.Contains(a) })
}
