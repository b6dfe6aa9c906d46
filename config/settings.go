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

// A setting is one key of config.yaml. The table of settings is the single source for the parser, for the
// commented file that "troth init" writes, and for docs/configuration.md. After changing it, run "go test
// ./config -update".
type setting struct {
	key    string
	preset string
	about  string
	parser
}

var settings = []setting{
	{"domain", "", "The name of this domain (your organisation or site), by which the other domains know it.",
		parser{allowed: "a name of a-z 0-9 . _ -", get: func(c *Config) string { return c.Domain }, set: func(c *Config, text string) bool {
			name, err := wire.ParseDomain(text)
			c.Domain = name
			return err == nil
		}}},
	{"contact", "", "How other operators and their users can reach you, such as an e-mail address. Other nodes show it in alerts and refusals that concern this domain.",
		parser{allowed: fmt.Sprintf("one line of up to %d bytes", wire.MaxContact), get: func(c *Config) string { return c.Contact }, set: func(c *Config, text string) bool {
			c.Contact = text
			return wire.ValidContact(text)
		}}},
	{"enforce", "true", "Whether trust affects decisions. Set it to false for shadow mode, in which the node decides by each user's assigned role alone and logs what trust would have changed.",
		boolean(func(c *Config) *bool { return &c.Enforce })},

	{"grants.ttl", "15m", "How long a grant (a signed, short-lived permission) is valid. A request may ask for a shorter time, or for a longer one up to the service's max_ttl in the policy.",
		duration(time.Second, MaxGrantTTL, func(c *Config) *time.Duration { return &c.Grants.TTL })},
	{"grants.max_renewal", "7d", "The longest time for which a grant can go on being renewed. Set it to 0s to turn renewal off.",
		duration(0, MaxRenewal, func(c *Config) *time.Duration { return &c.Grants.MaxRenewal })},

	{"mesh.listen", "/ip4/0.0.0.0/tcp/7400,/ip4/0.0.0.0/udp/7400/quic-v1", "The addresses on which this node accepts connections from other nodes.",
		addresses(false, func(c *Config) *[]ma.Multiaddr { return &c.Mesh.Listen })},
	{"mesh.announce", "", "The addresses that other nodes are told to connect to. Set this if the node is behind NAT, or to give a DNS name. By default the node announces the addresses that it listens on.",
		addresses(true, func(c *Config) *[]ma.Multiaddr { return &c.Mesh.Announce })},
	{"mesh.relay", "true", "Whether this node relays traffic between members that cannot connect to each other directly.",
		boolean(func(c *Config) *bool { return &c.Mesh.Relay })},
	{"mesh.links", "6", "How many connections to other nodes this node keeps open. When it has more than twice as many, it closes the idle ones.",
		whole(1, 64, func(c *Config) *int { return &c.Mesh.Links })},
	{"mesh.coalesce", "1s", "The shortest time between two reports (what this domain says of the others) that the node sends out. Changes within this time go out together.",
		duration(500*time.Millisecond, time.Hour, func(c *Config) *time.Duration { return &c.Mesh.Coalesce })},
	{"mesh.heartbeat", "10m", "How often the node signs and sends its report again when nothing has changed. It always does so at least four times within trust.window.",
		duration(time.Second, day, func(c *Config) *time.Duration { return &c.Mesh.Heartbeat })},
	{"mesh.catch_up", "10s", "How often the node asks a member for any reports that it has missed.",
		duration(100*time.Millisecond, time.Hour, func(c *Config) *time.Duration { return &c.Mesh.CatchUp })},
	{"mesh.unreachable_after", "2m", "How long a member must fail to answer before the node raises an alert.",
		duration(time.Second, 30*day, func(c *Config) *time.Duration { return &c.Mesh.UnreachableAfter })},

	{"api.listen", "127.0.0.1:7401", "The address on which the HTTP API listens. With port 0, the node picks a free port.",
		hostPort(func(c *Config) *string { return &c.API.Listen })},
	{"api.url", "", "The URL at which services reach the API. Grants name it as their issuer. By default it is derived from api.listen.",
		webAddress(func(c *Config) *string { return &c.API.URL })},
	{"api.tls_cert", "", "The file with the API's TLS certificate chain, in PEM form. The node reads the file again when it changes.",
		path(func(c *Config) *string { return &c.API.Cert })},
	{"api.tls_key", "", "The file with the private key of that certificate.",
		path(func(c *Config) *string { return &c.API.Key })},
	{"api.tls_warning", "14d", "How long before the TLS certificate expires the node raises an alert. Shorten this if your certificates last only days.",
		duration(0, 365*day, func(c *Config) *time.Duration { return &c.API.ExpiryWarning })},
	{"api.client_cas", "", "The certificate authorities, with their CRLs, whose client certificates and grid proxies can sign users in. Name a PEM file or a hashed folder. The node reads it again when it changes.",
		path(func(c *Config) *string { return &c.API.ClientCAs })},
	{"api.voms_dir", "", "The folder that lists the VOMS servers whose attributes the node accepts, with one file VO/HOST.lsc for each server.",
		path(func(c *Config) *string { return &c.API.VOMSDir })},
	{"api.insecure", "false", "Whether the API may listen on an address other than loopback without TLS. Tokens then cross the network unencrypted.",
		boolean(func(c *Config) *bool { return &c.API.Insecure })},
	{"api.max_connections", "10000", "The most connections that the API keeps open at once. The API never uses more than half of the process's limit of open files.",
		whole(16, 1_000_000, func(c *Config) *int { return &c.API.MaxConnections })},
	{"api.user_rate", "10", "The rate limit for each user, in requests a second. Renewals of grants have a separate limit of the same size. Set it to 0 for no limit.",
		whole(0, 1_000_000, func(c *Config) *int { return &c.API.UserRate })},
	{"api.user_burst", "1000", "How many requests a user may make in a burst before api.user_rate applies.",
		whole(1, 1_000_000, func(c *Config) *int { return &c.API.UserBurst })},

	{"oidc.issuer", "", "The URL of the OpenID Connect provider whose tokens (JWTs) can sign users in.",
		webAddress(func(c *Config) *string { return &c.OIDC.Issuer })},
	{"oidc.audience", "", "The audience that a token from the provider must name to be accepted.",
		words(func(c *Config) *string { return &c.OIDC.Audience })},
	{"oidc.claim", "sub", "The claim in the provider's token that holds the user's name.",
		words(func(c *Config) *string { return &c.OIDC.Claim })},
	{"oidc.client_id", "", "The id of the client that \"troth login\" uses. Register it at the provider as a public client that may use the device flow.",
		words(func(c *Config) *string { return &c.OIDC.ClientID })},
	{"oidc.client_secret", "", "The secret of that client, if the provider demands one. The node gives it to anyone who asks, so allow the client only the device flow and refreshing tokens.",
		words(func(c *Config) *string { return &c.OIDC.ClientSecret })},
	{"oidc.scopes", "openid offline_access", "The scopes that \"troth login\" asks for. Include the scope that makes the provider send oidc.claim, such as email or profile.",
		words(func(c *Config) *string { return &c.OIDC.Scopes })},
	{"oidc.pkce", "true", "Whether \"troth login\" uses PKCE. Turn it off only if your provider refuses PKCE in the device flow.",
		boolean(func(c *Config) *bool { return &c.OIDC.PKCE })},

	{"trust.profile", "guarded", "How trust is computed. \"guarded\" adds protections against lying domains and unfair ratings. \"paper\" uses the equations exactly as they are printed in the paper on which troth is based.",
		choice(func(c *Config) *trust.Profile { return &c.Trust.Profile }, named, "guarded", "paper")},
	{"trust.window", "30d", "How long a rating, or a member's report, counts towards trust (τ in the paper).",
		duration(time.Second, 36500*day, func(c *Config) *time.Duration { return &c.Trust.Window })},
	{"trust.threshold", "50", "How many ratings of another domain this domain must have given before it goes by its own experience alone. With fewer, the overall trust in that domain also draws on its reputation among the members (H in the paper).",
		whole(1, 1_000_000, func(c *Config) *int { return &c.Trust.Threshold })},
	{"trust.rho", "0.5", "How slowly a member's credibility changes. At each update, which comes every hundredth of trust.window (about 7 hours by default), this share of the old figure is kept (ρ in the paper).",
		number(0, 1, func(c *Config) *float64 { return &c.Trust.Rho })},
	{"trust.angle_scale", "", "How much credibility a member loses when its report disagrees with this domain's own experience. A higher value is stricter. The default is 1 in the guarded profile and 0.5 in the paper profile (the factor on the angle θ in the paper).",
		number(0, 1, func(c *Config) *float64 { return &c.Trust.AngleScale })},
	{"trust.satisfaction", "", "How measured usage becomes a rating. \"allowance\" gives 1 to any use within the service's allowance, and is the default in the guarded profile. \"headroom\" gives the share of the allowance that was left unused, and is the default in the paper profile (equation 1.1 in the paper).",
		choice(func(c *Config) *trust.Satisfaction { return &c.Trust.Satisfaction }, named, "allowance", "headroom")},
	{"trust.stranger", "0.5", "The trust given to a domain about which nothing is known yet.",
		number(0, 1, func(c *Config) *float64 { return &c.Trust.Stranger })},
	{"trust.weight_min", "1", "The lowest weight that a service may have. A service's weight says how much its ratings count. If you set neither this nor trust.weight_max, the node adopts both from the first domain whose invitation it accepts.",
		number(0.001, trust.MaxWeight, func(c *Config) *float64 { return &c.Trust.Weights.Min })},
	{"trust.weight_max", "5", "The highest weight that a service may have.",
		number(0.001, trust.MaxWeight, func(c *Config) *float64 { return &c.Trust.Weights.Max })},

	{"jobs.grace", "15m", "How long a job may run past its time limit before that counts against its user. This allows for the time that the scheduler takes to kill a job.",
		duration(0, day, func(c *Config) *time.Duration { return &c.Trust.Grace })},

	{"probes.hosts", "", "The hosts that this node may probe, to check whether members' services are up. By default it probes none. An address that is not public must be listed itself, even if a listed name resolves to it.",
		hostPatterns(func(c *Config) *[]string { return &c.Probes.Hosts })},
	{"probes.interval", "1m", "How often the node probes each service.",
		duration(100*time.Millisecond, time.Hour, func(c *Config) *time.Duration { return &c.Probes.Interval })},

	{"ledger.buffer_mb", "4", "How many MiB of recent writes the ledger (the node's database) buffers in memory. Lower it to save memory on a shared machine.",
		whole(1, 4, func(c *Config) *int { return &c.Ledger.BufferMB })},
	{"ledger.retention", "90d", "How long the ledger keeps log entries and grants. It always keeps them for at least trust.window.",
		duration(time.Hour, 36500*day, func(c *Config) *time.Duration { return &c.Ledger.Retention })},

	{"notify.url", "", "The URL of a webhook. The node posts each new alert and role change to it, as signed JSON.",
		hookAddress(func(c *Config) *string { return &c.Notify.URL })},
	{"notify.secret_file", "", "The file that holds the secret with which the node signs its posts to the webhook.",
		path(func(c *Config) *string { return &c.Notify.SecretFile })},
	{"notify.command", "", "A program to run for each new alert and role change, in place of a webhook. It is run without a shell, and gets the JSON on standard input.",
		arguments(func(c *Config) *[]string { return &c.Notify.Command })},

	{"log.level", "info", "The lowest level of message that the node logs.",
		choice(func(c *Config) *slog.Level { return &c.Log.Level }, logLevel, "debug", "info", "warn", "error")},
	{"log.format", "text", "The format of the log that the node writes to standard error.",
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
