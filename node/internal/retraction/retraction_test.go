package retraction_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/retraction"
	"github.com/troth-node/troth/node/internal/testkit"
)

type site struct {
	*retraction.Retractor
	*testkit.Site
}

// newSite has a broken meter at the service gpu demote ann and bob. Only bob has also offended at data.
func newSite(t *testing.T) site {
	s := site{Site: testkit.NewSite(t)}
	s.Retractor = retraction.New(retraction.Config{
		Domain: "a", Ledger: s.Ledger, Clock: s.Clock, Log: testkit.Quiet, Rulebook: s.Rulebook, UserName: s.Users.Name,
		Standing: s.Standing, IsMember: s.Book().IsMember, Done: func() {},
	})
	t.Cleanup(s.Close)
	s.Enrol("ann", "bob")
	s.Rate(t, "ann", "gpu", 0)
	s.Rate(t, "bob", "gpu", 0)
	s.Rate(t, "bob", "data", 0)
	return s
}

func (s site) roles() string { return s.User("ann").Role + " " + s.User("bob").Role }

var brokenMeter = contract.Retraction{Service: "gpu", Since: "1h", Reason: "a broken meter"}

func TestARetractionFreesOnlyThoseWhomItsRatingsAloneHadDemoted(t *testing.T) {
	s, request := newSite(t), brokenMeter
	request.DryRun = true
	dry := testkit.Must(s.Retract(t.Context(), ledger.Actor{}, request))
	if s.roles() != "restricted restricted" {
		t.Errorf("after a dry run the roles are %s", s.roles())
	}
	done := testkit.Must(s.Retract(t.Context(), ledger.Actor{}, brokenMeter))
	if done.Ratings != 2 || !slices.Equal(dry.Affected, done.Affected) || s.roles() != "member restricted" || s.User("ann").Trust != 0.7 {
		t.Errorf("the roles are %s after %+v, whose dry run gave %+v", s.roles(), done, dry)
	}
	if again := testkit.Must(s.Retract(t.Context(), ledger.Actor{}, brokenMeter)); again.Ratings != 0 || again.Already != 2 {
		t.Errorf("a repeat gives %+v", again)
	}
}

func TestAPinOfTheHeldRoleFollowsTheRetractionAndANamedPinStays(t *testing.T) {
	for role, want := range map[string]string{"": "member", "restricted": "restricted"} {
		s := newSite(t)
		testkit.Must(s.Users.Change(ledger.Actor{}, contract.UserChange{Name: "ann", Action: contract.Pin, Role: role}))
		testkit.Must(s.Retract(t.Context(), ledger.Actor{}, brokenMeter))
		if ann := s.User("ann"); ann.Role != want || !ann.Pinned {
			t.Errorf("pinned to %q, ann ends as %+v", role, ann)
		}
	}
}

func TestTheLoopFinishesAnOrderThatACrashHasLeft(t *testing.T) {
	s := newSite(t)
	testkit.Check(t, s.Ledger.Update(func(tx *ledger.Tx) error {
		s.Order(tx, ledger.Retraction{Service: "gpu", By: "service", Last: s.Ledger.Last(), Reason: "a broken meter"})
		return nil
	}))
	s.Start()
	testkit.Eventually(t, "the order is carried out", func() bool {
		return s.roles() == "member restricted" && s.Ledger.Retractions.Len() == 0 && len(s.Ledger.Stale()) == 0
	})
}

func TestARequestThatSelectsNothingSaysWhy(t *testing.T) {
	s := newSite(t)
	for cause, request := range map[string]contract.Retraction{
		"with a start time":       {Service: "gpu"},
		"is reversed":             {Service: "gpu", Since: "1h", Until: "2h"},
		"has no such rating":      {Service: "tape", Since: "1h"},
		"give either grants":      {Service: "gpu", Grants: []string{"g"}},
		"must be service or user": {Service: "gpu", Since: "1h", By: "admin"},
	} {
		request.Reason = "wrong"
		if _, err := s.Retract(t.Context(), ledger.Actor{}, request); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%+v gives %v", request, err)
		}
	}
}
