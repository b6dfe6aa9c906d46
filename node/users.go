package node

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/dn"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/wire"
)

// Limits of users.
const (
	maxUsers     = 1_000_000
	maxAttrs     = 32
	maxAttrBytes = 1024
	maxUserPage  = 10_000
)

// Users is the operator's hold on this domain's users.
type Users struct {
	*core
	accounts *accounts
	tokens   *Tokens
}

func noUser(name string) error { return contract.NotFound.Errorf("there is no user %.200q", name) }

func findRole(p *rbac.Policy, name string) (*rbac.Role, error) {
	if r := p.Role(name); r != nil {
		return r, nil
	}
	return nil, contract.Invalid.Errorf("the policy has no role %.128q; its roles are %s", name, strings.Join(p.RoleNames(), ", "))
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
func (us *Users) Add(request contract.NewUser) (contract.User, error) {
	if err := us.update(func(tx *ledger.Tx, p *rbac.Policy) error { return us.add(tx, p, request) }); err != nil {
		return contract.User{}, err
	}
	return us.Get(contract.Caller{Kind: contract.AdminCaller}, contract.UserQuery{Name: request.Name})
}

func (us *Users) add(tx *ledger.Tx, p *rbac.Policy, request contract.NewUser) error {
	role, err := findRole(p, request.Role)
	if err := cmp.Or(contract.Invalid.Wrap(wire.CheckUser(request.Name)), err, checkAttrs(request.Attrs)); err != nil {
		return err
	}
	if kept, exists := us.readName(tx, request.Name); exists {
		return contract.Conflict.Errorf("the user %q exists already; \"troth user role\" changes a role", kept)
	} else if us.ledger.Users.Count(tx) >= maxUsers {
		return contract.Conflict.Errorf("there are %d users, which is the limit", maxUsers)
	}
	now := time.Now()
	u := ledger.User{Account: rbac.NewAccount(role), Attrs: request.Attrs, Added: now.UnixNano()}
	us.ledger.Users.Put(tx, request.Name, u)
	if key, isDN := dn.Key(request.Name); isDN {
		us.ledger.Aliases.Put(tx, key, request.Name)
	}
	tx.Record(ledger.Entry{Time: now, Kind: ledger.KindAdmin, User: request.Name, Role: role.Name, Trust: &u.Account.Trust, Reason: "add the user as " + role.Name})
	return nil
}

// readName is userNamed as a change sees it, and says whether there is such a user.
func (c *core) readName(tx *ledger.Tx, name string) (kept string, exists bool) {
	if key, isDN := dn.Key(name); isDN {
		if kept, exists = c.ledger.Aliases.Read(tx, key); exists {
			return kept, true
		}
	}
	_, exists = c.ledger.Users.Read(tx, name)
	return name, exists
}

// Change makes one change to a user, and ends the grants that then no longer hold.
func (us *Users) Change(c contract.UserChange) (user contract.User, err error) {
	c.Name = us.userNamed(c.Name)
	err = us.update(func(tx *ledger.Tx, p *rbac.Policy) error {
		u, ok := us.ledger.Users.Read(tx, c.Name)
		if !ok {
			return noUser(c.Name)
		}
		e := ledger.Entry{Time: time.Now(), Kind: ledger.KindAdmin, User: c.Name, Reason: string(c.Action) + " the user"}
		if c.Action == contract.Pin {
			c.Role = cmp.Or(c.Role, us.roleOf(p, u.Account))
		}
		if err := edit(p, c, &u, &e); err != nil {
			return err
		}
		if e.Role, e.Trust = u.Account.Role, &u.Account.Trust; c.Reason != "" {
			e.Reason += ": " + wire.Plain(c.Reason)
		}
		tx.Record(e)
		w, _ := us.ledger.UserWindows.Read(tx, c.Name)
		next := p.Review(us.params(), u.Account, w, e.Time)
		us.accounts.move(tx, p, c.Name, u, next, "after the operator's change")
		if u.Account = next; c.Action == contract.Remove {
			us.ledger.Users.Delete(tx, c.Name)
			if key, isDN := dn.Key(c.Name); isDN {
				us.ledger.Aliases.Delete(tx, key)
			}
		}
		tx.OnCommit(func() { user = us.describe(p, c.Name, u) })
		return nil
	})
	if err == nil && c.Action == contract.Remove {
		err = us.tokens.dropOwnedBy(func(owner contract.Caller) bool { return owner.Kind == contract.UserCaller && owner.Name == c.Name })
	}
	if err != nil {
		return user, err
	}
	return user, us.accounts.live.review()
}

// edit applies a change to a user, and words its entry.
func edit(p *rbac.Policy, c contract.UserChange, u *ledger.User, e *ledger.Entry) error {
	a := &u.Account
	switch c.Action {
	case contract.SetRole, contract.Pin:
		a.Pinned = a.Pinned || c.Action == contract.Pin
		role, err := findRole(p, c.Role)
		if err != nil {
			return err
		}
		e.Reason = fmt.Sprintf("%s the role %s", map[bool]string{true: "pin", false: "assign"}[a.Pinned], role.Name)
		*a, e.Reset = a.Assign(role)
	case contract.Unpin:
		a.Pinned = false
	case contract.Reset, contract.Remove:
		pinned := a.Pinned
		*a, e.Reset = rbac.NewAccount(p.Role(a.Assigned)), true
		a.Pinned = pinned
	case contract.Suspend, contract.Resume:
		u.Suspended = c.Action == contract.Suspend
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

func (us *Users) describe(p *rbac.Policy, name string, u ledger.User) contract.User {
	w, _ := us.ledger.UserWindows.Get(name)
	_, dealings := w.Trust(us.cfg.Trust.Epoch(time.Now()))
	out := contract.User{
		Name: name, Role: us.roleOf(p, u.Account), Trust: u.Account.Trust, Dealings: dealings,
		Suspended: u.Suspended, Assigned: u.Account.Assigned, Pinned: u.Account.Pinned, Attrs: u.Attrs,
	}
	if us.shadow(p) {
		out.ShadowRole = u.Account.Role
	}
	return out
}

// Get returns a user's record, to the operator or to that user.
func (us *Users) Get(caller contract.Caller, q contract.UserQuery) (contract.User, error) {
	name, err := us.actingUser(caller, q.Name)
	if err != nil {
		return contract.User{}, err
	}
	u, ok := us.ledger.Users.Get(name)
	if !ok {
		return contract.User{}, noUser(name)
	}
	p := us.policy()
	out := us.describe(p, name, u)
	w, _ := us.ledger.UserWindows.Get(name)
	out.Guards = contract.GuardsOf(p.Explain(us.params(), u.Account, w, time.Now()))
	return out, nil
}

// actingUser returns the user that a request is about: the one named, or else the caller.
func (c *core) actingUser(caller contract.Caller, name string) (string, error) {
	if name = c.userNamed(name); caller.Kind == contract.UserCaller {
		name = cmp.Or(name, caller.Name)
	}
	if !caller.ActsAs(contract.UserCaller, name) {
		return "", contract.Forbidden.Errorf("a user acts only as itself")
	}
	return name, nil
}

// List returns a page of users.
func (us *Users) List(q contract.UsersQuery) (contract.Users, error) {
	if q.Limit < 0 || q.Limit > maxUserPage {
		return contract.Users{}, contract.Invalid.Errorf("the limit must be from 1 to %d", maxUserPage)
	}
	p, search, page := us.policy(), strings.ToLower(q.Search), contract.Users{Users: []contract.User{}}
	var names []string
	for name, u := range us.ledger.Users.All() {
		if (q.Role == "" || us.roleOf(p, u.Account) == q.Role) && (search == "" || strings.Contains(strings.ToLower(name), search)) {
			if page.Total++; name > q.After {
				names = append(names, name)
			}
		}
	}
	slices.Sort(names)
	if limit := cmp.Or(q.Limit, maxUserPage); len(names) > limit {
		names, page.Next = names[:limit], names[limit-1]
	}
	for _, name := range names {
		if u, ok := us.ledger.Users.Get(name); ok {
			page.Users = append(page.Users, us.describe(p, name, u))
		}
	}
	return page, nil
}
