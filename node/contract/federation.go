package contract

import (
	"strings"
	"time"
)

// Status describes a running node.
type Status struct {
	Domain    string    `json:"domain"`
	Key       string    `json:"key"` // the libp2p peer id
	Version   string    `json:"version"`
	Profile   string    `json:"profile"`
	Started   time.Time `json:"started"`
	Addresses []string  `json:"addresses"`
	Members   int       `json:"members"`
	Pending   int       `json:"pending"`
	Links     int       `json:"links"`
	Vectors   int       `json:"vectors"` // of other domains
	Users     int       `json:"users"`
	Reach     Reach     `json:"reach"`
	// Unreachable lists the members that have not answered for mesh.unreachable_after.
	Unreachable []string `json:"unreachable,omitempty"`
	// CertificateExpires is when the API's certificate does, if it has one.
	CertificateExpires time.Time `json:"certificate_expires,omitzero"`
	// Outbox counts the ratings and notices that other domains have yet to acknowledge.
	Outbox  int  `json:"outbox"`
	Enforce bool `json:"enforce"`
	// DiskRoom is how many bytes can be written before writes are refused.
	DiskRoom int64 `json:"disk_room"`
	// ClockLeap is how many seconds the machine's clock has leapt ahead, until it is set right or accepted.
	ClockLeap float64 `json:"clock_leap"`
	// Entries counts the entries of the log by kind, since the start.
	Entries map[string]uint64 `json:"entries"`
	// Counts counts since the start: under "grants", "refusals", "ratings" and "role_changes", each by its kind.
	Counts map[string]map[string]uint64 `json:"counts"`
	// Notifications counts those that wait to be sent.
	Notifications int `json:"notifications"`
	// Recomputations counts the views computed since the start.
	Recomputations uint64 `json:"recomputations"`
	// Refused counts the peers' messages that changed nothing, by reason, since the start.
	Refused map[string]uint64 `json:"refused"`
}

// InviteRequest asks for an invitation.
type InviteRequest struct {
	Domain string `json:"domain"`
	// TTL is a duration such as "3d". It is one day if left out.
	TTL string `json:"ttl,omitempty"`
}

// Invitation lets one domain join, once.
type Invitation struct {
	Domain  string    `json:"domain"`
	Token   string    `json:"token"`
	Expires time.Time `json:"expires"`
	// Warning says why the invited domain may not get through.
	Warning string `json:"warning,omitempty"`
}

// Invitations lists those that can still be redeemed, the first to expire first.
type Invitations struct {
	Invitations []OpenInvitation `json:"invitations"`
}

// OpenInvitation is an invitation without its token.
type OpenInvitation struct {
	ID      string    `json:"id"`
	Domain  string    `json:"domain"`
	Expires time.Time `json:"expires"`
}

// Left is the outcome of leaving the federation.
type Left struct {
	// Told are the former members that have heard of it, and Waiting those that the node goes on trying while it runs.
	Told    []string `json:"told"`
	Waiting []string `json:"waiting"`
	// TooOld lists the former members whose release does not understand leaving. Their grants have been revoked, and
	// their operators must run "troth domain forget".
	TooOld []string `json:"too_old"`
}

// JoinRequest redeems an invitation.
type JoinRequest struct {
	Token string `json:"token"`
	// IfNeeded makes the join succeed without contacting the inviter if the inviter is already an introducer. The token
	// may then have expired.
	IfNeeded bool `json:"if_needed,omitempty"`
}

// Joined is the outcome of a join.
type Joined struct {
	Inviter string `json:"inviter"`
	Members int    `json:"members"`
	// Already says that nothing has changed.
	Already bool `json:"already,omitempty"`
}

// Domains lists the domains that a node knows.
type Domains struct {
	Domains []Domain `json:"domains"`
}

// Domain is one entry in a node's list of the others.
type Domain struct {
	Domain       string   `json:"domain"`
	State        string   `json:"state"` // member, pending or blocked
	Key          string   `json:"key"`
	IntroducedBy string   `json:"introduced_by,omitempty"`
	Introducer   bool     `json:"introducer"`
	Linked       bool     `json:"linked"`
	Addresses    []string `json:"addresses"`
	// Contact says how its operator is reached, if the domain has published that.
	Contact string `json:"contact,omitempty"`
	// Problem is a clash of names or keys, or why the member was not reached.
	Problem string `json:"problem,omitempty"`
	// Pin is the trust that the operator has set, and Warning what this domain tells the others about it.
	Pin     *float64 `json:"pin,omitempty"`
	Warning string   `json:"warning,omitempty"`
	// Reached is empty while there is no connection; one is made when it is needed. Via is the relay that it goes through.
	Reached Path   `json:"reached,omitempty"`
	Via     string `json:"via,omitempty"`
	// Relays are the members here that relay for it.
	Relays []string `json:"relays,omitempty"`
}

// Path is how a member is connected.
type Path string

// The paths.
const (
	Direct  Path = "direct"
	Relayed Path = "relayed"
)

// Way says how a member is connected, such as "directly". It returns "" if there is no connection.
func (d Domain) Way() string {
	return map[Path]string{Direct: "directly", Relayed: "through " + d.Via}[d.Reached]
}

// Reach is how other members get to a node.
type Reach struct {
	// Dialable is "yes", "partly" or "no", by the members that have tried, or else "unknown".
	Dialable string `json:"dialable"`
	// Relays are the members that relay for this node, and Relayed those that are connected through a relay now.
	Relays  []string `json:"relays"`
	Relayed []string `json:"relayed"`
	// Relaying counts the members that this node is a relay of.
	Relaying int `json:"relaying"`
	// Refusals says why some members do not relay for this node, while it has fewer than two that do.
	Refusals []string `json:"refusals,omitempty"`
}

// String words whether others can dial the node, and what happens if not.
func (r Reach) String() string {
	text := map[string]string{"yes": "others can connect to this node", "partly": "only some members can connect to this node", "no": "others cannot connect to this node"}[r.Dialable]
	if text == "" {
		text = "it is not known yet whether others can connect to this node"
	}
	depends := r.Dialable == "no" || r.Dialable == "partly"
	if len(r.Relays) > 0 {
		text += "; it is relayed by " + strings.Join(r.Relays, ", ")
	} else if depends {
		text += ", and no member relays for it"
	}
	if depends && len(r.Refusals) > 0 {
		text += " (" + strings.Join(r.Refusals, "; ") + ")"
	}
	return text
}

// DomainAction is a change of a domain's state.
type DomainAction string

// The changes of a domain's state.
const (
	Approve  DomainAction = "approve"
	Block    DomainAction = "block"
	Unblock  DomainAction = "unblock"
	Forget   DomainAction = "forget"
	Follow   DomainAction = "follow" // take the member as an introducer
	Unfollow DomainAction = "unfollow"
)

// DomainChange asks for a change of a domain's state.
type DomainChange struct {
	Domain string       `json:"domain"`
	Action DomainAction `json:"action"`
	// Key picks, for approve, one of several keys that claim the name.
	Key string `json:"key,omitempty"`
	// Ahead allows a name to be blocked before it is known.
	Ahead bool `json:"ahead,omitempty"`
	// Warning is published with a block, for the other operators to see.
	Warning string `json:"warning,omitempty"`
}
