package directory

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/dn"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Limits of users.
const (
	maxUsers     = 1_000_000
	maxAttrs     = 32
	maxAttrBytes = 1024
)

// Users is the operator's hold on this domain's users.
type Users struct {
	ledger   *ledger.Ledger
	clock    *clock.Clock
	params   func() trust.Params
	rulebook *Rulebook
	accounts *Accounts
	grants   GrantReviews
	// removed is called once a user is gone.
	removed func() error
	// lastAdded keeps two users' Added apart even if the clock stands still. Only the writer uses it.
	lastAdded int64
}

func checkAttrs(attrs map[string]string) error {
	if len(attrs) > maxAttrs {
		return contract.Invalid.Errorf("a user has at most %d attributes", maxAttrs)
	}
	for key, value := range attrs {
		if err := wire.CheckLabel("attribute", key); err != nil {
			return contract.Invalid.Wrap(err)
		} else if len(value) > maxAttrBytes {
			return contract.Invalid.Errorf("the attribute %s is longer than the limit of %d bytes", key, maxAttrBytes)
		}
	}
	return nil
}

// Add enrols a user in the middle of a role's range.
func (us *Users) Add(by ledger.Actor, request contract.NewUser) (user contract.User, err error) {
	err = us.rulebook.Update(func(tx *ledger.Tx, rules *Rules) error {
		tx.Act(by)
		tx.OnCommit(func() {
			u, _ := us.Record(request.Name)
			user = us.describe(rules, request.Name, u)
		})
		return us.Enrol(tx, rules, request)
	})
	return user, err
}

// Enrol is Add as part of a change.
func (us *Users) Enrol(tx *ledger.Tx, rules *Rules, request contract.NewUser) error {
	role, err := rules.FindRole(request.Role)
	if err := cmp.Or(contract.Invalid.Wrap(wire.CheckUser(request.Name)), err, checkAttrs(request.Attrs)); err != nil {
		return err
	}
	if kept, exists := us.ReadName(tx, request.Name); exists {
		return contract.Conflict.Errorf("the user %q exists already; \"troth user role\" changes a role", kept)
	} else if us.ledger.Users.Count(tx) >= maxUsers {
		return contract.Conflict.Errorf("there are %d users, which is the limit", maxUsers)
	}
	now := us.clock.Now()
	u := ledger.User{Account: rbac.NewAccount(role), Attrs: request.Attrs, Added: us.nextAdded(now)}
	us.ledger.Users.Put(tx, request.Name, u)
	if key, isDN := dn.Key(request.Name); isDN {
		us.ledger.Aliases.Put(tx, key, request.Name)
	}
	tx.Record(ledger.Entry{Time: now, Kind: ledger.KindAdmin, User: request.Name, Role: role.Name, Trust: &u.Account.Trust, Reason: "add the user as " + role.Name})
	return nil
}

func (us *Users) nextAdded(now time.Time) int64 {
	if behind := time.Duration(us.lastAdded - now.UnixNano()); behind >= 0 && behind < time.Second {
		us.lastAdded++
	} else {
		us.lastAdded = now.UnixNano()
	}
	return us.lastAdded
}

// Change makes one change to a user, and ends the grants that then no longer hold.
func (us *Users) Change(by ledger.Actor, c contract.UserChange) (user contract.User, err error) {
	c.Name = us.Name(c.Name)
	err = us.rulebook.Update(func(tx *ledger.Tx, rules *Rules) error {
		tx.Act(by)
		u, err := us.change(tx, rules, c)
		tx.OnCommit(func() { user = us.describe(rules, c.Name, u) })
		return err
	})
	if err != nil {
		return contract.User{}, err
	}
	if c.Action == contract.Remove {
		_ = us.removed() // the user's tokens open nothing, whether they are deleted now or later
	}
	us.grants.Run()
	return user, nil
}

// change is the ledger's part of Change, and returns the user as it leaves it.
func (us *Users) change(tx *ledger.Tx, rules *Rules, c contract.UserChange) (ledger.User, error) {
	u, ok := us.Read(tx, c.Name)
	if !ok {
		return u, NoUser(c.Name)
	}
	held := u.Account.Role
	e := ledger.Entry{Time: us.clock.Now(), Kind: ledger.KindAdmin, User: c.Name, Reason: string(c.Action) + " the user"}
	if err := edit(rules, c, &u, &e); err != nil {
		return u, err
	}
	e.Role, e.Trust = u.Account.Role, new(u.Account.Trust)
	if c.Reason != "" {
		e.Reason += ": " + wire.Plain(c.Reason)
	}
	tx.Record(e)
	if u.Account.Role != held && c.Action != contract.Remove {
		us.accounts.announce(tx, rules, assignment, c.Name, held, u.Account)
	}
	u.Account = us.accounts.review(tx, rules, c.Name, u, "after the operator's change")
	if c.Action == contract.Remove {
		us.remove(tx, c.Name)
	}
	return u, nil
}

func (us *Users) remove(tx *ledger.Tx, name string) {
	us.ledger.Users.Delete(tx, name)
	if key, isDN := dn.Key(name); isDN {
		us.ledger.Aliases.Delete(tx, key)
	}
}

// heldRole follows the role in the entry of a pin that has named none.
const heldRole = ", which the user holds"

// edit applies a change to a user, and words its entry. A replay knows the change by the first word of that.
func edit(rules *Rules, c contract.UserChange, u *ledger.User, e *ledger.Entry) error {
	a := &u.Account
	switch c.Action {
	case contract.SetRole, contract.Pin:
		verb, held := "assign", c.Role == ""
		if c.Action == contract.Pin {
			a.Pinned, c.Role = true, cmp.Or(c.Role, rules.RoleOf(*a))
		}
		if a.Pinned {
			verb = "pin"
		}
		role, err := rules.FindRole(c.Role)
		if err != nil {
			return err
		}
		e.Reason = fmt.Sprintf("%s the role %s", verb, role.Name)
		if held {
			e.Reason += heldRole
		}
		*a, e.Reset = a.Assign(role)
		u.Demotion = nil
	case contract.Unpin:
		a.Pinned = false
	case contract.Reset, contract.Remove:
		pinned := a.Pinned
		*a, e.Reset = rbac.NewAccount(rules.Role(a.Assigned)), true
		a.Pinned, u.Demotion = pinned, nil
	case contract.Suspend, contract.Resume:
		u.Suspended, u.Missing = c.Action == contract.Suspend, false
	case contract.SetAttrs:
		attrs := map[string]string{}
		maps.Copy(attrs, u.Attrs)
		maps.Copy(attrs, c.Attrs)
		maps.DeleteFunc(attrs, func(_, value string) bool { return value == "" })
		u.Attrs, e.Reason = attrs, "set the attributes "+wire.Plain(strings.Join(slices.Sorted(maps.Keys(c.Attrs)), ", "))
		return checkAttrs(attrs)
	default:
		return contract.Invalid.Errorf("the action must be role, pin, unpin, reset, suspend, resume, attrs or remove, not %.40q", c.Action)
	}
	return nil
}
