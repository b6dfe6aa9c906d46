package ingest

import (
	"cmp"
	"slices"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/ratings"
)

// maxSyncedAttrs bounds the attributes that a sync names.
const maxSyncedAttrs = 256

// Users adds the users of a batch who do not exist yet. Existing users are changed only if the batch asks for a sync.
func (in *Ingest) Users(by ledger.Actor, batch contract.NewUsers) (contract.Ingested, error) {
	switch _, err := in.cfg.Rulebook.Rules().FindRole(batch.Role); {
	case batch.Role != "" && err != nil:
		return contract.Ingested{}, err
	case len(batch.Attrs) > maxSyncedAttrs:
		return contract.Ingested{}, contract.TooLarge.Errorf("a sync names at most %d attributes", maxSyncedAttrs)
	case len(batch.Missing) > 0 && (len(batch.Users) > 0 || !batch.Sync):
		return contract.Ingested{}, contract.Invalid.Errorf("missing users must be sent in a batch of their own, with sync set")
	case len(batch.Missing) > 0:
		return in.suspend(by, batch)
	}
	differences := make([]contract.Difference, min(len(batch.Users), contract.MaxBatch))
	updated := map[int]bool{}
	result, err := in.each(by, len(batch.Users), batch.DryRun, func(i int, tx *ledger.Tx, rules *policy.Rules) error {
		request := batch.Users[i]
		name, exists := in.cfg.Users.ReadName(tx, request.Name)
		u, _ := in.cfg.Users.Read(tx, name)
		if exists && (batch.Sync || slices.Contains([]string{"", u.Account.Assigned, u.Account.Role}, request.Role)) {
			changes, text := directory.Differences(u, name, request, batch.Attrs)
			if differences[i] = (contract.Difference{User: name, Change: text}); !batch.Sync || len(changes) == 0 {
				return ratings.ErrDuplicate
			}
			updated[i] = true
			return in.cfg.Users.Sync(tx, rules, changes)
		}
		if rules.IsPoolAccount(request.Name) {
			return errPoolAccount
		}
		request.Role = cmp.Or(request.Role, batch.Role)
		if request.Role == "" {
			return contract.Invalid.Errorf("the user %.200q has no role: fill it in, or give --role", request.Name)
		}
		return in.cfg.Users.Enrol(tx, rules, request)
	})
	for _, f := range result.Faults {
		delete(updated, f.Row)
	}
	result.Updated, result.Differing = len(updated), noteDifferences(&result, differences)-len(updated)
	return result, err
}

func (in *Ingest) suspend(by ledger.Actor, batch contract.NewUsers) (contract.Ingested, error) {
	differences := make([]contract.Difference, min(len(batch.Missing), contract.MaxBatch))
	result, err := in.each(by, len(batch.Missing), batch.DryRun, func(i int, tx *ledger.Tx, rules *policy.Rules) error {
		name, _ := in.cfg.Users.ReadName(tx, batch.Missing[i])
		if u, _ := in.cfg.Users.Read(tx, name); u.Suspended {
			return ratings.ErrDuplicate
		}
		differences[i] = contract.Difference{User: name, Change: "suspended, because the file does not list the user"}
		return in.cfg.Users.SuspendMissing(tx, rules, name)
	})
	result.Suspended = noteDifferences(&result, differences)
	return result, err
}

// noteDifferences adds to the result the differences of the rows that were not rejected, and returns their number.
func noteDifferences(result *contract.Ingested, byRow []contract.Difference) int {
	for _, f := range result.Faults {
		byRow[f.Row].Change = ""
	}
	found := slices.DeleteFunc(byRow, func(d contract.Difference) bool { return d.Change == "" })
	result.NoteDifferences(found...)
	return len(found)
}
