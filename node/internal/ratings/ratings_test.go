package ratings_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/ratings"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// site is the entrance for ratings on real grants and records.
type site struct {
	*ratings.Ratings
	*testkit.Site
	grants  *access.Grants
	network *testkit.Network
}

func newSite(t *testing.T) *site {
	s := &site{Site: testkit.NewSite(t), network: &testkit.Network{}}
	a := testkit.Must(access.Open(access.Config{
		Settings: s.Settings, Folder: s.Folder, Ledger: s.Ledger, Clock: s.Clock, Log: testkit.Quiet, Rulebook: s.Rulebook,
		Users: s.Users, Guests: s.Guests, Services: s.Standing.Services, Members: s, Links: s.network, Trust: s.network, Outbox: s.network, Budgets: testkit.NoBudgets{},
	}))
	s.grants, s.Ratings = a.Grants, ratings.New(ratings.Config{
		Settings: s.Settings, Clock: s.Clock, Rulebook: s.Rulebook, Grants: a.Live, Standing: s.Standing, Outbox: s.network, Sources: []string{"meter"}, MayBeCloned: func() bool { return false },
		CountForPartner: func(_ *ledger.Tx, d *ledger.Dealing) { d.Counts |= ledger.ForPartner },
	})
	s.Enrol("ann")
	return s
}

// ask gives ann a grant to read.
func (s *site) ask(t *testing.T, service string) contract.Grant {
	return testkit.Must(s.grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{User: "ann", Service: service, Action: "read"}))
}

func (s *site) count(r ratings.Rating) error {
	r.Time = s.Clock.Steady()
	return s.Rulebook.Update(func(tx *ledger.Tx, rules *policy.Rules) error { return s.Count(tx, rules, r) })
}

func TestEachKindOfRatingMovesItsOwnRecordAndNoOther(t *testing.T) {
	type effect struct{ ofUser, ofService, ofPartner, posted int }
	for name, c := range map[string]struct {
		rating  ratings.Rating
		service string // of the grant, if the rating is a grant's
		want    effect
	}{
		"a service rates its user":        {ratings.Rating{By: contract.ServiceCaller}, "data", effect{ofUser: 1}},
		"a user rates a service":          {ratings.Rating{By: contract.UserCaller}, "data", effect{ofService: 1}},
		"a user rates a service abroad":   {ratings.Rating{By: contract.UserCaller}, "data@b", effect{ofPartner: 1, posted: 1}},
		"a service abroad rates its user": {ratings.Rating{By: contract.ServiceCaller}, "data@b", effect{ofUser: 1}},
		"a new source rates a user":       {ratings.Rating{Source: "meter", User: "ann", Service: "data", Weight: 1}, "", effect{ofUser: 1}},
		"a new source rates a domain":     {ratings.Rating{Source: "meter", Partner: "b", Weight: 1}, "", effect{ofPartner: 1}},
	} {
		s := newSite(t)
		if c.service != "" {
			c.rating.Grant = *s.ask(t, c.service).ID
		}
		testkit.Check(t, s.count(c.rating))
		got := effect{ofUser: s.User("ann").Dealings, posted: len(s.network.Posted)}
		for _, service := range s.Standing.Services.All() {
			got.ofService += service.Dealings
		}
		partner, _ := s.Ledger.Partners.Get("b")
		_, got.ofPartner = partner.Trust(s.Params().Epoch(s.Clock.Steady()))
		if counted := s.Counted.Counts()[string(c.rating.By)+c.rating.Source]; got != c.want || counted != 1 {
			t.Errorf("%s: got %+v, counted %d times, and want %+v", name, got, counted, c.want)
		}
	}
}

func TestAGrantIsRatedOnceByEachParty(t *testing.T) {
	s := newSite(t)
	rating := ratings.Rating{Grant: *s.ask(t, "data").ID, By: contract.ServiceCaller, Score: 0.9}
	testkit.Check(t, s.count(rating))
	repeated := s.count(rating)
	rating.Score = 0
	if changed := s.count(rating); !errors.Is(repeated, ratings.ErrDuplicate) || contract.CodeOf(changed) != contract.Conflict || s.User("ann").Dealings != 1 {
		t.Errorf("a repeat gives %v and another score %v, and ann is %+v", repeated, changed, s.User("ann"))
	}
	if err := s.count(ratings.Rating{Grant: "unknown", By: contract.UserCaller}); contract.CodeOf(err) != contract.NotFound {
		t.Errorf("the rating of an unknown grant gives %v", err)
	}
}

func TestASuspendedUserCannotRate(t *testing.T) {
	s := newSite(t)
	id := *s.ask(t, "data@b").ID
	testkit.Must(s.Users.Change(ledger.Actor{}, contract.UserChange{Name: "ann", Action: contract.Suspend}))
	if _, err := s.Ratings.Rate(contract.Caller{Kind: contract.UserCaller, Name: "ann"}, contract.Feedback{Grant: id, Score: new(0.0)}); !errors.Is(err, directory.ErrSuspended) {
		t.Errorf("got %v", err)
	}
}

func TestANoticeThatMustWaitFailsNoOther(t *testing.T) {
	s := newSite(t)
	score := func(grant string) *pb.Notice { return &pb.Notice{Grant: grant, Body: &pb.Notice_Score{Score: 1}} }
	dealings := func() int { return s.User("ann").Dealings }
	first, second := *s.ask(t, "data@b").ID, *s.ask(t, "data@b").ID
	s.network.Asked = func(early string) {
		response, err := s.Receive("b", &pb.NoticeRequest{ReadsAgain: true, Notices: []*pb.Notice{score("unknown"), score(early), score(first)}})
		if err != nil || fmt.Sprint(response.Again) != "[1]" || response.Refusals[0] == "" || response.Refusals[2] != "" || dealings() != 1 {
			t.Errorf("got %v and %d dealings (error %v)", response, dealings(), err)
		}
		// A sender that takes every refusal as final must be made to send the request again.
		if _, err := s.Receive("b", &pb.NoticeRequest{Notices: []*pb.Notice{score(early), score(second)}}); err == nil || dealings() != 2 {
			t.Errorf("got %d dealings (error %v)", dealings(), err)
		}
	}
	third := *s.ask(t, "data@b").ID
	if response := testkit.Must(s.Receive("b", &pb.NoticeRequest{Notices: []*pb.Notice{score(third), score(second)}})); dealings() != 3 {
		t.Errorf("got %v and %d dealings", response, dealings())
	}
}
