package ratings

import (
	"errors"
	"fmt"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/outbox"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Receive applies a member's notices, each in its own transaction, and reports the outcome of each.
func (rs *Ratings) Receive(from string, request *pb.NoticeRequest) (*pb.NoticeResponse, error) {
	if len(request.Notices) > outbox.MaxNotices {
		return nil, fmt.Errorf("a request holds at most %d notices", outbox.MaxNotices)
	}
	response := &pb.NoticeResponse{Refusals: make([]string, len(request.Notices)), KnowsRetractions: true}
	for i, err := range rs.cfg.Rulebook.UpdateEach(len(request.Notices), func(i int, tx *ledger.Tx, rules *policy.Rules) error {
		tx.Act(ledger.DomainActor(from))
		return rs.takeNotice(tx, rules, from, request.Notices[i])
	}) {
		if err == nil || errors.Is(err, ErrDuplicate) {
			continue
		}
		response.Refusals[i] = wire.Plain(err.Error())
		switch code := contract.CodeOf(err); {
		case code != contract.Unavailable && code != contract.Internal:
		case request.ReadsAgain:
			response.Again = append(response.Again, uint32(i))
		case !errors.Is(err, ledger.ErrDamaged): // damage does not pass, so failing the request would block this sender for good
			return nil, err // an old sender would take a refusal as final; the other notices are stored all the same
		}
	}
	return response, nil
}

func (rs *Ratings) takeNotice(tx *ledger.Tx, rules *policy.Rules, from string, n *pb.Notice) error {
	if suspension := n.GetSuspension(); suspension != nil {
		rs.cfg.HearSuspension(tx, from, suspension)
		return nil
	}
	if _, ok := wire.GrantTime(n.Grant); !ok {
		return access.NoGrant(n.Grant)
	}
	g, ok := rs.cfg.Grants.Read(tx, n.Grant)
	if !ok && rs.cfg.Grants.IsAsked(n.Grant) {
		return contract.Unavailable.Errorf("the grant %s is not recorded yet: send it again", n.Grant)
	}
	if !ok && rs.cfg.MayBeCloned() {
		return contract.Unavailable.Errorf("%s has no grant %s, but a copy of its node may have: send it again", rs.domain, n.Grant)
	}
	if !ok || g.Home != from && g.Host != from {
		return contract.NotFound.Errorf("%s has no grant %s with %s", rs.domain, n.Grant, from)
	}
	switch body := n.Body.(type) {
	case *pb.Notice_Score:
		if trust.InUnit(body.Score) {
			return rs.Count(tx, rules, rs.ratingIn(n, &g, from))
		}
	case *pb.Notice_Further:
		if g.Host == from && trust.InUnit(body.Further.GetScore()) {
			r := rs.ratingIn(n, &g, from)
			r.Score, r.Further = body.Further.GetScore(), &Further{Repeat: body.Further.GetRepeat(), number: body.Further.GetNumber()}
			return rs.Count(tx, rules, r)
		}
	case *pb.Notice_FurtherRetracted:
		if number := body.FurtherRetracted.GetNumber(); g.Host == from && number >= 1 && number <= maxFurther {
			rs.takeFurtherRetraction(tx, n.Grant, g, number, wire.Plain(body.FurtherRetracted.Reason))
			return nil
		}
	case *pb.Notice_Ended:
		if g.Ended == "" {
			rs.cfg.Grants.End(tx, n.Grant, g, fmt.Sprintf("at %s, %s", from, wire.Plain(body.Ended)))
		}
		return nil
	case *pb.Notice_Retracted:
		rs.takeRetraction(tx, n.Grant, g, from, wire.Plain(body.Retracted))
		return nil
	case *pb.Notice_Vouched:
		if g.Home == from && trust.InUnit(body.Vouched) {
			rs.cfg.Grants.LowerVouched(tx, n.Grant, g, body.Vouched)
			return nil
		}
	}
	return contract.Invalid.Errorf("the notice is out of range or of an unknown kind")
}

// ratingIn returns the rating in a notice, dated no earlier than its grant and no later than now.
func (rs *Ratings) ratingIn(n *pb.Notice, g *ledger.Grant, from string) Rating {
	now := rs.cfg.Clock.Read()
	at := min(max(now.Place(time.UnixMilli(n.UnixMilli)).UnixMilli(), (g.Issued-g.Leap)/1e6), now.Steady.UnixMilli())
	return Rating{Grant: n.Grant, By: partyAt(g, from), Score: n.GetScore(), Time: time.UnixMilli(at), Basis: wire.Plain(n.Basis)}
}

// partyAt returns which party to a grant gives its rating at a domain: the service at the host, and the user at home.
func partyAt(g *ledger.Grant, domain string) contract.CallerKind {
	if g.Host == domain {
		return contract.ServiceCaller
	}
	return contract.UserCaller
}

// NoticeOf rebuilds the last notice that was sent for a rating in the journal, which is the rating itself or its
// retraction. It returns nil if the rating was not sent to another domain.
func NoticeOf(rating ledger.Entry) *pb.Notice {
	const reason = "it was retracted after the backup from which this node was restored"
	d, n := rating.Dealing, &pb.Notice{Grant: rating.Grant, Basis: rating.Reason}
	switch further := d.Further.Number != 0 && !d.Further.AsOwn; {
	case rating.Domain == "" || rating.Received() || further && d.Further.Number == ledger.Unsent:
		return nil
	case further && rating.Retracted:
		n.Body = &pb.Notice_FurtherRetracted{FurtherRetracted: &pb.FurtherRetraction{Number: d.Further.Number, Reason: reason}}
	case rating.Retracted:
		n.Body = &pb.Notice_Retracted{Retracted: reason}
	case further:
		n.UnixMilli, n.Body = d.Time.UnixMilli(), &pb.Notice_Further{Further: &pb.FurtherRating{Number: d.Further.Number, Score: d.Score, Repeat: d.Further.Repeat}}
	default:
		n.UnixMilli, n.Body, n.Basis = d.Time.UnixMilli(), &pb.Notice_Score{Score: d.Score}, "sent again after a restore"
	}
	return n
}
