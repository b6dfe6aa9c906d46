package sim

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// The limits are for the sparse and the busy federation. They are the promises of docs/guarded.md, and not what these seeds give.
func TestSanctionsFallOnThoseWhoDidTheHarm(t *testing.T) {
	if testing.Short() {
		t.Skip("this test runs many federations, and runs without -short")
	}
	none := math.Inf(1)
	limits := [][2]float64{
		{1, 1}, {1, 1}, {1, 1}, {1, 1}, {1, 1}, {1, 1}, // ordinary life, an outage and an angry user, each also with a minimum
		{1, 1}, {2, 2}, {10, 10}, {5, 5}, // demoted in ordinary life, by one host, by two, and by a broken meter
		{2, 2}, {none, 5}, // forged turns
		{15, 15}, {none, none}, {20, 20}, {none, none}, // throwaway names, each also without gossip
		{9, 9}, {none, 3}, // real offenders
	}
	l, events := &lab{Settings: Settings{Seed: 500}, ctx: t.Context()}, loopEvents()
	if len(events) != len(limits) {
		t.Fatalf("there are %d events and %d limits", len(events), len(limits))
	}
	for column, size := range loopSizes[:2] {
		var previous float64
		for i, e := range events {
			got := e.figure(l, guarded, size, []int{20, 8}[column])
			if got > limits[i][column] || e.alone && got < 1.5*previous {
				t.Errorf("%s, in %s: %.1f, after %.1f in the row before", e.name, size, got, previous)
			}
			previous = got
		}
	}
}

func TestWithoutCreditTheClosedLoopShowsItsFaults(t *testing.T) {
	l, checked := &lab{Settings: Settings{Seed: 500}, ctx: t.Context()}, 0
	for _, e := range loopEvents() {
		if least, ok := map[string]float64{"attacks that succeed, of 72, each under a new user name": 30, "% of a home's users demoted when one host saves up its ratings and sends them all as 0": 15}[e.name]; ok {
			if checked++; e.figure(l, without(trust.Credit), loopSizes[1], 4) < least {
				t.Errorf("%s: the event is too weak to test anything", e.name)
			}
		}
	}
	if checked != 2 {
		t.Errorf("%d events were checked", checked)
	}
}

// The liars' D is true, so only guards that look at the sides themselves can find them out.
func TestLiesThatAreToldOnlyAboutTheSidesGainNothing(t *testing.T) {
	w := newWorld(Scenario{Smear, TrueCounts, 200, 40, 5, 0.3, 5}, 77)
	var vectors []trust.Vector
	for _, p := range w.parties {
		v := w.heard.Vector(p.name)
		for i, e := range v.Entries {
			e.Host = trust.Opinion{People: e.Count, Score: guarded.Said(e.Direct, e.Count)}
			e.Home, e.Direct = e.Host, w.parties[slices.IndexFunc(w.parties, func(p *party) bool { return p.name == e.Domain })].quality*trust.Delta(e.Count)
			v.Entries[i] = e
		}
		vectors = append(vectors, v)
	}
	heard := trust.NewHearsay(vectors, nil)
	misjudgedBy := func(p trust.Params) float64 {
		return misjudged(w.judge(model{prepare: func([]trust.Vector, *trust.Hearsay) func(string) func(string) float64 {
			return func(observer string) func(string) float64 {
				view := heard.Panel(p, observer, nil).View()
				return func(domain string) float64 {
					s, _ := view.Standing(domain)
					return min(s.AsHost.Trust, s.AsHome.Trust)
				}
			}
		}}))
	}
	if with, bare := misjudgedBy(guarded), misjudgedBy(without(trust.Contradiction|trust.Bloc)); with > 0.02 || bare < 0.3 {
		t.Errorf("%.1f%% are misjudged, and %.1f%% without the guards", 100*with, 100*bare)
	}
}

func TestAReplaySeesATurnOfMinutesAndASightingEndsInQuiet(t *testing.T) {
	var ratings []contract.Rating
	at := epoch
	deal := func(after time.Duration, target string, score float64, times int) trust.Standing {
		at = at.Add(after)
		for range times {
			at = at.Add(time.Second)
			for _, source := range []string{"a", "b"} {
				ratings = append(ratings, contract.Rating{Time: at, Source: source, Target: target, Score: score})
			}
		}
		panels, err := NewHistory(ratings, 0).Replay(guarded, []string{"me"})
		if err != nil {
			t.Fatal(err)
		}
		s, _ := panels[0].View().Standing("x")
		return s
	}
	deal(0, "x", 1, 50)
	deal(day, "x", 0, 4)
	first := deal(0, "x", 1, 10)
	deal(2*day, "x", 0, 4)
	if second := deal(0, "x", 1, 10); first.Turning != nil || second.Turning == nil || second.AsHost.Turning == nil {
		t.Errorf("after one short outage the turn is %+v, and after two %+v", first.Turning, second.Turning)
	}
	down := deal(day, "x", 0, 4)
	if quiet := deal(20*day, "y", 1, 1); down.Trust != 0.05 || quiet.Trust < 0.7 || quiet.AsHost.Trust < 0.7 {
		t.Errorf("the trust is %.2f in the outage, and %.2f after 20 quiet days", down.Trust, quiet.Trust)
	}
}
