package directory

import (
	"cmp"
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/dn"
)

// NoUser returns the error for an unknown user.
func NoUser(name string) error { return contract.NotFound.Errorf("there is no user %.200q", name) }

// ErrSuspended is returned when a suspended user tries anything but reading their record or revoking their grants.
var ErrSuspended = contract.Forbidden.Errorf("the user is suspended, and can only read their own record and revoke their own grants: ask the operator to lift the suspension")

// SameUser reports whether a grant or a token was made for a user, and not for an earlier user of that name.
// The grant or token holds the user's Added in enrolled. If it was stored without that, the time at which it was made decides.
func SameUser(u ledger.User, enrolled, made int64) bool {
	if enrolled != 0 {
		return enrolled == u.Added
	}
	return u.Added <= made
}

// Names returns the names of all users, in no particular order.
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

// ReadName is like Name within a transaction, and also reports whether the user exists.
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

// Reading is like Acting for a request that only reads, so it also lets readers and schedulers name any user.
func (us *Users) Reading(caller contract.Caller, name string) (string, error) {
	if caller.Kind == contract.ReaderCaller || caller.Kind == contract.SchedulerCaller {
		return us.Name(name), nil
	}
	return us.Acting(caller, name)
}

// AccountOwners maps each local account to the user who lists it. An account that several users list maps to "".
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
