package directory_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/standing"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/record"
)

var operator ledger.Actor

func TestABadChangeIsRefusedWithItsCauseAndLeavesNoEntry(t *testing.T) {
	s := testkit.NewSite(t)
	s.Enrol("ann")
	last := s.Ledger.Last()
	for cause, c := range map[string]contract.UserChange{
		"there is no user":       {Name: "bob", Action: contract.Reset},
		"the policy has no role": {Name: "ann", Action: contract.Pin, Role: "king"},
		`has no role ""`:         {Name: "ann", Action: contract.SetRole},
		"the action must be":     {Name: "ann", Action: "rate"},
		"longer than the limit":  {Name: "ann", Action: contract.SetAttrs, Attrs: map[string]string{"note": strings.Repeat("x", 1025)}},
	} {
		if _, err := s.Users.Change(operator, c); err == nil || !strings.Contains(err.Error(), cause) || s.Ledger.Last() != last {
			t.Errorf("%+v gives %v", c, err)
		}
	}
}

func TestEachChangeIsLoggedWithItsAction(t *testing.T) {
	s := testkit.NewSite(t)
	s.Enrol("ann")
	for _, step := range []struct {
		change contract.UserChange
		want   record.Action
	}{
		{contract.UserChange{Action: contract.SetRole, Role: "restricted"}, record.Assign},
		{contract.UserChange{Action: contract.Pin}, record.PinHeld},
		{contract.UserChange{Action: contract.SetRole, Role: "member"}, record.Pin}, // a pinned user stays pinned
		{contract.UserChange{Action: contract.Unpin}, record.Unpin},
		{contract.UserChange{Action: contract.Suspend}, record.Suspend},
		{contract.UserChange{Action: contract.Remove}, record.Remove},
	} {
		step.change.Name = "ann"
		testkit.Must(s.Users.Change(operator, step.change))
		if entries, _, err := s.Ledger.Entries(ledger.Query{Kind: ledger.KindAdmin, Limit: 1}); err != nil || entries[0].Action != step.want {
			t.Errorf("%+v is logged as %+v (error %v)", step.change, entries, err)
		}
	}
}

func TestAUserIsFoundUnderEitherFormOfADN(t *testing.T) {
	const slashes, commas = "/DC=org/O=Lab/CN=Ann", "CN=Ann,O=Lab,DC=org"
	s := testkit.NewSite(t)
	s.Enrol(slashes)
	if _, err := s.Users.Add(operator, contract.NewUser{Name: commas, Role: "member"}); contract.CodeOf(err) != contract.Conflict || s.Users.Name(commas) != slashes {
		t.Errorf("the other form is %q, and adding it gives %v", s.Users.Name(commas), err)
	}
	testkit.Must(s.Users.Change(operator, contract.UserChange{Name: commas, Action: contract.Remove}))
	if s.Enrol(commas); s.Users.Name(slashes) != commas {
		t.Errorf("after a removal the name is still %q", s.Users.Name(slashes))
	}
}

func TestALoginThatTwoUsersShareBelongsToNeither(t *testing.T) {
	s := testkit.NewSite(t)
	for name, accounts := range map[string]string{"ann": "a1, lab", "bob": "lab"} {
		testkit.Must(s.Users.Add(operator, contract.NewUser{Name: name, Role: "member", Attrs: map[string]string{contract.AccountAttr: accounts}}))
	}
	for login, want := range map[string]string{"ann": "ann", "a1": "ann", "lab": "", "cy": ""} {
		if got, known := s.Users.OfLogin(login); got != want || known != (want != "") {
			t.Errorf("%s belongs to %q", login, got)
		}
	}
}

func TestASyncResumesOnlyTheUsersThatItHasSuspended(t *testing.T) {
	s := testkit.NewSite(t)
	s.Enrol("missing", "banned")
	testkit.Must(s.Users.Change(operator, contract.UserChange{Name: "banned", Action: contract.Suspend}))
	testkit.Check(t, s.Rulebook.Update(func(tx *ledger.Tx, rules *policy.Rules) error { return s.Users.SuspendMissing(tx, rules, "missing") }))
	for name, stays := range map[string]bool{"missing": false, "banned": true} {
		u, _ := s.Users.Record(name)
		changes, _ := directory.Differences(u, name, contract.NewUser{Role: "member"}, nil)
		testkit.Check(t, s.Rulebook.Update(func(tx *ledger.Tx, rules *policy.Rules) error { return s.Users.Sync(tx, rules, changes) }))
		if !u.Suspended || s.User(name).Suspended != stays {
			t.Errorf("%s was %+v, and is %+v", name, u, s.User(name))
		}
	}
}

func TestPagesListEveryUserOnceAndInOrder(t *testing.T) {
	s := testkit.NewSite(t)
	s.Enrol("e", "b", "d", "a", "c")
	var names []string
	for q, pages := (contract.UsersQuery{Limit: 2}), 0; pages < 3; pages++ {
		page := testkit.Must(s.Users.List(q))
		for _, u := range page.Users {
			names = append(names, u.Name)
		}
		if q.After = page.Next; (page.Next == "") != (pages == 2) {
			t.Errorf("the page %d is followed by %q", pages, page.Next)
		}
	}
	if got := strings.Join(names, ""); got != "abcde" {
		t.Errorf("got %s", got)
	}
}

func TestAnAbsentGuestIsForgottenUnlessSuspendedOrBadlyRated(t *testing.T) {
	s := testkit.NewSite(t)
	for _, name := range []string{"good", "bad", "suspended"} {
		testkit.Check(t, s.Ledger.Update(func(tx *ledger.Tx) error {
			s.Guests.NoteVisit(tx, &ledger.Grant{Home: "b", User: name, Vouched: 0.7})
			return nil
		}))
	}
	for name, score := range map[string]float64{"good": 1, "bad": 0} {
		s.Record(t, ledger.Entry{Domain: "b", Guest: true, User: name, Dealing: &ledger.Dealing{Score: score, Weight: 5, Counts: ledger.ForPartner, Vouched: new(0.7)}})
	}
	testkit.Check(t, s.Guests.Change(operator, contract.GuestChange{Name: "guest:b:suspended", Action: contract.Suspend}))
	s.Machine.Pass(31 * testkit.Day)
	s.Standing.Review("")
	if got := slices.Sorted(slices.Values(s.Guests.Names())); !slices.Equal(got, []string{"guest:b:bad", "guest:b:suspended"}) {
		t.Errorf("the known guests are %v", got)
	}
}

func TestOneHomesNamesLeaveRoomForTheGuestsOfOthers(t *testing.T) {
	testkit.Long(t)
	s := testkit.NewSite(t)
	visit := func(home string, names int) {
		testkit.Check(t, cmp.Or(s.Ledger.UpdateEach(names, func(i int, tx *ledger.Tx) error {
			s.Guests.NoteVisit(tx, &ledger.Grant{Home: home, User: fmt.Sprint(i), Vouched: 1})
			return nil
		})...))
	}
	visit("inventive", standing.MaxGuests/2+1000)
	visit("large", 20_000)
	if got := len(s.Guests.Names()); got != standing.MaxGuests/2+20_000 {
		t.Errorf("%d guests are known", got)
	}
}
