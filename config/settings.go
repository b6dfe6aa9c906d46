package config

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// MaxGrantTTL bounds the life of a grant.
const MaxGrantTTL = day

// MaxRenewal bounds the time for which a grant can be renewed.
const MaxRenewal = 30 * day

// A setting is one key of config.yaml. This table gives the parser, the
// commented file that init writes and the reference in the docs.
type setting struct {
	key    string
	preset string
	about  string
	parser
}

var settings = []setting{
	{"domain", "", "The name by which other domains know this one.",
		parser{allowed: "a name of a-z 0-9 . _ -", get: func(c *Config) string { return c.Domain }, set: func(c *Config, text string) bool {
			name, err := wire.ParseDomain(text)
			c.Domain = name
			return err == nil
		}}},
	{"contact", "", "How other operators and their users reach you, such as an e-mail address. Their alerts and refusals about this domain show it.",
		parser{allowed: fmt.Sprintf("one line of up to %d bytes", wire.MaxContact), get: func(c *Config) string { return c.Contact }, set: func(c *Config, text string) bool {
			c.Contact = text
			return wire.ValidContact(text)
		}}},
	{"enforce", "true", "If false, shadow mode: decide by the assigned role alone, and log what trust would have changed.",
		boolean(func(c *Config) *bool { return &c.Enforce })},

	{"grants.ttl", "15m", "How long a grant lasts. A request may ask for less, or for up to its service's max_ttl.",
		duration(time.Second, MaxGrantTTL, func(c *Config) *time.Duration { return &c.Grants.TTL })},
	{"grants.max_renewal", "7d", "The longest time for which a grant can be renewed; 0s for not at all.",
		duration(0, MaxRenewal, func(c *Config) *time.Duration { return &c.Grants.MaxRenewal })},

	{"mesh.listen", "/ip4/0.0.0.0/tcp/7400,/ip4/0.0.0.0/udp/7400/quic-v1", "Where other nodes connect to this one.",
		addresses(false, func(c *Config) *[]ma.Multiaddr { return &c.Mesh.Listen })},
	{"mesh.announce", "", "The addresses told to others, if not those listened on: behind NAT, or to give a DNS name.",
		addresses(true, func(c *Config) *[]ma.Multiaddr { return &c.Mesh.Announce })},
	{"mesh.relay", "true", "Whether the node carries the links of members who cannot dial each other.",
		boolean(func(c *Config) *bool { return &c.Mesh.Relay })},
	{"mesh.links", "6", "How many links the node keeps up. Above twice as many, it closes those that are not in use.",
		whole(1, 64, func(c *Config) *int { return &c.Mesh.Links })},
	{"mesh.coalesce", "1s", "The least time between two vectors that the node gossips.",
		duration(500*time.Millisecond, time.Hour, func(c *Config) *time.Duration { return &c.Mesh.Coalesce })},
	{"mesh.heartbeat", "10m", "How often an unchanged vector is signed anew; at least four times a window.",
		duration(time.Second, day, func(c *Config) *time.Duration { return &c.Mesh.Heartbeat })},
	{"mesh.catch_up", "10s", "How often the node asks a member for what gossip has lost.",
		duration(100*time.Millisecond, time.Hour, func(c *Config) *time.Duration { return &c.Mesh.CatchUp })},
	{"mesh.unreachable_after", "2m", "How long a member must have failed to answer before that is an alert.",
		duration(time.Second, 30*day, func(c *Config) *time.Duration { return &c.Mesh.UnreachableAfter })},

	{"api.listen", "127.0.0.1:7401", "Where the HTTP API listens. Port 0 takes a free one.",
		hostPort(func(c *Config) *string { return &c.API.Listen })},
	{"api.url", "", "The URL by which services know the API, and the issuer of grants. Unset, it follows api.listen.",
		webAddress(func(c *Config) *string { return &c.API.URL })},
	{"api.tls_cert", "", "The API's certificate chain, in PEM form. It is read again when it changes.",
		path(func(c *Config) *string { return &c.API.Cert })},
	{"api.tls_key", "", "The certificate's key.",
		path(func(c *Config) *string { return &c.API.Key })},
	{"api.tls_warning", "14d", "How long before the certificate expires that becomes an alert. Shorten it for certificates that last only days.",
		duration(0, 365*day, func(c *Config) *time.Duration { return &c.API.ExpiryWarning })},
	{"api.client_cas", "", "The CAs whose client certificates and proxies sign users in, with their CRLs: a PEM file or a hashed folder. It is read again when it changes.",
		path(func(c *Config) *string { return &c.API.ClientCAs })},
	{"api.voms_dir", "", "The folder with a file VO/HOST.lsc for each VOMS server whose attributes count.",
		path(func(c *Config) *string { return &c.API.VOMSDir })},
	{"api.insecure", "false", "Allows the API beyond loopback without TLS.",
		boolean(func(c *Config) *bool { return &c.API.Insecure })},
	{"api.max_connections", "10000", "How many connections the API keeps open. It never uses more than half of the process's limit of open files.",
		whole(16, 1_000_000, func(c *Config) *int { return &c.API.MaxConnections })},
	{"api.user_rate", "10", "How many requests a second each user may make, and how many renewals beside those. With 0 there is no limit.",
		whole(0, 1_000_000, func(c *Config) *int { return &c.API.UserRate })},
	{"api.user_burst", "1000", "How many requests a user may make at once before that rate applies.",
		whole(1, 1_000_000, func(c *Config) *int { return &c.API.UserBurst })},

	{"oidc.issuer", "", "The OpenID provider whose JWTs sign users in.",
		webAddress(func(c *Config) *string { return &c.OIDC.Issuer })},
	{"oidc.audience", "", "The audience that those JWTs must name.",
		words(func(c *Config) *string { return &c.OIDC.Audience })},
	{"oidc.claim", "sub", "The claim that holds the user's name.",
		words(func(c *Config) *string { return &c.OIDC.Claim })},
	{"oidc.client_id", "", "The provider's public client, with the device flow allowed, by which \"troth login\" signs users in.",
		words(func(c *Config) *string { return &c.OIDC.ClientID })},
	{"oidc.client_secret", "", "That client's secret, if the provider demands one. The node publishes it, so allow the client only the device flow and refreshing.",
		words(func(c *Config) *string { return &c.OIDC.ClientSecret })},
	{"oidc.scopes", "openid offline_access", "The scopes that \"troth login\" asks for. Include the one that releases oidc.claim, such as email or profile.",
		words(func(c *Config) *string { return &c.OIDC.Scopes })},
	{"oidc.pkce", "true", "Whether \"troth login\" uses PKCE. Turn it off only for a provider that refuses it in the device flow.",
		boolean(func(c *Config) *bool { return &c.OIDC.PKCE })},

	{"trust.profile", "guarded", "The equations as printed, or with guards against collusion and unfairness.",
		choice(func(c *Config) *trust.Profile { return &c.Trust.Profile }, named, "guarded", "paper")},
	{"trust.window", "30d", "τ: how long a dealing or a vector counts.",
		duration(time.Second, 36500*day, func(c *Config) *time.Duration { return &c.Trust.Window })},
	{"trust.threshold", "50", "H: with this many dealings, own experience decides alone.",
		whole(1, 1_000_000, func(c *Config) *int { return &c.Trust.Threshold })},
	{"trust.rho", "0.5", "ρ: the share of a recommender's stored credibility that is kept in each epoch.",
		number(0, 1, func(c *Config) *float64 { return &c.Trust.Rho })},
	{"trust.angle_scale", "", "The factor on the angle between two vectors. Unset, it is the profile's own.",
		number(0, 1, func(c *Config) *float64 { return &c.Trust.AngleScale })},
	{"trust.satisfaction", "", "How usage is scored: by the headroom left (eq. 1.1), or 1 within the allowance. Unset, it is the profile's own.",
		choice(func(c *Config) *trust.Satisfaction { return &c.Trust.Satisfaction }, named, "allowance", "headroom")},
	{"trust.stranger", "0.5", "The trust in a domain of which nothing is known.",
		number(0, 1, func(c *Config) *float64 { return &c.Trust.Stranger })},
	{"trust.weight_min", "1", "The least weight of a service. Unless a bound is set, both come from the first inviter.",
		number(0.001, trust.MaxWeight, func(c *Config) *float64 { return &c.Trust.Weights.Min })},
	{"trust.weight_max", "5", "The greatest weight of a service.",
		number(0.001, trust.MaxWeight, func(c *Config) *float64 { return &c.Trust.Weights.Max })},

	{"jobs.grace", "15m", "How long after its time limit a job may end without counting as over it, since the scheduler is slow to kill it.",
		duration(0, day, func(c *Config) *time.Duration { return &c.Trust.Grace })},

	{"probes.hosts", "", "The hosts whose services this node may probe. An address that is not public must be listed itself, even if a listed name leads to it.",
		hostPatterns(func(c *Config) *[]string { return &c.Probes.Hosts })},
	{"probes.interval", "1m", "How often each service is probed.",
		duration(100*time.Millisecond, time.Hour, func(c *Config) *time.Duration { return &c.Probes.Interval })},

	{"ledger.buffer_mb", "4", "The MiB of writes that are gathered in memory before they go into a table. Less suits a node that shares its machine.",
		whole(1, 4, func(c *Config) *int { return &c.Ledger.BufferMB })},
	{"ledger.retention", "90d", "How long the log and the grants are kept; never less than trust.window.",
		duration(time.Hour, 36500*day, func(c *Config) *time.Duration { return &c.Ledger.Retention })},

	{"notify.url", "", "The webhook to which each new alert and role change is posted, as signed JSON.",
		hookAddress(func(c *Config) *string { return &c.Notify.URL })},
	{"notify.secret_file", "", "The file with the secret that signs those posts.",
		path(func(c *Config) *string { return &c.Notify.SecretFile })},
	{"notify.command", "", "In place of a webhook: a program that is run for each, with the JSON on standard input and no shell.",
		arguments(func(c *Config) *[]string { return &c.Notify.Command })},

	{"log.level", "info", "The least level that is logged.",
		choice(func(c *Config) *slog.Level { return &c.Log.Level }, logLevel, "debug", "info", "warn", "error")},
	{"log.format", "text", "The form of the log on standard error.",
		choice(func(c *Config) *bool { return &c.Log.JSON }, func(text string) bool { return text == "json" }, "text", "json")},
}

func named[Name ~string](text string) Name { return Name(text) }

func logLevel(text string) (level slog.Level) {
	_ = level.UnmarshalText([]byte(text)) // the choice refuses any other text
	return level
}

// Differences returns the keys of the settings in which two configurations differ.
func Differences(a, b Config) (keys []string) {
	for _, s := range settings {
		if s.get(&a) != s.get(&b) {
			keys = append(keys, s.key)
		}
	}
	return keys
}

func find(key string) (setting, bool) {
	i := slices.IndexFunc(settings, func(s setting) bool { return s.key == key })
	if i < 0 {
		return setting{}, false
	}
	return settings[i], true
}

func isSection(name string) bool {
	return slices.ContainsFunc(settings, func(s setting) bool { return strings.HasPrefix(s.key, name+".") })
}

// Keys returns the key of every setting.
func Keys() []string {
	keys := make([]string, len(settings))
	for i, s := range settings {
		keys[i] = s.key
	}
	return keys
}

// keysNear returns the keys in the section of an unknown one, or else all.
func keysNear(key string) []string {
	section, _, _ := strings.Cut(key, ".")
	return slices.DeleteFunc(Keys(), func(k string) bool { return isSection(section) && !strings.HasPrefix(k, section+".") })
}
