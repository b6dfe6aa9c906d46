package ratings

import (
	"cmp"
	"context"
	"fmt"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// IncidentSource is the source of the ratings that incidents give.
const IncidentSource = "incident"

// maxIncidentReason leaves room, within what a home keeps of a notice, for the words that name the service.
const maxIncidentReason = 300

// Report counts an incident as a further rating of the user's latest grant for the service.
// Only the operator can report a user who has had none, and only one of this domain's.
func (rs *Ratings) Report(ctx context.Context, caller contract.Caller, in contract.Incident) (contract.Reported, error) {
	if caller.Kind == contract.ServiceCaller {
		in.Service = cmp.Or(in.Service, caller.Name)
	}
	if err := checkIncident(caller, in); err != nil {
		return contract.Reported{}, err
	}
	who, err := access.ParsePerson(rs.domain, rs.cfg.UserName(in.User))
	if err != nil {
		return contract.Reported{}, contract.Invalid.Wrap(err)
	}
	now := rs.cfg.Clock.Read()
	id, err := rs.cfg.Grants.Latest(ctx, who, in.Service, now.Earliest().Add(-rs.cfg.Settings.Trust.Window), func(g *ledger.Grant) bool { return rs.InTime(g, now.Steady) })
	if err != nil {
		return contract.Reported{}, err
	}
	out := contract.Reported{User: in.User, Service: in.Service, Score: in.Score, Grant: id}
	err = rs.cfg.Rulebook.Update(func(tx *ledger.Tx, rules *policy.Rules) error {
		tx.Act(directory.ActorOf(caller))
		r := Rating{
			Grant: id, By: contract.ServiceCaller, Further: &Further{}, Source: IncidentSource, Score: in.Score, Time: now.Steady,
			Basis: fmt.Sprintf("an incident on %s: %s", in.Service, wire.Plain(in.Reason)),
		}
		switch _, exists := rs.cfg.Standing.Users.Read(tx, who.User); {
		case rules.Service(in.Service) == nil:
			return contract.NotFound.Errorf("the policy has no service %q", in.Service)
		case id != "":
		case who.Home != rs.domain || caller.Kind != contract.AdminCaller:
			return contract.NotFound.Errorf("%.200q has had no grant for %s within trust.window, so no incident on that service can be reported for this user", in.User, in.Service)
		case !exists:
			return directory.NoUser(in.User)
		default:
			r.User, r.Service, r.Weight = who.User, in.Service, rs.cfg.Params().Weights.Clamp(rules.Service(in.Service).Weight)
		}
		out.Rating = tx.NextSeq()
		before, _ := rs.cfg.Grants.Read(tx, id)
		if who.Home != rs.domain {
			out.Home, out.Untold = who.Home, rs.whyUntold(id, &before)
		}
		return rs.Count(tx, rules, r)
	})
	return out, err
}

func checkIncident(caller contract.Caller, in contract.Incident) error {
	switch err := cmp.Or(wire.CheckLabel("service", in.Service), wire.CheckNote("reason", in.Reason)); {
	case err != nil:
		return contract.Invalid.Wrap(err)
	case !caller.ActsAs(contract.ServiceCaller, in.Service):
		return contract.Forbidden.Errorf("a service can report only its own incidents")
	case len(in.Reason) > maxIncidentReason:
		return contract.Invalid.Errorf("the reason is longer than the limit of %d bytes", maxIncidentReason)
	case !trust.InUnit(in.Score) || in.Score == 1:
		return contract.Invalid.Errorf("the score of an incident must be at least 0 and below 1, not %g", in.Score)
	}
	return nil
}
