package access

import (
	"errors"
	"fmt"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/tally"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Feedback takes the ratings of grants: one from each party, counted once.
type Feedback struct {
	// Counted counts the ratings of grants, by the party that gave them.
	Counted tally.Tally

	domain      string
	settings    trust.Params
	clock       *clock.Clock
	rulebook    *directory.Rulebook
	users       Users
	accounts    Accounts
	guests      Guests
	services    Services
	trust       Trust
	outbox      Outbox
	live        *Live
	retractions func(*ledger.Tx, ledger.Retraction)
}

// Rating is one party's score for a grant.
type Rating struct {
	Grant string
	By    contract.CallerKind
	Score float64
	Time  time.Time // a steady time
	Basis string    // what a job used, if the score comes from one
	// Holdings is set for a job whose waste was judged.
	Holdings *trust.Holdings
}

// ErrDuplicate says that the very same has been counted before.
var ErrDuplicate = errors.New("duplicate")

// raterOf returns the domain at which a party gives its rating.
func raterOf(g *ledger.Grant, by contract.CallerKind) string {
	if by == contract.ServiceCaller {
		return g.Host
	}
	return g.Home
}

// Rate takes a rating from one of this domain's users or services.
func (f *Feedback) Rate(caller contract.Caller, in contract.Feedback) (contract.Rated, error) {
	if in.By == "" && caller.Kind != contract.AdminCaller {
		in.By = caller.Kind
	}
	if err := checkFeedback(caller, in); err != nil {
		return contract.Rated{}, err
	}
	out := contract.Rated{Grant: in.Grant, By: in.By}
	err := f.rulebook.Update(func(tx *ledger.Tx, rules *directory.Rules) (err error) {
		tx.Act(directory.ActorOf(caller))
		if caller.Kind == contract.UserCaller {
			if u, _ := f.users.Read(tx, caller.Name); u.Suspended {
				return directory.ErrSuspended
			}
		}
		g, ok := f.live.Read(tx, in.Grant)
		switch {
		case !ok:
			return noGrant(in.Grant)
		case !isParty(caller, &g, f.domain, f.users):
			return errNotParty
		case raterOf(&g, in.By) != f.domain:
			return contract.Forbidden.Errorf("the %s of this grant gives its rating at the node of %s", in.By, raterOf(&g, in.By))
		}
		if out.Score, err = f.score(rules, in, g.Service); err != nil {
			return err
		}
		return f.Count(tx, rules, g, Rating{Grant: in.Grant, By: in.By, Score: out.Score, Time: f.clock.Steady()})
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

func (f *Feedback) score(rules *directory.Rules, in contract.Feedback, service string) (float64, error) {
	if in.Score != nil {
		return *in.Score, nil
	}
	s := rules.Service(service)
	if s == nil {
		return 0, contract.Conflict.Errorf("the policy no longer has the service %s and its allowance: give a score", service)
	}
	score := f.settings.Satisfaction.Score(trust.Usage{Seconds: float64(in.Used.Time), Resource: in.Used.Resource, Garbage: in.Used.Garbage}, s.Allowance)
	if in.Used.Other != nil {
		score *= *in.Used.Other
	}
	return score, nil
}

// InTime reports whether a grant is young enough to be rated at a steady time. If the clock
// has leapt since it was given, it is enough that it is by one of the two times.
func (f *Feedback) InTime(g *ledger.Grant, at time.Time) bool {
	now, issued := f.clock.Read(), time.Unix(0, g.Issued)
	steadyAge, machineAge := at.Sub(issued.Add(-time.Duration(g.Leap))), at.Add(now.Leap()).Sub(issued)
	return steadyAge <= f.settings.Window || machineAge.Abs() <= f.settings.Window
}

// Count counts a rating, given here or passed on by the other domain: the mark
// on the grant, the trust, the role, the journal and the outbox are one change.
func (f *Feedback) Count(tx *ledger.Tx, rules *directory.Rules, g ledger.Grant, r Rating) error {
	given := &g.ByUser
	if r.By == contract.ServiceCaller {
		given = &g.ByService
	}
	switch retracted := *retractedMark(&g, r.By); {
	case *given != nil && **given == r.Score, *given == nil && retracted: // its retraction has come first
		return ErrDuplicate
	case retracted:
		return contract.Conflict.Errorf("the %s's rating of this grant has been taken back, and a grant is rated once", r.By)
	case *given != nil:
		return contract.Conflict.Errorf("the %s has already rated this grant %g, and a rating cannot be changed, only taken back with \"troth retract\"", r.By, **given)
	case !f.InTime(&g, r.Time) || f.settings.Epoch(r.Time).Expired(f.settings.Epoch(f.clock.Steady())):
		return contract.Conflict.Errorf("the grant of %s is older than trust.window, so it can no longer be rated", time.Unix(0, g.Issued).UTC().Format(time.RFC3339))
	}
	*given = &r.Score
	f.live.put(tx, r.Grant, g)
	e := f.live.entryOf(ledger.KindRating, r.Grant, g)
	e.Reason = fmt.Sprintf("the %s rated the use of %s %.3g", r.By, g.Service, r.Score)
	if r.Basis != "" {
		e.Reason += ": " + r.Basis
	}
	e.Dealing = &ledger.Dealing{Time: r.Time, Score: r.Score, Weight: g.Weight, Holdings: r.Holdings}
	if e.Domain != "" && raterOf(&g, r.By) == f.domain {
		f.trust.CountDealing(tx, &e)
		if err := f.outbox.Post(tx, e.Domain, &pb.Notice{Grant: r.Grant, UnixMilli: r.Time.UnixMilli(), Body: &pb.Notice_Score{Score: r.Score}, Basis: r.Basis}); err != nil {
			return err
		}
	}
	f.record(tx, rules, e, &g, r.By)
	tx.OnCommit(func() { f.Counted.Count(string(r.By)) })
	return nil
}

// record hands a rating's entry to whoever keeps the trust of the party that is rated, if this domain does.
func (f *Feedback) record(tx *ledger.Tx, rules *directory.Rules, e ledger.Entry, g *ledger.Grant, by contract.CallerKind) {
	switch u, exists := f.users.Read(tx, g.User); {
	case by == contract.ServiceCaller && e.Guest:
		f.guests.RateGuest(tx, e, g.Vouched)
	case by == contract.ServiceCaller && exists && madeFor(g, u):
		f.accounts.RateUser(tx, rules, e)
	case by == contract.UserCaller && g.Host == f.domain:
		f.services.RateService(tx, e)
	default:
		tx.Record(e)
	}
}
