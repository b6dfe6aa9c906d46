package ratings

import (
	"errors"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/trust"
)

// Rate records the rating that one of this domain's users or services gives to a grant.
func (rs *Ratings) Rate(caller contract.Caller, in contract.Feedback) (contract.Rated, error) {
	if in.By == "" && caller.Kind != contract.AdminCaller {
		in.By = caller.Kind
	}
	if err := checkFeedback(caller, in); err != nil {
		return contract.Rated{}, err
	}
	out := contract.Rated{Grant: in.Grant, By: in.By}
	err := rs.cfg.Rulebook.Update(func(tx *ledger.Tx, rules *policy.Rules) (err error) {
		tx.Act(directory.ActorOf(caller))
		if caller.Kind == contract.UserCaller {
			if u, _ := rs.cfg.Standing.Users.Read(tx, caller.Name); u.Suspended {
				return directory.ErrSuspended
			}
		}
		g, ok := rs.cfg.Grants.Read(tx, in.Grant)
		switch {
		case !ok:
			return access.NoGrant(in.Grant)
		case !rs.cfg.Grants.IsParty(caller, &g):
			return access.ErrNotParty
		case raterOf(&g, in.By) != rs.domain:
			return contract.Forbidden.Errorf("the %s of this grant must give the rating at the node of %s", in.By, raterOf(&g, in.By))
		}
		if out.Score, err = rs.score(rules, in, g.Service); err != nil {
			return err
		}
		return rs.Count(tx, rules, Rating{Grant: in.Grant, By: in.By, Score: out.Score, Time: rs.cfg.Clock.Steady()})
	})
	if errors.Is(err, ErrDuplicate) {
		out.Duplicate, err = true, nil
	}
	return out, err
}

func checkFeedback(caller contract.Caller, in contract.Feedback) error {
	switch u := in.Used; {
	case in.By != contract.ServiceCaller && in.By != contract.UserCaller:
		return contract.Invalid.Errorf(`"by" must be service or user`)
	case caller.Kind != contract.AdminCaller && caller.Kind != in.By:
		return contract.Forbidden.Errorf("a %s cannot give the %s's rating", caller.Kind, in.By)
	case (in.Score == nil) == (u == nil):
		return contract.Invalid.Errorf("give either a score or what was used")
	case u == nil && !trust.InUnit(*in.Score):
		return contract.Invalid.Errorf("the score %g is outside 0 to 1", *in.Score)
	case u == nil:
		return nil
	case in.By == contract.UserCaller:
		return contract.Invalid.Errorf("only a service reports what was used; a user gives a score")
	case !(u.Time >= 0 && u.Resource >= 0 && u.Garbage >= 0) || u.Other != nil && !trust.InUnit(*u.Other):
		return contract.Invalid.Errorf(`what was used cannot be negative, and "other" lies from 0 to 1`)
	}
	return nil
}

func (rs *Ratings) score(rules *policy.Rules, in contract.Feedback, service string) (float64, error) {
	if in.Score != nil {
		return *in.Score, nil
	}
	s := rules.Service(service)
	if s == nil {
		return 0, contract.Conflict.Errorf("the policy no longer has the service %s and its allowance: give a score", service)
	}
	score := rs.cfg.Settings.Trust.Satisfaction.Score(trust.Usage{Seconds: float64(in.Used.Time), Resource: in.Used.Resource, Garbage: in.Used.Garbage}, s.Allowance)
	if in.Used.Other != nil {
		score *= *in.Used.Other
	}
	return score, nil
}
