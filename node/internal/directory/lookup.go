package directory

import (
	"cmp"
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/dn"
)

// NoUser returns the error for a name that is no user's.
func NoUser(name string) error { return contract.NotFound.Errorf("there is no user %.200q", name) }

// ErrSuspended refuses a suspended user what it may not do.
var ErrSuspended = contract.Forbidden.Errorf("the user is suspended, and may only read its own record and give up its grants")

// SameUser reports whether a grant or a token was made for a user, and not for an earlier one of
// that name. It holds the user's Added as enrolled; one stored without that is judged by when it was made.
func SameUser(u ledger.User, enrolled, made int64) bool {
	if enrolled != 0 {
		return enrolled == u.Added
	}
	return u.Added <= made
}

// Record returns a user's record, from memory.
func (us *Users) Record(name string) (ledger.User, bool) { return us.ledger.Users.Get(name) }

// Read returns a user's record as a change sees it.
func (us *Users) Read(tx *ledger.Tx, name string) (ledger.User, bool) {
	return us.ledger.Users.Read(tx, name)
}

// Names returns those of all users, in no order.
func (us *Users) Names() []string {
	names := make([]string, 0, us.Count())
	for name := range us.ledger.Users.All() {
		names = append(names, name)
	}
	return names
}

// Count returns the number of users.
func (us *Users) Count() int { return us.ledger.Users.Len() }

// Name returns the name under which a user is kept, which for a DN may be its other form.
func (us *Users) Name(name string) string {
	if !strings.Contains(name, "=") {
		return name
	} else if _, exists := us.Record(name); exists {
		return name
	}
	key, _ := dn.Key(name)
	kept, _ := us.ledger.Aliases.Get(key)
	return cmp.Or(kept, name)
}

// ReadName is Name as a change sees it, and says whether there is such a user.
func (us *Users) ReadName(tx *ledger.Tx, name string) (kept string, exists bool) {
	if key, isDN := dn.Key(name); isDN {
		if kept, exists = us.ledger.Aliases.Read(tx, key); exists {
			return kept, true
		}
	}
	_, exists = us.Read(tx, name)
	return name, exists
}

// Acting returns the user that a request is about: the one named, or else the caller.
func (us *Users) Acting(caller contract.Caller, name string) (string, error) {
	name = us.Name(name)
	if caller.Kind == contract.UserCaller {
		name = cmp.Or(name, caller.Name)
	}
	if !caller.ActsAs(contract.UserCaller, name) {
		return "", contract.Forbidden.Errorf("a user acts only as itself")
	}
	return name, nil
}

// Reading is Acting for a request that only reads.
func (us *Users) Reading(caller contract.Caller, name string) (string, error) {
	if caller.Kind == contract.ReaderCaller || caller.Kind == contract.SchedulerCaller {
		return us.Name(name), nil
	}
	return us.Acting(caller, name)
}

// ActorOf returns a caller as the log names it.
func ActorOf(caller contract.Caller) ledger.Actor {
	return ledger.Actor{Kind: string(caller.Kind), Name: caller.Label()}
}

// AccountOwners returns the user of each local account. One that several share has none.
func (us *Users) AccountOwners() map[string]string {
	owners := map[string]string{}
	for name, u := range us.ledger.Users.All() {
		for account := range strings.FieldsFuncSeq(u.Attrs[contract.AccountAttr], func(r rune) bool { return r == ',' || r == ' ' }) {
			if owner, taken := owners[account]; taken && owner != name {
				owners[account] = ""
			} else {
				owners[account] = name
			}
		}
	}
	return owners
}
