package node

import (
	"errors"
	"fmt"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Feedback takes the ratings of grants: one from each party, counted once.
type Feedback struct {
	*core
	accounts *accounts
	live     *liveGrants
	courier  *courier
}

// rating is one party's score for a grant.
type rating struct {
	grant string
	by    contract.CallerKind
	score float64
	time  time.Time
	basis string // what a job used, if the score comes from one
}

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
	err := f.update(func(tx *ledger.Tx, p *rbac.Policy) (err error) {
		g, ok := f.live.read(tx, in.Grant)
		switch {
		case !ok:
			return noGrant(in.Grant)
		case !f.isParty(caller, &g):
			return errNotParty
		case raterOf(&g, in.By) != f.cfg.Domain:
			return contract.Forbidden.Errorf("the %s of this grant gives its rating at the node of %s", in.By, raterOf(&g, in.By))
		}
		if out.Score, err = f.score(p, in, g.Service); err != nil {
			return err
		}
		return f.take(tx, p, g, rating{grant: in.Grant, by: in.By, score: out.Score, time: time.Now()})
	})
	if out.Duplicate = errors.Is(err, errDuplicate); out.Duplicate {
		return out, nil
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

func (f *Feedback) score(p *rbac.Policy, in contract.Feedback, service string) (float64, error) {
	if in.Score != nil {
		return *in.Score, nil
	}
	s := p.Service(service)
	if s == nil {
		return 0, contract.Conflict.Errorf("the policy no longer has the service %s and its allowance: give a score", service)
	}
	score := f.cfg.Trust.Satisfaction.Score(trust.Usage{Seconds: float64(in.Used.Time), Resource: in.Used.Resource, Garbage: in.Used.Garbage}, s.Allowance)
	if in.Used.Other != nil {
		score *= *in.Used.Other
	}
	return score, nil
}

// take counts a rating, given here or passed on by the other domain: the mark
// on the grant, the trust, the role, the journal and the outbox are one change.
func (f *Feedback) take(tx *ledger.Tx, p *rbac.Policy, g ledger.Grant, r rating) error {
	given := &g.ByUser
	if r.by == contract.ServiceCaller {
		given = &g.ByService
	}
	switch issued := time.Unix(0, g.Issued); {
	case *given != nil && **given == r.score:
		return errDuplicate
	case *given != nil:
		return contract.Conflict.Errorf("the %s has already rated this grant %g, and a rating cannot be changed", r.by, **given)
	case r.time.Sub(issued) > f.cfg.Trust.Window || f.cfg.Trust.Epoch(r.time).Expired(f.cfg.Trust.Epoch(time.Now())):
		return contract.Conflict.Errorf("the grant of %s is older than trust.window, so it can no longer be rated", issued.UTC().Format(time.RFC3339))
	}
	*given = &r.score
	f.live.put(tx, r.grant, g)
	e := f.entryOf(ledger.KindRating, r.grant, g)
	e.Reason = fmt.Sprintf("the %s rated the use of %s %.3g", r.by, g.Service, r.score)
	if r.basis != "" {
		e.Reason += ": " + r.basis
	}
	e.Dealing = &ledger.Dealing{Time: r.time, Score: r.score, Weight: g.Weight}
	if e.Domain != "" && raterOf(&g, r.by) == f.cfg.Domain {
		e.Dealing.Counts = ledger.ForPartner
		tx.OnCommit(f.ownVectorChanged)
		if err := f.courier.post(tx, e.Domain, &pb.Notice{Grant: r.grant, UnixMilli: r.time.UnixMilli(), Body: &pb.Notice_Score{Score: r.score}}); err != nil {
			return err
		}
	}
	switch u, exists := f.ledger.Users.Read(tx, g.User); {
	case r.by == contract.ServiceCaller && !e.Guest && exists && u.Added <= g.Issued:
		f.accounts.rateUser(tx, p, e, u)
	case r.by == contract.ServiceCaller && e.Guest:
		f.accounts.rateGuest(tx, e, &g)
	case r.by == contract.UserCaller && g.Host == f.cfg.Domain:
		f.accounts.rateService(tx, e)
	default:
		tx.Record(e)
	}
	return nil
}

// receive takes a member's notices. A failure to write fails the whole request, so that it is sent again.
func (f *Feedback) receive(from string, request *pb.NoticeRequest) (*pb.NoticeResponse, error) {
	if len(request.Notices) > maxNotices {
		return nil, fmt.Errorf("a request holds at most %d notices", maxNotices)
	}
	response := &pb.NoticeResponse{Refusals: make([]string, len(request.Notices))}
	for i, err := range f.updateEach(len(request.Notices), func(i int, tx *ledger.Tx, p *rbac.Policy) error {
		return f.notice(tx, p, from, request.Notices[i])
	}) {
		switch code := contract.CodeOf(err); {
		case err == nil || errors.Is(err, errDuplicate):
		case code == contract.Internal || code == contract.Unavailable:
			return nil, err
		default:
			response.Refusals[i] = err.Error()
		}
	}
	return response, nil
}

func (f *Feedback) notice(tx *ledger.Tx, p *rbac.Policy, from string, n *pb.Notice) error {
	if _, ok := wire.GrantTime(n.Grant); !ok {
		return noGrant(n.Grant)
	}
	g, ok := f.live.read(tx, n.Grant)
	if _, early := f.live.asked.Load(n.Grant); early && !ok {
		return contract.Unavailable.Errorf("the grant %s is not recorded yet: send it again", n.Grant)
	}
	if !ok || g.Home != from && g.Host != from {
		return contract.NotFound.Errorf("%s has no grant %s with %s", f.cfg.Domain, n.Grant, from)
	}
	switch body := n.Body.(type) {
	case *pb.Notice_Score:
		r := rating{grant: n.Grant, by: contract.UserCaller, score: body.Score, time: time.UnixMilli(min(max(n.UnixMilli, g.Issued/1e6), time.Now().UnixMilli()))}
		if g.Host == from {
			r.by = contract.ServiceCaller
		}
		if trust.InUnit(r.score) {
			return f.take(tx, p, g, r)
		}
	case *pb.Notice_Ended:
		if g.Ended != "" {
			return nil
		}
		return f.live.end(tx, n.Grant, g, fmt.Sprintf("at %s, %s", from, wire.Plain(body.Ended)), false)
	case *pb.Notice_Vouched:
		if g.Home != from || !trust.InUnit(body.Vouched) {
			break
		}
		if body.Vouched < g.Vouched && f.live.get(n.Grant) != nil {
			g.Vouched = body.Vouched
			f.live.put(tx, n.Grant, g)
			tx.OnCommit(f.live.urge)
		}
		return nil
	}
	return contract.Invalid.Errorf("the notice is out of range or of an unknown kind")
}
