package config

import (
	"fmt"
	"net"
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
	set     func(c *Config, text string) bool
}

// parseNumber reads a number with a decimal point or a decimal comma.
func parseNumber(text string) (float64, error) {
	return strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
}

func number(least, most float64, field func(*Config) *float64) parser {
	return parser{allowed: fmt.Sprintf("a number from %g to %g", least, most), set: func(c *Config, text string) bool {
		v, err := parseNumber(text)
		*field(c) = v
		return err == nil && v >= least && v <= most
	}}
}

func whole(least, most int, field func(*Config) *int) parser {
	return parser{allowed: fmt.Sprintf("a whole number from %d to %d", least, most), set: func(c *Config, text string) bool {
		v, err := strconv.Atoi(text)
		*field(c) = v
		return err == nil && v >= least && v <= most
	}}
}

func duration(least, most time.Duration, field func(*Config) *time.Duration) parser {
	return parser{allowed: fmt.Sprintf("a duration from %s to %s", FormatDuration(least), FormatDuration(most)), set: func(c *Config, text string) bool {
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
	return parser{allowed: "true or false", set: func(c *Config, text string) (ok bool) {
		*field(c), ok = parseBool(text)
		return ok
	}}
}

func choice(set func(*Config, string), words ...string) parser {
	return parser{allowed: strings.Join(words, " or "), set: func(c *Config, text string) bool {
		set(c, text)
		return slices.Contains(words, text)
	}}
}

func hostPort(field func(*Config) *string) parser {
	return parser{allowed: "HOST:PORT", set: func(c *Config, text string) bool {
		_, port, err := net.SplitHostPort(text)
		_, badPort := strconv.ParseUint(port, 10, 16)
		*field(c) = text
		return err == nil && badPort == nil
	}}
}

func words(field func(*Config) *string) parser {
	return parser{allowed: "text", set: func(c *Config, text string) bool {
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
	return parser{allowed: "an http or https URL", set: func(c *Config, text string) bool {
		u, err := url.Parse(text)
		*field(c) = text
		return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" && u.User == nil && !strings.ContainsAny(text, "?#")
	}}
}

func splitList(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' })
}

var meshAddress = regexp.MustCompile(`^/(ip4|ip6|dns|dns4|dns6)/[^/]+/(tcp/\d+|udp/\d+/quic-v1)$`)

// addresses reads a list of multiaddrs. One to be announced may name a host, and the list may be empty.
func addresses(announced bool, field func(*Config) *[]ma.Multiaddr) parser {
	hosts := "/ip4 or /ip6"
	if announced {
		hosts = "/ip4, /ip6 or /dns"
	}
	allowed := fmt.Sprintf("up to %d addresses: %s, then /tcp/PORT or /udp/PORT/quic-v1", wire.MaxAddresses, hosts)
	return parser{allowed: allowed, isList: true, set: func(c *Config, text string) bool {
		var parsed []ma.Multiaddr
		for _, item := range splitList(text) {
			a, err := ma.NewMultiaddr(item)
			if err != nil || !meshAddress.MatchString(item) || !announced && strings.HasPrefix(item, "/dns") {
				return false
			}
			parsed = append(parsed, a)
		}
		*field(c) = parsed
		return len(parsed) <= wire.MaxAddresses && (announced || len(parsed) > 0)
	}}
}
