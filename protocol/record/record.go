// Package record says how an event moves the record of a user, a guest or a service.
//
// Each kind of record has one function that applies an event to it. A running node, a retraction, a
// replay of a file and the simulator all call these functions, so they cannot come to different results.
package record

import (
	"cmp"
	"time"

	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// Action says what an event does. The values are stored in the journal, so they never change.
type Action string

// The actions that happen to every kind of record.
const (
	// Rate counts a rating.
	Rate Action = "rate"
	// Review brings a record up to date as time passes.
	Review Action = "review"
)

// The actions of an operator on a user. Reset, Suspend and Resume also apply to a guest.
const (
	Add    Action = "add"
	Assign Action = "assign"
	// Pin fixes a role that the operator has named, and PinHeld the role that the user held at that moment.
	Pin      Action = "pin"
	PinHeld  Action = "pin-held"
	Unpin    Action = "unpin"
	Reset    Action = "reset"
	Remove   Action = "remove"
	Suspend  Action = "suspend"
	Resume   Action = "resume"
	SetAttrs Action = "attrs"
	// Exempt keeps the jobs of some time from counting, which leaves the record as it is.
	Exempt Action = "exempt"
	// ChangeToken makes or revokes one of the user's tokens, which leaves the record as it is.
	ChangeToken Action = "token"
)

// What the rule for waste has done to a user. These follow from the jobs, so they are logged and never applied.
const (
	Warn     Action = "warn"
	Restrict Action = "restrict"
	Release  Action = "release"
)

// Event is something that happens to a record.
type Event struct {
	Action Action
	// Time is when the node learns of the event. A rating also has the time of its dealing, which may be earlier.
	Time time.Time
	// Role is the role that an operator's action gives. If the policy lacks it, the user's assigned role is meant.
	Role string
	// Restart makes an assignment start the user anew, even if the user's trust fits the role.
	Restart bool

	Rating trust.Rating
	// User is the user in the rated dealing.
	User string
}

// Rules are the settings and the policy under which events are applied. Without a policy, a guest's waste is not judged.
type Rules struct {
	Params trust.Params
	Policy *rbac.Policy
	// SetAside says which of a host's complaints do not count. If it is nil, all count.
	SetAside func(host string) trust.SetAside
}

// UserResult is what an event has made of a user's account.
type UserResult struct {
	rbac.Account
	// AsSet is the account as an operator's action has set it, before trust has had its say about the role.
	AsSet rbac.Account
	// Restarted says that the user starts anew, so the caller must empty the user's window.
	Restarted bool
}

// ApplyToUser applies an event to a user's account. The window must already hold the dealing of a rating.
func (r Rules) ApplyToUser(a rbac.Account, w trust.Window, e Event) UserResult {
	restarted := false
	if r.SetAside != nil {
		a = r.Policy.Heed(r.Params, a, r.SetAside, e.Time)
	}
	role := func() *rbac.Role { return cmp.Or(r.Policy.Role(e.Role), r.Policy.Role(a.Assigned)) }
	switch e.Action {
	case Rate:
		e.Rating.Arrived = e.Time
		e.Rating.SetAside = e.Rating.From != "" && r.SetAside != nil && r.SetAside(e.Rating.From).Covers(e.Time.UnixMilli())
		return UserResult{Account: r.Policy.Rate(r.Params, a, w, e.Rating, e.Time), AsSet: a}
	case Add:
		a = rbac.NewAccount(role())
		return UserResult{Account: a, AsSet: a}
	case Assign, Pin, PinHeld:
		a.Pinned = e.Action != Assign
		if a, restarted = a.Assign(role()); e.Restart {
			a, restarted = rbac.NewAccount(role()), true
		}
	case Unpin:
		a.Pinned = false
	case Reset, Remove:
		pinned := a.Pinned
		a, restarted = rbac.NewAccount(role()), true
		a.Pinned = pinned
	case ChangeToken, Exempt:
		return UserResult{Account: a, AsSet: a}
	}
	if restarted {
		w = trust.Window{}
	}
	return UserResult{Account: r.Policy.Review(r.Params, a, w, e.Time), AsSet: a, Restarted: restarted}
}

// ApplyToGuest applies an event to what a host keeps about another domain's user. The zero Conduct is a record that is not worth keeping.
func (r Rules) ApplyToGuest(c trust.Conduct, e Event) trust.Conduct {
	switch {
	case e.Action == Rate:
		_, c = trust.Visit{Record: c, Holdings: e.Rating.Holdings}.Rate(r.Params, e.Rating.Dealing, e.Time)
	case e.Action == Reset, e.Action == Review && (c.IsZero() || c.Spent(r.Params, e.Time)):
		c = trust.Conduct{}
	case e.Action == Review:
		// A record ages when it is read. Only one that is dated in the future must be given today's date, from which it can age.
		if redated, _ := c.At(r.Params, e.Time); redated.Since < c.Since {
			c = redated
		}
	}
	if r.Policy != nil {
		c = r.Policy.WithJob(c, e.Rating).ReviewIdle(r.Policy.WasteOf, e.Time)
	}
	return c
}

// ApplyToService applies an event to a service's record. The window must already hold the dealing of a rating.
func (r Rules) ApplyToService(s trust.Reviews, w trust.Window, e Event) trust.Reviews {
	if e.Action == Rate {
		s = s.With(r.Params, e.User, e.Rating, e.Time)
	}
	return s.Review(r.Params, w, e.Time)
}
