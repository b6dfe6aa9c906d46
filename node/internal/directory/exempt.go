package directory

import (
	"cmp"
	"slices"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/wire"
)

// Limits of exemptions: the users of one, its length, and how many of a user's are remembered.
const maxExempted, maxExemption, maxExemptions = 1000, 366 * 24 * time.Hour, 16

// Exempt keeps the jobs that some users submit or run from now on from counting, for a time. It replaces an exemption that is under way.
func (us *Users) Exempt(by ledger.Actor, request contract.Exemption) (contract.Exempted, error) {
	switch err := wire.CheckNote("reason", request.Reason); {
	case err != nil:
		return contract.Exempted{}, contract.Invalid.Wrap(err)
	case len(request.Names) == 0 || len(request.Names) > maxExempted:
		return contract.Exempted{}, contract.Invalid.Errorf("name 1 to %d users", maxExempted)
	case !(request.For >= 0 && float64(request.For) <= maxExemption.Seconds()):
		return contract.Exempted{}, contract.Invalid.Errorf("an exemption lasts up to %s", config.FormatDuration(maxExemption))
	}
	now, span := us.cfg.Clock.Read(), time.Duration(float64(request.For)*float64(time.Second))
	out := contract.Exempted{Until: now.Machine.Add(span).UTC()}
	for _, name := range request.Names { // a misspelt name exempts nobody
		if _, exists := us.Record(us.Name(name)); !exists {
			return contract.Exempted{}, NoUser(name)
		}
		out.Names = append(out.Names, us.Name(name))
	}
	// A scheduler gives times in whole seconds, so the span begins with the present second.
	next := ledger.Span{From: now.Steady.Truncate(time.Second).UnixMilli(), Until: now.Steady.Add(span).UnixMilli()}
	return out, cmp.Or(us.cfg.Rulebook.UpdateEach(len(out.Names), func(i int, tx *ledger.Tx, rules *policy.Rules) error {
		u, exists := us.Read(tx, out.Names[i])
		if !exists {
			return NoUser(out.Names[i])
		}
		u.Exemptions = slices.Clone(u.Exemptions[max(0, len(u.Exemptions)+1-maxExemptions):])
		for i := range u.Exemptions {
			u.Exemptions[i].Until = min(u.Exemptions[i].Until, next.From)
		}
		u.Exemptions = append(u.Exemptions, next)
		tx.NeedFormat(ledger.BudgetFormat)
		tx.Act(by)
		us.cfg.Standing.Users.Apply(tx, rules, u, ledger.Entry{
			Time: now.Machine, Kind: ledger.KindAdmin, Action: record.Exempt, User: out.Names[i], Reason: withNote("exempt the user's jobs until "+out.Until.Format(time.RFC3339), request.Reason),
		})
		return nil
	})...)
}
