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
var ErrSuspended = contract.Forbidden.Errorf("the user is suspended, and can only read their own record and revoke their own grants: ask the operator to lift the suspension")

// SameUser reports whether a grant or a token was made for a user, and not for an earlier user of that name.
// The grant or token holds the user's Added in enrolled. If it was stored without that, the time at which it was made decides.
func SameUser(u ledger.User, enrolled, made int64) bool {
	if enrolled != 0 {
		return enrolled == u.Added
	}
	return u.Added <= made
}

// Names returns those of all users, in no order.
func (us *Users) Names() []string {
	names := make([]string, 0, us.Count(nil))
	for name := range us.All() {
		names = append(names, name)
	}
	return names
}

// Name returns the name under which a user is kept, which for a DN may be its other form.
func (us *Users) Name(name string) string {
	if !strings.Contains(name, "=") {
		return name
	} else if _, exists := us.Record(name); exists {
		return name
	}
	key, _ := dn.Key(name)
	return cmp.Or(us.OfDN(key), name)
}

// OfDN returns the name of the user whose DN has a key, or "".
func (us *Users) OfDN(key string) string {
	name, _ := us.cfg.Ledger.Aliases.Get(key)
	return name
}

// ReadName is Name as a change sees it, and says whether there is such a user.
func (us *Users) ReadName(tx *ledger.Tx, name string) (kept string, exists bool) {
	if _, exists = us.Read(tx, name); exists {
		return name, true
	}
	if key, isDN := dn.Key(name); isDN {
		if kept, exists = us.cfg.Ledger.Aliases.Read(tx, key); exists {
			return kept, true
		}
	}
	return name, false
}

// Acting returns the user that a request is about: the one named, or else the caller.
func (us *Users) Acting(caller contract.Caller, name string) (string, error) {
	name = us.Name(name)
	if caller.Kind == contract.UserCaller {
		name = cmp.Or(name, caller.Name)
	}
	if !caller.ActsAs(contract.UserCaller, name) {
		return "", contract.Forbidden.Errorf("a user can act only under their own name")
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

// AccountOwners returns the user of each local account. One that several share has none.
func (us *Users) AccountOwners() map[string]string {
	owners := map[string]string{}
	for name, u := range us.All() {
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
