package trust_test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

var guarded = trust.Defaults(trust.Guarded)

// watched returns the entry about a partner that has served at a mean, and then given some scores a minute apart.
func watched(usual float64, guest func(i int) string, scores ...float64) trust.Entry {
	var recent trust.Recent
	for i, score := range scores {
		recent = recent.With(trust.Dealing{Time: noon.Add(time.Duration(i) * time.Minute), Score: score}, guest(i))
	}
	return recent.Watch(guarded, trust.Entry{Direct: usual * trust.Delta(500), Count: 500}, guarded.Epoch(noon))
}

func TestASightingNeedsABadRunThatIsUnlikeThePartner(t *testing.T) {
	nobody, one, many := func(int) string { return "" }, func(int) string { return "mallory" }, func(i int) string { return fmt.Sprint(i % 2) }
	zeros := make([]float64, 100)
	for name, c := range map[string]struct {
		entry    trust.Entry
		dealings int
	}{
		"two zeros":                   {watched(0.93, nobody, 1, 0, 0), 0},
		"three":                       {watched(0.93, nobody, 0, 1, 1, 0, 0, 0), 3},
		"a run with a good one in it": {watched(0.93, nobody, 0, 0, 1, 0, 0), 5},
		"a run that has ended":        {watched(0.93, nobody, 0, 0, 0, 1, 1), 0},
		"a partner that is so-so":     {watched(0.6, nobody, 0, 0, 0, 0), 0},
		"a partner that was bad":      {watched(0.1, nobody, zeros...), 0},
		"one guest":                   {watched(0.93, one, zeros...), 0},
		"two guests":                  {watched(0.93, many, zeros...), 4},
		"a long run":                  {watched(0.93, nobody, zeros...), trust.MaxRecent},
	} {
		if c.entry.Sighting.Dealings != c.dealings || c.dealings > 0 && !c.entry.Fresh {
			t.Errorf("%s: got %+v", name, c.entry)
		}
	}
}

func TestTheLatestDealingsAreTheSameInAnyOrder(t *testing.T) {
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 2))
		dealings, guests := make([]trust.Dealing, 1+rng.IntN(100)), make([]string, 100)
		for i := range dealings {
			dealings[i] = trust.Dealing{Time: noon.Add(time.Duration(rng.IntN(60)) * time.Hour), Score: float64(rng.IntN(3)) / 2}
			guests[i] = []string{"", "", fmt.Sprint(rng.IntN(1 + int(seed%20)))}[rng.IntN(3)]
		}
		var inOrder, shuffled trust.Recent
		for i, j := range rng.Perm(len(dealings)) {
			inOrder, shuffled = inOrder.With(dealings[i], guests[i]), shuffled.With(dealings[j], guests[j])
		}
		if !reflect.DeepEqual(inOrder, shuffled) || len(inOrder) > trust.MaxRecent {
			t.Fatalf("seed %d: %v against %v", seed, inOrder, shuffled)
		}
	}
}

// raters returns n vectors that each say the same of x.
func raters(prefix string, n int, e trust.Entry) (vectors []trust.Vector) {
	for i := range n {
		e.Domain = "x"
		vectors = append(vectors, trust.Vector{Domain: fmt.Sprint(prefix, i), Entries: []trust.Entry{e}})
	}
	return vectors
}

func standingOfX(p trust.Params, m trust.Memory, vectors ...[]trust.Vector) trust.Standing {
	s, _ := trust.NewHearsay(slices.Concat(vectors...), nil).Panel(p, "observer", nil).Recalling(m).View().Standing("x")
	return s
}

func TestADomainHasTurnedWhenMostOfItsRatersSaySo(t *testing.T) {
	idle := trust.Entry{Direct: 0.9, Count: 500}
	content, witness := idle, idle
	content.Fresh = true
	witness.Fresh, witness.Sighting = true, trust.Sighting{Since: 1, Dealings: 3, Score: 0.1}
	for _, c := range []struct {
		witnesses, content, idle int
		turned                   bool
	}{{1, 0, 0, false}, {2, 0, 0, true}, {3, 7, 0, false}, {3, 0, 7, false}, {5, 5, 0, false}, {6, 4, 0, true}, {10, 0, 15, true}} {
		vectors := slices.Concat(raters("w", c.witnesses, witness), raters("c", c.content, content), raters("i", c.idle, idle))
		if s := standingOfX(guarded, trust.Memory{}, vectors); (s.Turning != nil) != c.turned || (s.Trust == 0.1) != c.turned || s.Reputation < 0.8 {
			t.Errorf("%+v: got %+v", c, s)
		}
		// The witnesses may be liars who outnumber the others, so the split is shown too.
		if s := standingOfX(guarded, trust.Memory{}, vectors); c.turned && (s.Dispute != nil) != (c.content+c.idle > 0) {
			t.Errorf("%+v: the dispute is %+v", c, s.Dispute)
		}
		if s := standingOfX(trust.Defaults(trust.Paper), trust.Memory{}, vectors); s.Turning != nil || s.Trust < 0.89 {
			t.Errorf("%+v: the paper's equations give %+v", c, s)
		}
	}
}

func TestEntriesCountByTheirAgeOnlyWhereTheObserverHasWatched(t *testing.T) {
	honest, rush := raters("h", 5, trust.Entry{Direct: 0.9, Count: 500}), raters("r", 10, trust.Entry{Direct: 0, Count: 500})
	var ages trust.Ages
	for epoch := range trust.Epoch(50) {
		ages = ages.After(trust.NewHearsay(honest, nil), 1000+epoch)
	}
	watching := ages.After(trust.NewHearsay(slices.Concat(honest, rush), nil), 1050)
	for domain, entries := range watching.Vectors {
		var stored trust.EntryAges
		if data, _ := entries.MarshalBinary(); stored.UnmarshalBinary(data) != nil || !slices.Equal(stored, entries) || stored.UnmarshalBinary(data[1:]) == nil {
			t.Errorf("the ages of %s came back as %v", domain, stored)
		}
	}
	for name, c := range map[string]struct {
		memory trust.Memory
		cut    bool
	}{
		"the same epoch":         {trust.Memory{Now: 1050, Ages: ages}, true},
		"two days on":            {trust.Memory{Now: 1057, Ages: watching}, true},
		"after a restart":        {trust.Memory{Now: 1051, Ages: ages.Resumed(1051)}, true},
		"ten days on":            {trust.Memory{Now: 1084, Ages: watching}, false},
		"a new node":             {trust.Memory{Now: 1050}, false},
		"a node that has joined": {trust.Memory{Now: 1050, Ages: trust.Ages{}.After(trust.NewHearsay(honest, nil), 1049)}, false},
		"a restored node":        {trust.Memory{Now: 1060, Ages: ages.Resumed(1060)}, false},
	} {
		if s := standingOfX(guarded, c.memory, honest, rush); s.Trust > 0.5 != c.cut || s.Dispute == nil {
			t.Errorf("%s: got %+v", name, s)
		}
	}
}
