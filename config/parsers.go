package config

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/troth-node/troth/protocol/wire"
)

// A parser reads the text of a setting into its field, and reports whether the text is allowed.
type parser struct {
	allowed string
	isList  bool
	// keepsSpaces is set if only commas separate the items of the list, so that an item may contain spaces.
	keepsSpaces bool
	set         func(c *Config, text string) bool
	// get returns the value as text, for comparing two configurations.
	get func(c *Config) string
}

func getter[V any](field func(*Config) *V) func(*Config) string {
	return func(c *Config) string { return fmt.Sprintf("%#v", *field(c)) }
}

// parseNumber reads a number with a decimal point or a decimal comma.
func parseNumber(text string) (float64, error) {
	return strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
}

func number(least, most float64, field func(*Config) *float64) parser {
	return parser{allowed: fmt.Sprintf("a number from %g to %g", least, most), get: getter(field), set: func(c *Config, text string) bool {
		v, err := parseNumber(text)
		*field(c) = v
		return err == nil && v >= least && v <= most
	}}
}

func whole(least, most int, field func(*Config) *int) parser {
	return parser{allowed: fmt.Sprintf("a whole number from %d to %d", least, most), get: getter(field), set: func(c *Config, text string) bool {
		v, err := strconv.Atoi(text)
		*field(c) = v
		return err == nil && v >= least && v <= most
	}}
}

func duration(least, most time.Duration, field func(*Config) *time.Duration) parser {
	return parser{allowed: fmt.Sprintf("a duration from %s to %s", FormatDuration(least), FormatDuration(most)), get: getter(field), set: func(c *Config, text string) bool {
		v, err := ParseDuration(text)
		*field(c) = v
		return err == nil && v >= least && v <= most
	}}
}

func parseBool(text string) (value, ok bool) {
	value = strings.EqualFold(text, "true")
	return value, value || strings.EqualFold(text, "false")
}

func boolean(field func(*Config) *bool) parser {
	return parser{allowed: "true or false", get: getter(field), set: func(c *Config, text string) (ok bool) {
		*field(c), ok = parseBool(text)
		return ok
	}}
}

func choice[V any](field func(*Config) *V, value func(string) V, words ...string) parser {
	return parser{allowed: strings.Join(words, " or "), get: getter(field), set: func(c *Config, text string) bool {
		*field(c) = value(text)
		return slices.Contains(words, text)
	}}
}

func hostPort(field func(*Config) *string) parser {
	return parser{allowed: "HOST:PORT", get: getter(field), set: func(c *Config, text string) bool {
		_, port, err := net.SplitHostPort(text)
		_, badPort := strconv.ParseUint(port, 10, 16)
		*field(c) = text
		return err == nil && badPort == nil
	}}
}

func words(field func(*Config) *string) parser {
	return parser{allowed: "text", get: getter(field), set: func(c *Config, text string) bool {
		*field(c) = text
		return text != ""
	}}
}

func path(field func(*Config) *string) parser {
	p := words(field)
	p.allowed = "a path, absolute or within the node's folder"
	return p
}

func webAddress(field func(*Config) *string) parser {
	return parser{allowed: "an http or https URL", get: getter(field), set: func(c *Config, text string) bool {
		u, err := url.Parse(text)
		*field(c) = text
		return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" && u.User == nil && !strings.ContainsAny(text, "?#")
	}}
}

// hookAddress is webAddress with a query allowed, in which some receivers want a token.
func hookAddress(field func(*Config) *string) parser {
	p := webAddress(field)
	plain := p.set
	p.set = func(c *Config, text string) bool {
		base, _, _ := strings.Cut(text, "?")
		_, err := url.Parse(text)
		ok := plain(c, base)
		*field(c) = text
		return ok && err == nil
	}
	return p
}

// arguments reads a list whose items may hold spaces.
func arguments(field func(*Config) *[]string) parser {
	return parser{allowed: "a list of a program and its arguments, none with a comma", isList: true, keepsSpaces: true, get: getter(field), set: func(c *Config, text string) bool {
		*field(c) = splitAtCommas(text)
		return !strings.ContainsRune(text, 0)
	}}
}

var hostPattern = regexp.MustCompile(`^([a-z0-9._*-]+|\[[0-9a-f:.*]+\])(:(\d{1,5}|\*))?$`)

// hostPatterns reads a list of hosts with * for any text, each with a port or without, and of address ranges.
func hostPatterns(field func(*Config) *[]string) parser {
	return parser{allowed: "a list such as *.example.org, data.example.net:443, 10.1.0.0/16", isList: true, get: getter(field), set: func(c *Config, text string) bool {
		*field(c) = splitList(strings.ToLower(text))
		return !slices.ContainsFunc(*field(c), func(item string) bool {
			_, badRange := netip.ParsePrefix(item)
			_, badAddress := netip.ParseAddr(item)
			return badRange != nil && badAddress != nil && !hostPattern.MatchString(item)
		})
	}}
}

func splitAtCommas(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' })
}

func splitList(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' })
}

var meshAddress = regexp.MustCompile(`^/(ip4|ip6|dns|dns4|dns6)/[^/]+/(tcp/\d+|udp/\d+/quic-v1)$`)

// dialable reports whether other nodes could dial an address that matches meshAddress.
func dialable(a ma.Multiaddr) bool {
	ip := net.ParseIP(a[0].Value())
	return a[1].Value() != "0" && (ip == nil || ip.IsGlobalUnicast() || ip.IsLoopback())
}

// addresses reads a list of multiaddrs. If they are to be announced, they may use DNS names, and the list
// may be empty.
func addresses(announced bool, field func(*Config) *[]ma.Multiaddr) parser {
	hosts := "/ip4 or /ip6"
	if announced {
		hosts = "/ip4, /ip6 or /dns"
	}
	allowed := fmt.Sprintf("up to %d addresses: %s, then /tcp/PORT or /udp/PORT/quic-v1", wire.MaxAddresses, hosts)
	if announced {
		allowed += "; each one that others can dial, so not 0.0.0.0, ::, port 0, multicast or link-local"
	}
	return parser{allowed: allowed, isList: true, get: func(c *Config) string { return fmt.Sprint(*field(c)) }, set: func(c *Config, text string) bool {
		var parsed []ma.Multiaddr
		for _, item := range splitList(text) {
			a, err := ma.NewMultiaddr(item)
			if err != nil || !meshAddress.MatchString(item) || !announced && strings.HasPrefix(item, "/dns") || announced && !dialable(a) {
				return false
			}
			parsed = append(parsed, a)
		}
		*field(c) = parsed
		return len(parsed) <= wire.MaxAddresses && (announced || len(parsed) > 0)
	}}
}
