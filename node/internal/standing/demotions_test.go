package standing_test

import (
	"maps"
	"testing"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

func TestADemotionNamesItsCausesUntilTheOperatorGivesTheRoleBack(t *testing.T) {
	s := testkit.NewSite(t)
	s.Enrol("ann")
	for _, score := range []float64{1, 0, 0} {
		s.Rate(t, "ann", "gpu", score)
	}
	if d := s.User("ann").Demotion; d == nil || d.From != "member" || len(d.Ratings) != 2 || d.Returns == nil {
		t.Fatalf("after two offences the demotion is %+v", d)
	}
	testkit.Must(s.Users.Change(ledger.Actor{}, contract.UserChange{Name: "ann", Action: contract.SetRole, Role: "member"}))
	want := map[string]uint64{"demotion": 1, "assignment": 1, "promotion": 0}
	if ann, counts := s.User("ann"), s.Standing.Users.RoleChanges.Counts(); ann.Demotion != nil || ann.Dealings != 0 || !maps.Equal(counts, want) {
		t.Errorf("ann is %+v after the changes %v", ann, counts)
	}
}

func TestThreeDemotionsByOneServiceInAnHourAreAnAlert(t *testing.T) {
	for apart, want := range map[time.Duration]int{20 * time.Minute: 1, 40 * time.Minute: 0} {
		s := testkit.NewSite(t)
		for _, name := range users {
			s.Enrol(name)
			s.Rate(t, name, "gpu", 0)
			s.Machine.Pass(apart)
		}
		if alerts := s.Standing.Users.Alerts(); len(alerts) != want || want > 0 && alerts[0].Service != "gpu" {
			t.Errorf("demotions %s apart give the alerts %+v", apart, alerts)
		}
	}
}
