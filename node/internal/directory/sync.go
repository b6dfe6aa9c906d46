package directory

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
)

// Differences returns the changes that would make a user match a row of an imported file, and describes them in
// words. An attribute that the row lacks is removed only if it is listed in named. A pinned role is never changed.
func Differences(u ledger.User, name string, wanted contract.NewUser, named []string) (changes []contract.UserChange, text string) {
	var words []string
	if differs := wanted.Role != "" && wanted.Role != u.Account.Assigned; differs && u.Account.Pinned {
		words = append(words, fmt.Sprintf("stays pinned to %s, though the file has %s", u.Account.Assigned, wanted.Role))
	} else if differs {
		changes = append(changes, contract.UserChange{Name: name, Action: contract.SetRole, Role: wanted.Role})
		words = append(words, fmt.Sprintf("change the role %s to %s", u.Account.Assigned, wanted.Role))
	}
	attrs := map[string]string{}
	for _, key := range slices.Concat(named, slices.Collect(maps.Keys(wanted.Attrs))) {
		if wanted.Attrs[key] != u.Attrs[key] {
			attrs[key] = wanted.Attrs[key]
		}
	}
	for _, key := range slices.Sorted(maps.Keys(attrs)) {
		words = append(words, fmt.Sprintf("%.128s %.60q to %.60q", key, u.Attrs[key], attrs[key]))
	}
	if len(attrs) > 0 {
		changes = append(changes, contract.UserChange{Name: name, Action: contract.SetAttrs, Attrs: attrs})
	}
	if u.Missing {
		changes, words = append(changes, contract.UserChange{Name: name, Action: contract.Resume}), append(words, "resumed, because the file lists the user again")
	}
	return changes, strings.Join(words, "; ")
}

// Sync applies the changes that Differences returned, within a transaction.
func (us *Users) Sync(tx *ledger.Tx, rules *policy.Rules, changes []contract.UserChange) error {
	for _, c := range changes {
		c.Reason = "to match an imported file of users"
		if _, err := us.change(tx, rules, c, false); err != nil {
			return err
		}
	}
	tx.OnCommit(us.cfg.Grants.Now)
	return nil
}

// SuspendMissing suspends a user who is missing from a file of all users. A later sync that lists the user lifts the
// suspension.
func (us *Users) SuspendMissing(tx *ledger.Tx, rules *policy.Rules, name string) error {
	tx.OnCommit(us.cfg.Grants.Now)
	_, err := us.change(tx, rules, contract.UserChange{Name: name, Action: contract.Suspend, Reason: "missing from a file of users"}, true)
	return err
}
