// Package config reads and validates a node's two files, config.yaml and policy.yaml.
//
// [Config] holds the settings. Each setting arrives as a [Value] from [FromFile], [FromEnvironment] or
// [FromFlags], and [Build] applies the values to the defaults. [Dir] is a node's folder, and [Dir.Load]
// reads the settings from it. [ParsePolicy] reads a policy. [Template] and [StarterPolicy] return the files
// that "troth init" writes.
//
// A wrong value is never replaced by the default. It is an error that names the file, the line and the
// allowed values.
package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/troth-node/troth/protocol/trust"
)

// Config holds the settings of a node. docs/configuration.md describes each.
type Config struct {
	Domain string
	// Contact tells the other domains how to reach this one's operator.
	Contact string
	// Enforce is false in shadow mode.
	Enforce bool
	Grants  Grants
	Mesh    Mesh
	API     API
	Trust   trust.Params
	// OwnWeights is set if the operator has set Trust.Weights, which are then not adopted from the domain that
	// invited this one.
	OwnWeights bool
	OIDC       OIDC
	Ledger     Ledger
	Log        Log
	Notify     Notify
	Probes     Probes
}

// Probes holds the settings of the probes of members' services.
type Probes struct {
	// Hosts are the patterns of the hosts that may be probed. Without any, nothing is.
	Hosts    []string
	Interval time.Duration
}

// Files returns the paths that the settings name.
func (c Config) Files() []string {
	return slices.DeleteFunc([]string{c.API.Cert, c.API.Key, c.API.ClientCAs, c.API.VOMSDir, c.Notify.SecretFile}, func(path string) bool { return path == "" })
}

// OIDC holds the settings of sign-in through an OpenID provider.
type OIDC struct {
	Issuer, Audience, Claim string
	// ClientID and Scopes, which has spaces between them, are for the device flow.
	ClientID, Scopes string
	// ClientSecret is for a provider that gives one even to a public client. The node tells it to anyone who asks.
	ClientSecret string
	// PKCE says that the device flow uses RFC 7636.
	PKCE bool
}

// Notify says where alerts and role changes are sent: to a webhook, to a command, or nowhere.
type Notify struct {
	URL, SecretFile string
	Command         []string
}

// Ledger holds the settings of the ledger.
type Ledger struct {
	Retention time.Duration
	BufferMB  int
}

// Mesh holds the settings of the links to other nodes.
type Mesh struct {
	Listen    []ma.Multiaddr
	Announce  []ma.Multiaddr
	Links     int
	Coalesce  time.Duration
	Heartbeat time.Duration
	CatchUp   time.Duration
	// Relay says that the node relays for its members.
	Relay bool
	// UnreachableAfter is how long a member must fail to answer before the node raises an alert.
	UnreachableAfter time.Duration
}

// Grants holds the settings of grants.
type Grants struct {
	TTL, MaxRenewal time.Duration
}

// API holds the settings of the HTTP API.
type API struct {
	Listen               string
	URL                  string
	Cert, Key, ClientCAs string
	Insecure             bool
	VOMSDir              string
	// MaxConnections bounds the open connections. If it is 0, the only bound is the process's limit of open
	// files.
	MaxConnections int
	// UserRate is how many requests a second each user may make, after a burst of UserBurst. With 0 there is no limit.
	UserRate, UserBurst int
	// ExpiryWarning is how long before Cert expires the node raises an alert.
	ExpiryWarning time.Duration
}

// Log holds the settings of the node's log.
type Log struct {
	Level slog.Level
	JSON  bool
}

// Value is one setting as it was given.
type Value struct {
	Key  string
	Text string // the items of a list are joined by commas
	From string // where it was given, for errors
}

// FromFlags reads the arguments of --set.
func FromFlags(args []string) ([]Value, error) {
	var values []Value
	for _, arg := range args {
		key, text, ok := strings.Cut(arg, "=")
		if !ok {
			return nil, fmt.Errorf("--set %q: write KEY=VALUE", arg)
		}
		v := Value{strings.TrimSpace(key), strings.TrimSpace(text), "--set"}
		if err := v.apply(&Config{}); err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	return values, nil
}

// FromEnvironment reads variables such as TROTH_TRUST_RHO. A variable that names a section but no setting
// in it is probably a typing error, so it is returned for Build to refuse. Other unknown TROTH_ variables
// are ignored, because programs such as Kubernetes set them.
func FromEnvironment(environ []string) []Value {
	var values []Value
	for _, variable := range environ {
		name, text, _ := strings.Cut(variable, "=")
		rest, ours := strings.CutPrefix(name, "TROTH_")
		key := strings.ToLower(rest)
		if section, leaf, _ := strings.Cut(key, "_"); isSection(section) && leaf != "" {
			key = section + "." + leaf
		} else if _, known := find(key); !known {
			continue
		}
		if ours {
			values = append(values, Value{key, text, name})
		}
	}
	return values
}

// FromFile reads a config.yaml.
func FromFile(path string) ([]Value, error) {
	text, err := ReadFile(path)
	if err != nil {
		return nil, err
	}
	root, err := parseYAML(text)
	if err == nil && root.kind != mapping && root.kind != nothing {
		err = at(root.line, "expected settings written as \"key: value\"")
	}
	if err != nil {
		return nil, InFile(path, err)
	}
	return flatten(path, "", root)
}

func flatten(path, prefix string, n *node) ([]Value, error) {
	var values []Value
	for _, f := range n.fields {
		key, from := prefix+f.key, fmt.Sprintf("%s:%d", path, f.line)
		if isSection(key) && (f.value.kind == mapping || f.value.kind == nothing) {
			inner, err := flatten(path, key+".", f.value)
			if err != nil {
				return nil, err
			}
			values = append(values, inner...)
			continue
		}
		texts, ok := f.value.texts()
		if s, known := find(key); known && (!ok || f.value.kind == list && !s.isList) {
			return nil, fmt.Errorf("%s: %s must be %s", from, key, s.allowed)
		}
		values = append(values, Value{key, strings.Join(texts, ","), from})
	}
	return values, nil
}

func (v Value) apply(c *Config) error {
	s, known := find(v.Key)
	if !known {
		return fmt.Errorf("%s: unknown setting %.60q; the settings are %s", v.From, v.Key, strings.Join(keysNear(v.Key), ", "))
	}
	if !s.set(c, v.Text) {
		return fmt.Errorf("%s: %s %s", v.From, v.Key, mustBe(s.allowed, v.Text))
	}
	return nil
}

func mustBe(allowed, given string) string {
	return fmt.Sprintf("must be %s, not %.80q", allowed, given)
}

// Build applies values to the defaults; a later value overrides an earlier one.
func Build(values []Value) (Config, error) {
	var c Config
	for _, s := range settings {
		if s.preset != "" && !s.set(&c, s.preset) {
			return Config{}, fmt.Errorf("the default of %s is not %s", s.key, s.allowed)
		}
	}
	from := map[string]string{}
	for _, v := range values {
		if err := v.apply(&c); err != nil {
			return Config{}, err
		}
		from[v.Key] = v.From
	}
	if from["trust.angle_scale"] == "" {
		c.Trust.AngleScale = trust.Defaults(c.Trust.Profile).AngleScale
	}
	if from["trust.satisfaction"] == "" {
		c.Trust.Satisfaction = trust.Defaults(c.Trust.Profile).Satisfaction
	}
	c.OwnWeights = from["trust.weight_min"] != "" || from["trust.weight_max"] != ""
	if key, err := c.conflict(); err != nil {
		return Config{}, fmt.Errorf("%s%s: %w", origin(from, key), key, err)
	}
	return c, c.Trust.Validate()
}

func origin(from map[string]string, key string) string {
	if from[key] == "" {
		return ""
	}
	return from[key] + ": "
}

// conflict finds a setting that does not fit the others.
func (c Config) conflict() (key string, err error) {
	if err := c.Trust.Weights.Validate(); err != nil {
		return "trust.weight_min", err
	}
	if (c.API.Cert == "") != (c.API.Key == "") {
		return "api.tls_cert", errors.New("TLS needs a certificate and its key: set both api.tls_cert and api.tls_key, or neither")
	}
	if c.API.ClientCAs != "" && c.API.Cert == "" {
		return "api.client_cas", errors.New("client certificates need TLS: set api.tls_cert and api.tls_key")
	}
	if c.API.VOMSDir != "" && c.API.ClientCAs == "" {
		return "api.voms_dir", errors.New("VOMS attributes arrive in grid proxies, which the node does not accept yet: set api.client_cas too")
	}
	if c.OIDC.ClientID != "" && c.OIDC.Issuer == "" {
		return "oidc.client_id", errors.New("a client needs a provider: set oidc.issuer too")
	}
	if c.OIDC.ClientSecret != "" && c.OIDC.ClientID == "" {
		return "oidc.client_secret", errors.New("a secret needs a client: set oidc.client_id too")
	}
	if (c.OIDC.Issuer == "") != (c.OIDC.Audience == "") || c.OIDC.Issuer != "" && !Private(c.OIDC.Issuer) {
		return "oidc.issuer", errors.New("set both oidc.issuer and oidc.audience, and use an https URL unless the provider is on this machine")
	}
	if (c.Notify.URL == "") != (c.Notify.SecretFile == "") || c.Notify.URL != "" && !Private(c.Notify.URL) {
		return "notify.url", errors.New("set both notify.url and notify.secret_file, and use an https URL unless the webhook is on this machine")
	}
	if c.Notify.URL != "" && len(c.Notify.Command) > 0 {
		return "notify.command", errors.New("notifications go to a command or to a webhook, not to both: remove notify.command or notify.url")
	}
	if !c.API.Loopback() && !c.API.Insecure && c.API.Cert == "" {
		return "api.listen", errors.New("other machines can reach this address, so tokens would cross the network unencrypted: set api.tls_cert and api.tls_key, or set api.insecure to true if the network is safe")
	}
	return "", nil
}

// Loopback reports whether the API is reachable from this machine only.
func (a API) Loopback() bool {
	host, _, _ := net.SplitHostPort(a.Listen)
	return isLoopback(host)
}

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// Private reports whether traffic to a URL is safe from being read or altered on the way, because it uses
// https or stays on this machine.
func Private(address string) bool {
	u, err := url.Parse(address)
	return err == nil && (u.Scheme == "https" || u.Scheme == "http" && isLoopback(u.Hostname()))
}
