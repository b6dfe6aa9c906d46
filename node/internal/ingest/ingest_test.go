package ingest_test

import (
	"testing"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/ingest"
	"github.com/troth-node/troth/node/internal/ratings"
	"github.com/troth-node/troth/node/internal/testkit"
)

func TestJobsCountOnceAndDemoteWhicheverClockDatesThem(t *testing.T) {
	for _, leap := range []time.Duration{0, testkit.Year, -testkit.Year} {
		base := testkit.NewSite(t)
		entrance := ratings.New(ratings.Config{Settings: base.Settings, Clock: base.Clock, Rulebook: base.Rulebook, Standing: base.Standing, Sources: []string{ingest.JobSource}})
		in := ingest.New(ingest.Config{Domain: "a", Clock: base.Clock, Params: base.Params, Rulebook: base.Rulebook, Users: base.Users, Ratings: entrance})
		base.Machine.Leap(leap)
		overrun := func(id string, end time.Time) contract.Job {
			return contract.Job{ID: id, User: "ann", Partition: "gpu", End: end, Time: 100_000, TimeLimit: 10}
		}
		batch := contract.Jobs{Enroll: "member", Jobs: []contract.Job{
			overrun("1", time.Now().Add(-time.Hour)), overrun("2", base.Machine.Now().Add(-time.Hour)),
			overrun("3", time.Now().Add(-40*testkit.Day)), overrun("4", time.Now().Add(2*testkit.Year)),
		}}
		if _, err := in.Jobs(ledger.Actor{Kind: string(contract.SchedulerCaller)}, batch); err == nil {
			t.Error("a scheduler has enrolled a user")
		}
		if got := testkit.Must(in.Jobs(ledger.Actor{}, batch)); got.Accepted != 2 || got.Skipped != 1 || got.Rejected != 1 {
			t.Errorf("after a leap of %s: %+v", leap, got)
		}
		again := testkit.Must(in.Jobs(ledger.Actor{}, batch))
		base.Machine.Leap(-leap)
		if ann := base.User("ann"); again.Duplicate != 2 || ann.Dealings != 2 || ann.Role != "restricted" {
			t.Errorf("after a leap of %s: %+v, and ann is %+v", leap, again, ann)
		}
	}
}
