package directory

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/standing"
	"github.com/troth-node/troth/protocol/dn"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/wire"
)

// Limits of users.
const (
	maxUsers     = 1_000_000
	maxAttrs     = 32
	maxAttrBytes = 1024
)

// Users finds, lists and changes this domain's users.
type Users struct {
	records
	cfg *Config
	// lastAdded keeps two users' Added apart even if the clock stands still. Only the ledger's writer uses it.
	lastAdded int64
	// formerKeys holds, by user, the aliases that come from an earlier release's reading of the name. Only UpdateAliases writes it.
	formerKeys map[string][]string
}

// records is how the users' records are read. Package standing keeps them.
type records interface {
	Record(name string) (ledger.User, bool)
	Read(tx *ledger.Tx, name string) (ledger.User, bool)
	All() iter.Seq2[string, ledger.User]
	Count(tx *ledger.Tx) int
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
	err = us.cfg.Rulebook.Update(func(tx *ledger.Tx, rules *policy.Rules) error {
		tx.Act(by)
		tx.OnCommit(func() {
			u, _ := us.Record(request.Name)
			user = us.describe(rules, request.Name, u)
		})
		return us.Enrol(tx, rules, request)
	})
	return user, err
}

// Enrol adds a user within a transaction.
func (us *Users) Enrol(tx *ledger.Tx, rules *policy.Rules, request contract.NewUser) error {
	role, err := rules.FindRole(request.Role)
	if err := cmp.Or(contract.Invalid.Wrap(wire.CheckUser(request.Name)), err, checkAttrs(request.Attrs)); err != nil {
		return err
	}
	if kept, exists := us.ReadName(tx, request.Name); exists {
		return contract.Conflict.Errorf("the user %q already exists: to change the role, run \"troth user role\"", kept)
	} else if us.Count(tx) >= maxUsers {
		return contract.Conflict.Errorf("there are %d users, which is the limit", maxUsers)
	}
	now := us.cfg.Clock.Now()
	if key, isDN := dn.Key(request.Name); isDN {
		us.cfg.Ledger.Aliases.Put(tx, key, request.Name)
	}
	us.cfg.Standing.Users.Apply(tx, rules, ledger.User{Attrs: request.Attrs, Added: us.nextAdded(now)}, ledger.Entry{
		Time: now, Kind: ledger.KindAdmin, Action: record.Add, User: request.Name, Role: role.Name, Reason: "add the user as " + role.Name,
	})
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
	err = us.cfg.Rulebook.Update(func(tx *ledger.Tx, rules *policy.Rules) error {
		tx.Act(by)
		if c.Action != contract.Resume && c.Action != contract.Reset { // any other may take a right away
			tx.UseReserve()
		}
		u, err := us.change(tx, rules, c, false)
		tx.OnCommit(func() { user = us.describe(rules, c.Name, u) })
		return err
	})
	if err != nil {
		return contract.User{}, err
	}
	if c.Action == contract.Remove {
		us.cfg.UserRemoved()
	}
	us.cfg.Grants.Run()
	return user, nil
}

// actions holds the journal's action for each change that an operator can ask for.
var actions = map[contract.UserAction]record.Action{
	contract.SetRole: record.Assign, contract.Pin: record.Pin, contract.Unpin: record.Unpin, contract.Reset: record.Reset,
	contract.Suspend: record.Suspend, contract.Resume: record.Resume, contract.SetAttrs: record.SetAttrs, contract.Remove: record.Remove,
}

// change is the ledger's part of Change, and returns the user as the change leaves it.
// If missing is set, a suspension is only for being absent from a file of all users.
func (us *Users) change(tx *ledger.Tx, rules *policy.Rules, c contract.UserChange, missing bool) (ledger.User, error) {
	u, ok := us.Read(tx, c.Name)
	if !ok {
		return u, NoUser(c.Name)
	}
	e := ledger.Entry{Time: us.cfg.Clock.Now(), Kind: ledger.KindAdmin, Action: actions[c.Action], User: c.Name, Reason: string(c.Action) + " the user"}
	var err error
	switch e.Action {
	case record.Assign, record.Pin:
		err = nameRole(rules, u, c.Role, &e)
	case record.Suspend, record.Resume:
		u.Suspended, u.Missing = e.Action == record.Suspend, missing
	case record.SetAttrs:
		attrs := map[string]string{}
		maps.Copy(attrs, u.Attrs)
		maps.Copy(attrs, c.Attrs)
		maps.DeleteFunc(attrs, func(_, value string) bool { return value == "" })
		u.Attrs, e.Reason = attrs, "set the attributes "+wire.Plain(strings.Join(slices.Sorted(maps.Keys(c.Attrs)), ", "))
		err = checkAttrs(attrs)
	case record.Remove:
		us.dropAliases(tx, c.Name)
	case "":
		err = contract.Invalid.Errorf("the action must be role, pin, unpin, reset, suspend, resume, attrs or remove, not %.40q", c.Action)
	}
	if err != nil {
		return u, err
	}
	if e.Action == record.Reset || e.Action == record.Remove {
		us.cfg.Budgets.Forget(tx, us.cfg.Domain, c.Name)
	}
	if e.Action == record.Suspend {
		tx.UseReserve()
	}
	e.Reason = withNote(e.Reason, c.Reason)
	return us.cfg.Standing.Users.Apply(tx, rules, u, e), nil
}

// nameRole fills in the role and the reason of an assignment or a pin. A pin that names no role pins the present role
// or, for a demoted user, the role that was lost. Assigning a role to a pinned user moves the pin to that role.
func nameRole(rules *policy.Rules, u ledger.User, role string, e *ledger.Entry) error {
	a, lost := u.Account, standing.LostRole(rules, u)
	switch {
	case e.Action == record.Pin && role == "" && lost != nil:
		role = lost.Name
		e.Reason = "pin the role " + role + ", which the user had lost"
	case e.Action == record.Pin && role == "":
		role = rules.RoleOf(a)
		e.Action, e.Reason = record.PinHeld, "pin the role "+role+", which the user holds"
	case e.Action == record.Pin || a.Pinned:
		e.Action, e.Reason = record.Pin, "pin the role "+role
	default:
		e.Reason = "assign the role " + role
	}
	e.Role = role
	_, err := rules.FindRole(role)
	return err
}
