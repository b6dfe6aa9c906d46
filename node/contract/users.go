package contract

import (
	"cmp"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/wire"
)

// User is one of a domain's users.
type User struct {
	Name      string  `json:"name"`
	Role      string  `json:"role"`
	Trust     float64 `json:"trust"`
	Dealings  int     `json:"dealings"`
	Suspended bool    `json:"suspended"`
	// Assigned is the role that the operator gave.
	Assigned string `json:"assigned"`
	Pinned   bool   `json:"pinned"`
	// ShadowRole is, in shadow mode, the role that trust would have led to.
	ShadowRole string            `json:"shadow_role,omitempty"`
	Attrs      map[string]string `json:"attrs,omitempty"`
	// Guards lead from eq. 1 to Trust. A list of users leaves them out.
	Guards []Guard `json:"guards,omitempty"`
	// Demotion is set while the user lacks a role that trust has taken. A list of users leaves it out.
	Demotion *Demotion `json:"demotion,omitempty"`
	// Budgets holds what the user has used of each budget at this domain. A list of users leaves it out.
	Budgets []BudgetUse `json:"budgets,omitempty"`
	// Complaints holds the latest incidents and excesses of a budget, at any domain, newest first. A list of users leaves it out.
	Complaints []Cause `json:"complaints,omitempty"`
	// Waste holds what the user's jobs have left idle on each service that judges that. A list of users leaves it out.
	Waste []Waste `json:"waste,omitempty"`
	// ExemptUntil is set while the user's jobs do not count.
	ExemptUntil *time.Time `json:"exempt_until,omitempty"`
}

// Demotion is how a user has lost a role, and when it comes back.
type Demotion struct {
	From string `json:"from"`
	// Ratings are the latest of those that have drawn the trust below that role, newest first.
	Ratings []Cause `json:"ratings"`
	// Returns is about when the role comes back if no rating comes meanwhile. It is nil if that takes good ratings.
	Returns *time.Time `json:"returns"`
}

// Cause is a rating of a user.
type Cause struct {
	Seq     uint64    `json:"seq"`
	Time    time.Time `json:"time"`
	Service string    `json:"service,omitempty"`
	// Domain is the service's, if that is another.
	Domain string  `json:"domain,omitempty"`
	Grant  string  `json:"grant,omitempty"`
	Score  float64 `json:"score"`
	Reason string  `json:"reason"`
}

// UserQuery names a user.
type UserQuery struct {
	Name string `json:"name"`
}

// UsersQuery selects a page of users, in the order of their names.
type UsersQuery struct {
	// Search is text that a name must hold, in any case.
	Search string `json:"search,omitempty"`
	Role   string `json:"role,omitempty"`
	After  string `json:"after,omitempty"`
	Limit  int    `json:"limit,omitempty"`
}

// Users is a page of users.
type Users struct {
	Users []User `json:"users"`
	// Total counts the users that match, on all pages.
	Total int `json:"total"`
	// Next is the After of the next page, if there is one.
	Next string `json:"next,omitempty"`
}

// NewUser asks for a user to be added.
type NewUser struct {
	Name  string            `json:"name"`
	Role  string            `json:"role"`
	Attrs map[string]string `json:"attrs,omitempty"`
}

// NewUsers asks for a batch of users to be added.
type NewUsers struct {
	Users []NewUser `json:"users"`
	// Role is for the new ones that name none.
	Role   string `json:"role,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
	// Sync gives the users that are there already the role, if one is named, and the attributes.
	Sync bool `json:"sync,omitempty"`
	// Attrs names the attributes that a sync removes from a user who is given none of that name.
	Attrs []string `json:"attrs,omitempty"`
	// Missing are users to suspend until a sync has them again. A batch holds either these or Users.
	Missing []string `json:"missing,omitempty"`
}

// AccountAttr is the attribute that lists, with commas, the local accounts whose jobs are a user's.
const AccountAttr = "account"

// UserAction is a change to a user.
type UserAction string

// The changes to a user.
const (
	SetRole  UserAction = "role"
	Pin      UserAction = "pin"
	Unpin    UserAction = "unpin"
	Reset    UserAction = "reset"
	Suspend  UserAction = "suspend"
	Resume   UserAction = "resume"
	SetAttrs UserAction = "attrs"
	Remove   UserAction = "remove"
)

// UserChange asks for a change to a user.
type UserChange struct {
	Name   string     `json:"name"`
	Action UserAction `json:"action"`
	// Role is needed for "role", and may be given for "pin".
	Role string `json:"role,omitempty"`
	// Attrs are merged with the user's. An empty value removes one.
	Attrs map[string]string `json:"attrs,omitempty"`
	// Reason goes to the log.
	Reason string `json:"reason,omitempty"`
}

// CallerKind is the kind of a token.
type CallerKind string

// The kinds of token.
const (
	AdminCaller   CallerKind = "admin"
	ServiceCaller CallerKind = "service"
	UserCaller    CallerKind = "user"
	// MetricsCaller may read /metrics and nothing else.
	MetricsCaller CallerKind = "metrics"
	// ReaderCaller may read all that the operator may, but for a backup, and changes nothing.
	ReaderCaller CallerKind = "reader"
	// SchedulerCaller may ask for decisions, record the jobs of known users, and read roles.
	SchedulerCaller CallerKind = "scheduler"
)

// Caller is who makes a request.
type Caller struct {
	Kind CallerKind `json:"kind"`
	// Name is the user's or the service's. For other tokens it is a label.
	Name string `json:"name"`
	// Certificate is the thumbprint of the client certificate that the request came with.
	Certificate string `json:"-"`
	// Until is when the troth token or the certificate that signed the caller in expires, or zero.
	Until time.Time `json:"-"`
	// FQANs are the VOMS attributes in the proxy that the request came with.
	FQANs wire.List `json:"-"`
}

// ActsAs reports whether the caller is the operator, or the named user or service.
func (c Caller) ActsAs(kind CallerKind, name string) bool {
	return c.Kind == AdminCaller || c.Kind == kind && c.Name == name
}

// Reads reports whether the caller may read the records of the named user or service.
func (c Caller) Reads(kind CallerKind, name string) bool {
	return c.Kind == ReaderCaller || c.ActsAs(kind, name)
}

// Label returns how the log names the caller. The operator's own token goes by the name of its file.
func (c Caller) Label() string { return cmp.Or(c.Name, string(config.AdminToken)) }

// NewToken asks for a token.
type NewToken struct {
	Caller
	// TTL is a duration such as "90d". Without one the token lasts until it is revoked.
	TTL string `json:"ttl,omitempty"`
}

// Token describes a bearer token.
type Token struct {
	Caller
	ID      string    `json:"id"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"`
	// Token is the secret. It is told only once, when it is made.
	Token string `json:"token,omitempty"`
}

// Tokens lists the tokens that work.
type Tokens struct {
	Tokens []Token `json:"tokens"`
}

// ByID names a token or a grant.
type ByID struct {
	ID string `json:"id"`
}

// GuardsOf reports the guards that act on a user.
func GuardsOf(steps []rbac.Step) (guards []Guard) {
	for _, s := range steps {
		guards = append(guards, Guard{s.Guard.String(), s.From, s.To, s.Note})
	}
	return guards
}
