package contract

import (
	"time"

	"github.com/troth-node/troth/protocol/rbac"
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
	// Role is for those that name none.
	Role   string `json:"role,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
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
)

// Caller is who makes a request.
type Caller struct {
	Kind CallerKind `json:"kind"`
	// Name is the user's or the service's. For other tokens it is a label.
	Name string `json:"name"`
	// Certificate is the thumbprint of the client certificate that the request came with.
	Certificate string `json:"-"`
}

// ActsAs reports whether the caller is the operator, or the named user or service.
func (c Caller) ActsAs(kind CallerKind, name string) bool {
	return c.Kind == AdminCaller || c.Kind == kind && c.Name == name
}

// Token describes a bearer token.
type Token struct {
	Caller
	ID      string    `json:"id"`
	Created time.Time `json:"created"`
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
