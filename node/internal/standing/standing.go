// Package standing keeps the trust records of users, guests and services up to date. A user's record also holds the
// role, so promotions and demotions happen here.
//
// A Standing holds the three kinds of record as Users, Guests and Services. Each rating or operator's action is an
// entry of the journal. This package reads the record that the entry concerns, applies the entry by the rules in
// protocol/record, and stores the result. A background loop reviews all records as old ratings fade. After a
// retraction, a Replay computes a record again from the journal by the same rules.
//
// The package owns the ledger's tables Users, UserWindows, Guests, Services and ServiceWindows.
package standing

import (
	"cmp"
	"log/slog"
	"maps"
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
	Hosts    Hosts
	// RoleChanged is called within each change of a user's role.
	RoleChanged func(*ledger.Tx, contract.RoleNotice)
	// Wasted is called within each change that warns or restricts a user.
	Wasted func(*ledger.Tx, contract.WasteNotice)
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

// Hosts says which of other domains' complaints about this domain's users do not count.
type Hosts interface {
	// SetAside answers for one host, as a change sees it, or with a nil tx as committed. It is called on the ledger's writer, and must not block.
	SetAside(tx *ledger.Tx, host string) trust.SetAside
	// AllSetAside answers for every host of which some complaints do not count.
	AllSetAside() map[string]trust.SetAside
}

// rulesFor returns the rules for records under a policy, within a change or with a nil tx outside one.
func (c *Config) rulesFor(tx *ledger.Tx, p *policy.Rules) record.Rules {
	return record.Rules{Params: c.Params(), Policy: p.Policy, SetAside: func(host string) trust.SetAside { return c.Hosts.SetAside(tx, host) }}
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
		if e.Domain != "" && s.cfg.Hosts.SetAside(tx, e.Domain).Cause == trust.TooManyComplaints {
			tx.OnCommit(s.Wake) // the earlier victims may have to get their roles back
		}
	case e.Dealing.Counts&ledger.ForService != 0:
		s.Services.rate(tx, rules, e)
	case e.Dealing.Vouched != nil:
		s.Guests.Apply(tx, e)
	default:
		tx.Record(e)
	}
}

// Start reviews all records at once, then in each new epoch as dealings leave the window, and whenever a host's complaints are set aside or count again.
func (s *Standing) Start() {
	var reviewed trust.Epoch
	var setAside map[string]trust.SetAside
	s.due.Raise()
	s.loops.Repeat(s.due, s.cfg.Tempo.EpochCheck, func() time.Duration {
		start, epoch, next := pace.Now(), s.cfg.Params().Epoch(s.cfg.Clock.Steady()), s.cfg.Hosts.AllSetAside()
		if s.reviewFailed.Swap(false) || epoch != reviewed {
			s.Review("as time has passed")
		} else if !maps.Equal(next, setAside) {
			s.Review("after a host's complaints were set aside or counted again")
		}
		reviewed, setAside = epoch, next
		return min(pace.Since(start), time.Second)
	})
}

// Review brings every record up to date. The cause is given in the log for each role that changes. If the review fails, the loop retries it.
func (s *Standing) Review(cause string) {
	if err := cmp.Or(s.Users.reviewAll(cause), s.Services.reviewAll(), s.Guests.reviewAll(), s.cfg.Tidy()); err != nil {
		s.reviewFailed.Store(true)
		s.loops.Report("the users' trust could not be brought up to date, and the node will retry", err)
	}
	s.cfg.Grants.Run()
}

// Wake makes the loop look at once whether a review is due.
func (s *Standing) Wake() { s.due.Raise() }

// Close ends the loop.
func (s *Standing) Close() { s.loops.Stop() }
