// Package ratings is the single entry point for ratings, wherever they come from. It stores nothing of its own.
//
// A source builds a Rating and calls Ratings.Count within a transaction of the ledger. Count makes sure that the
// rating is counted only once, writes the journal, updates the trust records, and queues the rating for the other
// domain if one is involved.
//
// This package holds three sources: Ratings.Rate for feedback through the API, Ratings.Receive for notices from other
// domains, and Ratings.Report for incidents. Package ingest is the source for files and jobs, and package meter for
// budgets.
package ratings

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/standing"
	"github.com/troth-node/troth/node/internal/tally"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Config is what Ratings needs.
type Config struct {
	Settings config.Config
	Clock    *clock.Clock
	Params   func() trust.Params
	// UserName returns the name under which a user is kept.
	UserName func(name string) string
	Rulebook *policy.Rulebook
	Grants   *access.Live
	Standing *standing.Standing
	// Sources lists the values of Rating.Source.
	Sources []string
	// CountForPartner makes a dealing count for this domain's direct trust in the domain of its entry.
	CountForPartner func(tx *ledger.Tx, d *ledger.Dealing)
	Outbox          access.Outbox
	// OrderRetraction is called when another domain has taken one of its ratings back.
	OrderRetraction func(tx *ledger.Tx, r ledger.Retraction)
	// HearSuspension takes a host's notice about one of this domain's users.
	HearSuspension func(tx *ledger.Tx, host string, s *pb.Suspension)
	// MayBeCloned reports whether another node may be running with this domain's key.
	MayBeCloned func() bool
	// ForgiveUse is called when a budget's rating of an excess is taken back.
	ForgiveUse func(tx *ledger.Tx, rating ledger.Entry)
}

// Ratings counts ratings from all sources. It is safe for concurrent use.
type Ratings struct {
	// Counted counts the ratings since the start: by their source, or if they have none by the party that gave them.
	Counted tally.Tally
	cfg     Config
	domain  string
}

// New returns a Ratings.
func New(cfg Config) *Ratings {
	return &Ratings{cfg: cfg, domain: cfg.Settings.Domain, Counted: tally.New(append(cfg.Sources, IncidentSource, string(contract.ServiceCaller), string(contract.UserCaller))...)}
}

// Rating is one score for one dealing. Exactly one of Grant, User and Partner says what is rated.
type Rating struct {
	// Grant is a grant that the party By rates. The grant gives the user, the service and the weight.
	Grant string
	By    contract.CallerKind
	// User is one of this domain's users, whose use of Service here needed no grant. The user must exist.
	User, Service string
	// Partner is another domain, of which no user or service is named. Side says what it was, if that is known.
	Partner string
	Side    trust.Side

	// Further is set for a host's additional rating of a grant, for a budget or an incident. A grant can have several.
	Further *Further

	// Source is empty if a user or a service gave the rating. Weight is needed only without a Grant, which has its own.
	Source string
	Weight float64
	Score  float64
	// Time is the steady time of the dealing.
	Time time.Time
	// Basis says in words what the score rests on, such as what a job used.
	Basis string
	// Job is set for a job.
	Job *trust.JobUse
	// ID, if it is set, is kept with the entry, so that Tx.Seen can tell the source of a repeat.
	ID []byte
}

// ErrDuplicate says that the very same rating has been counted before.
var ErrDuplicate = errors.New("duplicate")

// Count counts a rating as part of a change. The mark on the grant, the trust, the role, the journal and the outbox all move in that change.
func (rs *Ratings) Count(tx *ledger.Tx, rules *policy.Rules, r Rating) error {
	e := ledger.Entry{
		Time: rs.cfg.Clock.Now(), Kind: ledger.KindRating, Reason: r.Basis, ID: r.ID, Domain: r.Partner, User: r.User, Service: r.Service,
		Dealing: &ledger.Dealing{Time: r.Time, Score: r.Score, Weight: r.Weight, Job: r.Job, Side: r.Side},
	}
	switch {
	case r.Grant != "":
		if err := rs.rateGrant(tx, r, &e); err != nil {
			return err
		}
	case r.Partner != "":
		rs.cfg.CountForPartner(tx, e.Dealing)
	default:
		e.Dealing.Counts = ledger.ForUser
		if r.Further != nil {
			e.Dealing.Further.Number = ledger.Unsent
		}
	}
	rs.cfg.Standing.Rate(tx, rules, e)
	source := cmp.Or(r.Source, string(r.By))
	tx.OnCommit(func() { rs.Counted.Count(source) })
	return nil
}

// rateGrant marks a grant as rated by one party, and completes the rating's entry from the grant.
// If the rating was given here and another domain has a part in the grant, that domain is sent the rating.
func (rs *Ratings) rateGrant(tx *ledger.Tx, r Rating, e *ledger.Entry) error {
	g, exists := rs.cfg.Grants.Read(tx, r.Grant)
	if !exists {
		return access.NoGrant(r.Grant)
	}
	mark, dealing := rs.mark, e.Dealing
	if r.Further != nil {
		mark = rs.markFurther
		tx.NeedFormat(ledger.BudgetFormat)
	}
	dealing.Weight = g.Weight
	notice, err := mark(&g, r, dealing)
	if err != nil {
		return err
	}
	rs.cfg.Grants.Put(tx, r.Grant, g)
	*e = rs.cfg.Grants.EntryOf(ledger.KindRating, r.Grant, g)
	e.Dealing, e.Reason = dealing, reasonOf(r, g.Service)
	switch u, exists := rs.cfg.Standing.Users.Read(tx, g.User); {
	case r.By == contract.ServiceCaller && e.Guest:
		dealing.Vouched = new(g.Vouched)
	case r.By == contract.ServiceCaller && exists && directory.SameUser(u, g.Enrolled, g.Issued):
		dealing.Counts = ledger.ForUser
	case r.By == contract.UserCaller && g.Host == rs.domain:
		dealing.Counts = ledger.ForService
	}
	if e.Domain == "" || raterOf(&g, r.By) != rs.domain {
		return nil
	}
	rs.cfg.CountForPartner(tx, dealing)
	if notice == nil {
		return nil
	}
	notice.Grant, notice.UnixMilli, notice.Basis = r.Grant, r.Time.UnixMilli(), r.Basis
	return rs.cfg.Outbox.Post(tx, e.Domain, notice)
}

func reasonOf(r Rating, service string) string {
	switch {
	case r.Further != nil && r.Further.Repeat:
		return r.Basis + " (this repeats an earlier rating, and has no weight)"
	case r.Further != nil:
		return r.Basis
	case r.Basis != "":
		return fmt.Sprintf("the %s rated the use of %s at %.3g: %s", r.By, service, r.Score, r.Basis)
	}
	return fmt.Sprintf("the %s rated the use of %s at %.3g", r.By, service, r.Score)
}

// mark notes a party's score in a grant and returns the notice for the other domain, or says why that party cannot rate the grant.
func (rs *Ratings) mark(g *ledger.Grant, r Rating, _ *ledger.Dealing) (*pb.Notice, error) {
	given := &g.ByUser
	if r.By == contract.ServiceCaller {
		given = &g.ByService
	}
	switch retracted := *retractedMark(g, r.By); {
	case *given != nil && **given == r.Score, *given == nil && retracted: // in the second case the retraction has arrived before the rating
		return nil, ErrDuplicate
	case retracted:
		return nil, contract.Conflict.Errorf("the %s's rating of this grant has been retracted, and a grant can be rated only once", r.By)
	case *given != nil:
		return nil, contract.Conflict.Errorf("the %s has already rated this grant %g, and a rating cannot be changed, only taken back with \"troth retract\"", r.By, **given)
	}
	*given = new(r.Score)
	return &pb.Notice{Body: &pb.Notice_Score{Score: r.Score}}, rs.checkAge(g, r.Time)
}

// checkAge returns an error if a grant, or the time of its rating, is too old.
func (rs *Ratings) checkAge(g *ledger.Grant, at time.Time) error {
	if model := rs.cfg.Settings.Trust; !rs.InTime(g, at) || model.Epoch(at).Expired(model.Epoch(rs.cfg.Clock.Steady())) {
		return contract.Conflict.Errorf("the grant was given at %s and is older than trust.window, so it can no longer be rated", time.Unix(0, g.Issued).UTC().Format(time.RFC3339))
	}
	return nil
}

// InTime reports whether a grant is young enough to be rated at a steady time. If the clock has
// jumped since the grant was given, it is enough that the grant is young by one of the two times.
func (rs *Ratings) InTime(g *ledger.Grant, at time.Time) bool {
	now, issued, window := rs.cfg.Clock.Read(), time.Unix(0, g.Issued), rs.cfg.Settings.Trust.Window
	steadyAge, machineAge := at.Sub(issued.Add(-time.Duration(g.Leap))), at.Add(now.Leap()).Sub(issued)
	return steadyAge <= window || machineAge.Abs() <= window
}

// raterOf returns the domain at which a party gives its rating.
func raterOf(g *ledger.Grant, by contract.CallerKind) string {
	if by == contract.ServiceCaller {
		return g.Host
	}
	return g.Home
}
