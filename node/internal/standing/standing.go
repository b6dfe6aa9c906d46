// Package standing keeps the records of users, guests and services, and moves them by the entries of the journal.
// It owns the tables Users, UserWindows, Guests, Services and ServiceWindows.
//
// The rules are in protocol/record. This package reads a record, applies an entry to it and stores the result.
// That happens live when an entry is made, and again in a Replay when earlier ratings have been retracted.
package standing

import (
	"cmp"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/tally"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// Config is what a Standing needs.
type Config struct {
	Tempo    pace.Tempo
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Log      *slog.Logger
	Params   func() trust.Params
	Rulebook *policy.Rulebook
	// TrustIn returns the trust in another domain. It is called on the ledger's writer, and must not block.
	TrustIn func(domain string) trust.Standing
	// RoleChanged is called within each change of a user's role.
	RoleChanged func(*ledger.Tx, contract.RoleNotice)
	// Tidy lets other parts drop what has expired. It is called after each review of all records.
	Tidy   func() error
	Grants GrantReviews
}

// GrantReviews asks for the live grants to be decided again, so that those which no longer hold are ended.
type GrantReviews struct {
	// Soon asks for a review within seconds, and Now for one at once. Neither blocks.
	Soon, Now func()
	// Run returns when the review is done. A review that fails is retried, so there is no error to pass on.
	Run func()
}

// rulesFor returns the rules for records under a policy.
func (c *Config) rulesFor(p *policy.Rules) record.Rules {
	return record.Rules{Params: c.Params(), Policy: p.Policy}
}

// Standing holds the three kinds of record. It is safe for concurrent use.
type Standing struct {
	Users    *Users
	Guests   *Guests
	Services *Services

	cfg   *Config
	loops *pace.Loops
	due   pace.Signal
	// reviewFailed is set if the last review has to be retried.
	reviewFailed atomic.Bool
}

// New returns a Standing. No record ages before Start.
func New(cfg Config) *Standing {
	return &Standing{
		Users: &Users{cfg: &cfg, RoleChanges: tally.New(promotion, demotion, assignment)}, Guests: &Guests{&cfg}, Services: &Services{&cfg},
		cfg: &cfg, loops: pace.NewLoops(cfg.Log), due: pace.NewSignal(),
	}
}

// Rate records the entry of a rating, and moves the record that the rating counts for, if this domain keeps one.
// The caller says which record that is by the dealing's Counts, or for a guest by its Vouched.
func (s *Standing) Rate(tx *ledger.Tx, rules *policy.Rules, e ledger.Entry) {
	switch {
	case e.Dealing.Counts&ledger.ForUser != 0:
		s.Users.rate(tx, rules, e)
	case e.Dealing.Counts&ledger.ForService != 0:
		s.Services.rate(tx, rules, e)
	case e.Dealing.Vouched != nil:
		s.Guests.Apply(tx, e)
	default:
		tx.Record(e)
	}
}

// Start reviews all records at once, and then in each new epoch, as dealings leave the window.
func (s *Standing) Start() {
	var reviewed trust.Epoch
	s.due.Raise()
	s.loops.Repeat(s.due, s.cfg.Tempo.EpochCheck, func() time.Duration {
		if epoch := s.cfg.Params().Epoch(s.cfg.Clock.Steady()); s.reviewFailed.Swap(false) || epoch != reviewed {
			reviewed = epoch
			s.Review("as time has passed")
		}
		return 0
	})
}

// Review brings every record up to date. The cause is given in the log for each role that changes. If the review fails, the loop retries it.
func (s *Standing) Review(cause string) {
	if err := cmp.Or(s.Users.reviewAll(cause), s.Services.reviewAll(), s.Guests.reviewAll(), s.cfg.Tidy()); err != nil {
		s.reviewFailed.Store(true)
		s.loops.Report("the users' trust was not brought up to date", err)
	}
	s.cfg.Grants.Run()
}

// ClockMoved makes the loop look at once whether a new epoch has begun.
func (s *Standing) ClockMoved() { s.due.Raise() }

// Close ends the loop.
func (s *Standing) Close() { s.loops.Stop() }
