// Package record applies events to the records of users, guests and services.
//
// An [Event] is a rating, the passing of time, or an operator's [Action]. [Rules] holds the settings and
// the policy, and has one method for each kind of record, which returns the record after the event. A
// running node, a retraction, a replay of a file and the simulator all call these methods, so they cannot
// come to different results.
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
	// Pin fixes the user in a role that the operator has named. PinHeld fixes the user in the role that they
	// held at that moment.
	Pin      Action = "pin"
	PinHeld  Action = "pin-held"
	Unpin    Action = "unpin"
	Reset    Action = "reset"
	Remove   Action = "remove"
	Suspend  Action = "suspend"
	Resume   Action = "resume"
	SetAttrs Action = "attrs"
	// Exempt keeps the user's jobs in some period from counting. It does not change the record.
	Exempt Action = "exempt"
	// ChangeToken makes or revokes one of the user's tokens, which leaves the record as it is.
	ChangeToken Action = "token"
)

// These actions say what the rule for waste has done to a user. They follow from the user's jobs, so they
// are only logged, and never applied.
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
	// Role is the role that an operator's action gives. If the policy has no such role, the user's assigned
	// role is used.
	Role string
	// Restart makes an assignment reset the user's record, even if the user's trust fits the new role.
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

// UserResult is a user's account after an event.
type UserResult struct {
	rbac.Account
	// AsSet is the account as an operator's action left it, before the role was adjusted to the user's trust.
	AsSet rbac.Account
	// Restarted is set if the user's record was reset. The caller must then empty the user's window.
	Restarted bool
}

// ApplyToUser applies an event to a user's account. If the event is a rating, the caller must already have
// added its dealing to the window.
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

// ApplyToGuest applies an event to the record that a host keeps of a guest. It returns the zero Conduct if
// the record is no longer worth keeping.
func (r Rules) ApplyToGuest(c trust.Conduct, e Event) trust.Conduct {
	switch {
	case e.Action == Rate:
		_, c = trust.Visit{Record: c, Holdings: e.Rating.Holdings}.Rate(r.Params, e.Rating.Dealing, e.Time)
	case e.Action == Reset, e.Action == Review && (c.IsZero() || c.Spent(r.Params, e.Time)):
		c = trust.Conduct{}
	case e.Action == Review:
		// A record is aged whenever it is read, so a review normally changes nothing. A record that is dated in
		// the future must be given the present date, or it would never age.
		if redated, _ := c.At(r.Params, e.Time); redated.Since < c.Since {
			c = redated
		}
	}
	if r.Policy != nil {
		c = r.Policy.WithJob(c, e.Rating).ReviewIdle(r.Policy.WasteOf, e.Time)
	}
	return c
}

// ApplyToService applies an event to a service's record. If the event is a rating, the caller must already
// have added its dealing to the window.
func (r Rules) ApplyToService(s trust.Reviews, w trust.Window, e Event) trust.Reviews {
	if e.Action == Rate {
		s = s.With(r.Params, e.User, e.Rating, e.Time)
	}
	return s.Review(r.Params, w, e.Time)
}
