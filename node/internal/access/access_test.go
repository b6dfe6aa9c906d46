package access

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

// site is Access on a real directory. Its one member, b, grants everything.
type site struct {
	*Access
	*testkit.Site
}

func newSite(t testing.TB) *site {
	s, network := &site{Site: testkit.NewSite(t)}, &testkit.Network{}
	s.Access = testkit.Must(Open(Config{
		Settings: s.Settings, Folder: s.Folder, Ledger: s.Ledger, Clock: s.Clock, Log: testkit.Quiet, Rulebook: s.Rulebook,
		Users: s.Users, Guests: s.Guests, Services: s.Standing.Services, Members: s, Links: network, Trust: network, Outbox: network, Budgets: testkit.NoBudgets{},
		ChargeRenewal: func(string) error { return nil },
	}))
	s.Enrol("ann", "bob")
	return s
}

func (s *site) ask(t testing.TB, user, service, action string) contract.Grant {
	return testkit.Must(s.Grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{User: user, Service: service, Action: action}))
}

func (s *site) refusalsOf(user string) []ledger.Entry {
	entries, _, _ := s.Ledger.Entries(ledger.Query{User: user, Kind: ledger.KindRefusal, Limit: 10_000})
	return entries
}

func TestOneUsersRefusalsAreLoggedUpToALimitAndThenCounted(t *testing.T) {
	s := newSite(t)
	const tries = 3000
	for range tries {
		if g := s.ask(t, "ann", "gpu", "destroy"); g.Allowed || !strings.Contains(g.Reason, "no permission") {
			t.Fatalf("got %+v", g)
		}
	}
	s.ask(t, "bob", "gpu", "destroy")
	logged := len(s.refusalsOf("ann"))
	if logged < userBurst || logged > userBurst+5 || len(s.refusalsOf("bob")) != 1 || !s.ask(t, "ann", "gpu", "submit").Allowed {
		t.Errorf("%d of ann's refusals were logged, and %d of bob's", logged, len(s.refusalsOf("bob")))
	}
	s.Close()
	if last := s.refusalsOf("ann")[0].Reason; !strings.HasPrefix(last, fmt.Sprint(tries-logged, " more requests were refused")) {
		t.Errorf("the last entry says %q", last)
	}
}

func TestMadeUpNamesShareOneLimitOfRefusals(t *testing.T) {
	s := newSite(t)
	for i := range 1000 {
		s.ask(t, fmt.Sprint("nobody", i), "gpu", "submit")
	}
	if logged := len(s.refusalsOf("")); logged > userBurst+5 || len(s.Grants.refusals.users) != 1 {
		t.Errorf("%d refusals were logged, and %d names are remembered", logged, len(s.Grants.refusals.users))
	}
}

func TestASuspendedUserCanOnlyGiveUpItsGrants(t *testing.T) {
	s, ann := newSite(t), contract.Caller{Kind: contract.UserCaller, Name: "ann"}
	id := *s.ask(t, "ann", "data@b", "read").ID
	testkit.Must(s.Users.Change(ledger.Actor{}, contract.UserChange{Name: "ann", Action: contract.Suspend}))
	_, checking := s.Grants.Check(ann, contract.GrantCheck{ID: id})
	_, finding := s.Finder.Find(t.Context(), ann, contract.FindQuery{Kind: "storage"})
	for _, err := range []error{checking, finding} {
		if contract.CodeOf(err) != contract.Forbidden || !strings.Contains(err.Error(), "suspended") {
			t.Errorf("got %v", err)
		}
	}
	if state := testkit.Must(s.Grants.Revoke(ann, contract.ByID{ID: id})); state.Active || state.Reason != "revoked by the user" {
		t.Errorf("got %+v", state)
	}
}

func TestAFewUsersCannotTakeAllOfTheirHomesRoom(t *testing.T) {
	s := newSite(t)
	now := s.Clock.Read()
	take := func(user string, most int) (taken int) {
		g := &ledger.Grant{User: user, Home: "b", Host: "a", Issued: now.Machine.UnixNano(), Expires: now.Machine.Add(time.Hour).UnixNano()}
		for ; taken < most; taken++ {
			if _, full := s.Live.full(g); full {
				break
			}
			s.Live.show(fmt.Sprint(user, taken), g, now)
		}
		return taken
	}
	// The honest user who looks most like the greedy ones has many grants while there is room.
	if got := take("production", 40_000); got != 40_000 || len(s.Live.Alerts()) > 0 {
		t.Errorf("one user alone got %d, and the alerts are %v", got, s.Live.Alerts())
	}
	greedy := take("eve", maxLiveGuest) + take("mal", maxLiveGuest)
	if alerts := s.Live.Alerts(); greedy > 15_000 || take("ann", 3000) != 3000 || len(alerts) != 1 || !strings.Contains(alerts[0].Message, "guest:b:production holds the most (40000)") {
		t.Errorf("two greedy users got %d, and the alerts are %v", greedy, alerts)
	}
}
