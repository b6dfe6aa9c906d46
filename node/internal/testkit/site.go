package testkit

import (
	"maps"
	"testing"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/standing"
	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/trust"
)

// Site is a domain's policy, records and directory on a Base, for testing those parts and the parts above them.
// Its one member, b, is fully trusted, and it has no live grants to review.
type Site struct {
	Base
	Members
	Rulebook *policy.Rulebook
	Policy   *policy.Policy
	Standing *standing.Standing
	Users    *directory.Users
	Guests   *directory.Guests
	Hosts    Hosts
	// DropOrphanedTokens does nothing until a test sets it.
	DropOrphanedTokens func() error
}

// NewSite makes the site of the domain a with the starter policy and some settings, each as KEY=VALUE.
func NewSite(t testing.TB, settings ...string) *Site {
	t.Helper()
	base, nothing := NewBase(t, "a", settings...), func() {}
	s := &Site{Base: base, Members: base.Members("b"), Rulebook: policy.NewRulebook(base.Ledger), Hosts: Hosts{}, DropOrphanedTokens: func() error { return nil }}
	reviews, trusted := standing.GrantReviews{Soon: nothing, Now: nothing, Run: nothing}, func(string) trust.Standing { return trust.Standing{}.Pin(1) }
	s.Standing = standing.New(standing.Config{
		Ledger: s.Ledger, Clock: s.Clock, Log: Quiet, Params: s.Params, Rulebook: s.Rulebook, Hosts: s.Hosts, Grants: reviews,
		RoleChanged: func(*ledger.Tx, contract.RoleNotice) {}, Wasted: func(*ledger.Tx, contract.WasteNotice) {},
		Tidy: func() error { return s.Guests.ForgetAbsent() },
	})
	s.Users, s.Guests = directory.New(directory.Config{
		Ledger: s.Ledger, Clock: s.Clock, Params: s.Params, Book: s.Book, Rulebook: s.Rulebook, Standing: s.Standing, Grants: reviews,
		Domain: "a", Budgets: NoBudgets{}, Outbox: &Network{}, GuestChanged: nothing, UserRemoved: func() { Check(t, s.DropOrphanedTokens()) },
	})
	s.Policy = Must(policy.Open(policy.Config{
		Settings: s.Settings, Folder: s.Folder, Clock: s.Clock, Log: Quiet, Params: s.Params, Book: s.Book, TrustIn: trusted,
		Rulebook: s.Rulebook, Users: s.Standing.Users, AdoptServices: s.Standing.Services.Adopt,
		DropOrphanedTokens: func() error { return s.DropOrphanedTokens() }, Changed: func() { s.Standing.Review("the policy has changed") },
	}))
	return s
}

// Enrol adds users as members.
func (s *Site) Enrol(names ...string) {
	for _, name := range names {
		Must(s.Users.Add(ledger.Actor{}, contract.NewUser{Name: name, Role: "member"}))
	}
}

// User returns a user as the operator sees it.
func (s *Site) User(name string) contract.User {
	return Must(s.Users.Get(Operator, contract.UserQuery{Name: name}))
}

// Record makes the entry of a rating at the present time, and moves the record that it counts for.
func (s *Site) Record(t testing.TB, e ledger.Entry) {
	t.Helper()
	e.Time, e.Kind = s.Clock.Now(), ledger.KindRating
	if e.Dealing.Time.IsZero() {
		e.Dealing.Time = s.Clock.Steady()
	}
	Check(t, s.Rulebook.Update(func(tx *ledger.Tx, rules *policy.Rules) error {
		s.Standing.Rate(tx, rules, e)
		return nil
	}))
}

// Rate records a rating of top weight that a service here gives one of this domain's users.
func (s *Site) Rate(t testing.TB, user, service string, score float64) {
	t.Helper()
	s.Record(t, ledger.Entry{User: user, Service: service, Dealing: &ledger.Dealing{Score: score, Weight: 5, Counts: ledger.ForUser}})
}

// Hosts says which hosts' complaints are set aside. It is empty until a test adds some.
type Hosts map[string]trust.SetAside

// SetAside answers for one host.
func (h Hosts) SetAside(_ *ledger.Tx, host string) trust.SetAside { return h[host] }

// AllSetAside answers for all.
func (h Hosts) AllSetAside() map[string]trust.SetAside { return maps.Clone(h) }

// NoBudgets stands for the meter at a site where no service has a budget.
type NoBudgets struct{}

// Count counts nothing.
func (NoBudgets) Count(string, *ledger.Grant, budget.Amounts) {}

// Stopped stops no one.
func (NoBudgets) Stopped(_, _, _ string) string { return "" }

// Excess warns no one.
func (NoBudgets) Excess(_, _, _ string) string { return "" }

// Of lists nothing.
func (NoBudgets) Of(_, _ string) []contract.BudgetUse { return nil }

// Forget has nothing to forget.
func (NoBudgets) Forget(*ledger.Tx, string, string) {}
