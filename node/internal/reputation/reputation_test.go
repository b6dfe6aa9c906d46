package reputation

import (
	"testing"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// vectors is an archive that holds a vector of some domains.
type vectors map[string]*wire.Document

func (v vectors) Document(_ wire.Kind, domain string) *wire.Document { return v[domain] }
func (vectors) Save() error                                          { return nil }

func TestDealingsAndVectorsLeaveTheViewAsTimePassesAndNotForALeap(t *testing.T) {
	base, published := testkit.NewBase(t, "a", "trust.profile=paper"), 0
	heard := vectors{"b": {Kind: wire.KindVector, Domain: "b", Time: time.Now(), Entries: trust.Pack([]trust.Entry{{Domain: "x", Direct: 0.25, Count: 1}})}}
	r := testkit.Must(Open(Config{
		Domain: "a", Tempo: pace.TempoOf(base.Settings), Ledger: base.Ledger, Clock: base.Clock, Log: testkit.Quiet,
		Members: base.Members("b"), Documents: heard, OwnVectorChanged: func() { published++ },
		Availability: func(string) trust.Availability { return trust.Availability{} },
	}))
	testkit.Check(t, base.Ledger.Update(func(tx *ledger.Tx) error {
		e := ledger.Entry{Time: time.Now(), Kind: ledger.KindRating, Domain: "x", Dealing: &ledger.Dealing{Time: time.Now(), Score: 1, Weight: 1}}
		r.CountDealing(tx, e.Dealing)
		tx.Record(e)
		return nil
	}))
	for _, step := range []struct {
		move func(time.Duration)
		by   time.Duration
		held bool
	}{
		{base.Machine.Leap, testkit.Year, true}, {base.Machine.Leap, -2 * testkit.Year, true}, {base.Machine.Leap, testkit.Year, true},
		{base.Machine.Pass, 29 * testkit.Day, true}, {base.Machine.Pass, 2 * testkit.Day, false},
	} {
		step.move(step.by)
		r.RefreshSoon()
		if x, _ := r.current().Standing("x"); (x.Direct == 0.75) != step.held || x.HasReputation != step.held || published != 1 {
			t.Errorf("after %s more, x is %+v", step.by, x)
		}
	}
}
