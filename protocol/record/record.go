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
	// ChangeToken makes or revokes one of the user's tokens, which leaves the record as it is.
	ChangeToken Action = "token"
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
	// Vouched is the trust that a guest's home had stated for the rated dealing.
	Vouched float64
}

// Rules are the settings and the policy under which events are applied. Only a user's record needs the policy.
type Rules struct {
	Params trust.Params
	Policy *rbac.Policy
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
	role := func() *rbac.Role { return cmp.Or(r.Policy.Role(e.Role), r.Policy.Role(a.Assigned)) }
	switch e.Action {
	case Rate:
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
	case ChangeToken:
		return UserResult{Account: a, AsSet: a}
	}
	if restarted {
		w = trust.Window{}
	}
	return UserResult{Account: r.Policy.Review(r.Params, a, w, e.Time), AsSet: a, Restarted: restarted}
}

// Guest is what a host keeps about another domain's user. A zero field is one that is not worth keeping.
type Guest struct {
	// Vouching is how well the home's statements about its users have held. All guests of a home share it.
	Vouching trust.Conduct
	// Conduct is how this guest has behaved at the host.
	Conduct trust.Conduct
}

// ApplyToGuest applies an event to a guest's record.
func (r Rules) ApplyToGuest(g Guest, e Event) Guest {
	switch e.Action {
	case Rate:
		visit := trust.Visit{Vouched: e.Vouched, Word: g.Vouching, Record: g.Conduct, Holdings: e.Rating.Holdings}
		g.Vouching, g.Conduct = visit.Rate(r.Params, e.Rating.Dealing, e.Time)
	case Reset:
		g.Conduct = trust.Conduct{}
	case Review:
		g.Vouching, g.Conduct = r.reviewConduct(g.Vouching, e.Time), r.reviewConduct(g.Conduct, e.Time)
	}
	return g
}

// reviewConduct forgets a record that has been idle for a window and holds nothing bad. It gives a record
// that is dated in the future today's date, from which it can age. Any other record ages when it is read.
func (r Rules) reviewConduct(c trust.Conduct, now time.Time) trust.Conduct {
	if c.IsZero() || c.Spent(r.Params, now) {
		return trust.Conduct{}
	}
	if redated, _ := c.At(r.Params, now); redated.Since < c.Since {
		return redated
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
