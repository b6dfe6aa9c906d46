package trust_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

var guestTime = time.Date(2026, 5, 1, 12, 0, 0, 0, time.UTC)

// rated returns a visit after the host has given the guest some scores of top weight.
func rated(v trust.Visit, scores ...float64) trust.Visit {
	for _, score := range scores {
		v.Word, v.Record = v.Rate(trust.Defaults(trust.Guarded), trust.Dealing{Time: guestTime, Score: score, Weight: 5}, guestTime)
	}
	return v
}

func guestTrust(v trust.Visit, profile trust.Profile) float64 {
	t, _, _ := v.Trust(trust.Defaults(profile), guestTime)
	return t
}

func TestAGuestIsNeverTrustedMoreThanItsHomeStates(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 5))
	for range 2000 {
		v := trust.Visit{Vouched: rng.Float64(), Home: trust.Standing{Trust: rng.Float64(), Dealings: rng.IntN(50), Pinned: rng.IntN(4) == 0}}
		for range rng.IntN(8) {
			v = rated(v, rng.Float64())
		}
		if got := guestTrust(v, trust.Guarded); got < 0 || got > v.Vouched {
			t.Fatalf("%+v is trusted at %g", v, got)
		}
		if got := guestTrust(v, trust.Paper); got != v.Home.Trust*v.Vouched { // §4
			t.Fatalf("the paper trusts %+v at %g", v, got)
		}
	}
}

func TestAnOffenderIsStoppedAndTheNeighbourIsNot(t *testing.T) {
	offender := rated(trust.Visit{Vouched: 0.7, Home: trust.Standing{Trust: 0.5}}, 0, 0)
	neighbour := offender
	neighbour.Record = trust.Conduct{}
	if bad, good := guestTrust(offender, trust.Guarded), guestTrust(neighbour, trust.Guarded); bad > 0.5 || good != 0.7 {
		t.Errorf("the offender is trusted at %.3f, and the neighbour at %.3f", bad, good)
	}
}

func TestALowPinHoldsEvenAGoodGuestDown(t *testing.T) {
	regular := rated(trust.Visit{Vouched: 0.9}, 1, 1, 1, 1, 1, 1)
	for pin, want := range map[float64]float64{0.1: 0.18, 0.5: 0.9, 0.9: 0.9} {
		regular.Home = trust.Standing{}.Pin(pin)
		if got := guestTrust(regular, trust.Guarded); math.Abs(got-want) > 1e-9 {
			t.Errorf("a pin at %g leaves the guest at %g, and should at %g", pin, got, want)
		}
	}
}

func TestOnlyAGoodRecordIsSpentAfterAWindow(t *testing.T) {
	p, v := trust.Defaults(trust.Guarded), trust.Visit{Vouched: 0.7}
	good, bad, later := rated(v, 1).Record, rated(v, 0).Record, guestTime.Add(p.Window+p.Step())
	if good.Spent(p, guestTime.Add(p.Window/2)) || !good.Spent(p, later) || bad.Spent(p, later) {
		t.Error("a record is spent too early, or not at all")
	}
}
