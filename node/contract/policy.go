package contract

import (
	"time"

	"github.com/troth-node/troth/protocol/rbac"
)

// PolicyChange asks for a new policy.
type PolicyChange struct {
	Text string `json:"text"`
	// Name is the file's, for messages.
	Name   string `json:"name,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
}

// PolicyEffect is what a new policy changes.
type PolicyEffect struct {
	Applied  bool     `json:"applied"`
	Warnings []string `json:"warnings"`
	// Affected counts the users whose role or access changes. Users lists the first thousand.
	Affected int          `json:"affected"`
	Users    []UserEffect `json:"users"`
	// Guests lists the member domains whose guests could do more or less.
	Guests []UserEffect `json:"guests"`
	// Estimated says that the policies were too large to compare in full. Affected then also counts those who may be affected.
	Estimated bool `json:"estimated,omitempty"`
}

// UserEffect is what a new policy changes for a user, or for the most trusted guest of a domain.
type UserEffect struct {
	Name    string   `json:"name"`
	Role    string   `json:"role"`
	NewRole string   `json:"new_role"`
	Gains   []string `json:"gains"`
	Loses   []string `json:"loses"`
	// More says that Gains and Loses were cut short.
	More bool `json:"more,omitempty"`
}

// Policy describes the policy in force.
type Policy struct {
	Text    string `json:"text"`
	Enforce bool   `json:"enforce"`
	Roles   []Role `json:"roles"`
	// Matrix has a 1 where the row's role directly includes the column's, in the order of Roles.
	Matrix    [][]int     `json:"matrix"`
	Relations []Relation  `json:"relations"`
	Guests    []GuestRule `json:"guests"`
	// MoreRelations says that the permissions were too many to compare, so Relations holds only what follows from the matrix.
	MoreRelations bool `json:"more_relations,omitempty"`
}

// Role is one role of a policy.
type Role struct {
	Name     string     `json:"name"`
	Trust    [2]float64 `json:"trust"`
	Includes []string   `json:"includes"`
	Manual   bool       `json:"manual"`
	Users    int        `json:"users"`
}

// Relation says that a role is disjoint from, includes, intersects or augments others.
type Relation struct {
	Role     string            `json:"role"`
	Relation rbac.RelationKind `json:"relation"`
	Others   []string          `json:"others"`
}

// GuestRule lets a domain's users in.
type GuestRule struct {
	Domain  string `json:"domain"`
	MaxRole string `json:"max_role"`
	// MinDomainTrust, if set, is what the trust in a guest's home must be above.
	MinDomainTrust *float64 `json:"min_domain_trust,omitempty"`
}

// Services lists a domain's services.
type Services struct {
	Services []Service `json:"services"`
}

// Service is a service and the trust in it.
type Service struct {
	Name     string  `json:"name"`
	Kind     string  `json:"kind"`
	Weight   float64 `json:"weight"`
	MinTrust float64 `json:"min_trust"`
	Trust    float64 `json:"trust"`
	Dealings int     `json:"dealings"`
	Listing
}

// Listing is what the catalogue says of a service.
type Listing struct {
	// URL and Description are nil unless the host's policy gives them.
	URL         *string       `json:"url"`
	Description *string       `json:"description"`
	Status      ServiceStatus `json:"status"`
	// Downtime is set if the host has announced some that is under way or to come.
	Downtime *Downtime `json:"downtime,omitempty"`
}

// ServiceStatus says whether a service answers its probes.
type ServiceStatus string

// The statuses.
const (
	Up   ServiceStatus = "up"
	Down ServiceStatus = "down"
	// Maintenance is for a service during its announced downtime.
	Maintenance ServiceStatus = "maintenance"
	// Unknown is for a service that has no probe, that no one probes, or about which the members are evenly split.
	Unknown ServiceStatus = "unknown"
)

// Downtime is a span of maintenance that a host has announced.
type Downtime struct {
	From   time.Time `json:"from"`
	Until  time.Time `json:"until"`
	Reason string    `json:"reason"`
}

// Summary says in words when a service is down, and why.
func (d Downtime) Summary() string {
	const layout = "2006-01-02 15:04"
	return "downtime from " + d.From.UTC().Format(layout) + " to " + d.Until.UTC().Format(layout) + " UTC: " + d.Reason
}

// DowntimeChange announces the downtime of one of this domain's services, or ends it.
type DowntimeChange struct {
	Service string `json:"service"`
	// From is an RFC 3339 time, a date, or a duration that counts forward from now. Left out, it is now.
	From   string  `json:"from,omitempty"`
	For    Seconds `json:"for,omitempty"`
	Reason string  `json:"reason,omitempty"`
	End    bool    `json:"end,omitempty"`
}

// Announced is a service's downtime after a change. It is nil if the service has none.
type Announced struct {
	Service  string    `json:"service"`
	Downtime *Downtime `json:"downtime"`
}

// FindQuery asks for the services of a kind, or without one for all.
type FindQuery struct {
	Kind string `json:"kind,omitempty"`
	User string `json:"user,omitempty"`
}

// Found lists services, the most trusted first. Those that are down or in maintenance come last.
type Found struct {
	Services []Offer `json:"services"`
	// Unreachable lists the members that did not answer.
	Unreachable []string `json:"unreachable"`
	// NeedKind lists the members whose release answers only a search for one kind.
	NeedKind []string `json:"need_kind,omitempty"`
}

// Offer is a service of any member domain, as seen from here.
type Offer struct {
	Service string `json:"service"`
	Domain  string `json:"domain"`
	// Trust is DomainTrust times ServiceTrust, which is what the host states.
	Trust        float64 `json:"trust"`
	DomainTrust  float64 `json:"domain_trust"`
	ServiceTrust float64 `json:"service_trust"`
	Weight       float64 `json:"weight"`
	MinTrust     float64 `json:"min_trust"`
	// Pinned says that the operator has set DomainTrust.
	Pinned bool `json:"pinned,omitempty"`
	// Closed says why a request would be refused, where that is known here.
	Closed string `json:"closed,omitempty"`
	Kind   string `json:"kind"`
	Listing
}
