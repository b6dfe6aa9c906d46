package sim

import (
	"math"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/intake"
	"github.com/troth-node/troth/protocol/trust"
)

func errorOf(t *testing.T, s Scenario, runs int, m model) float64 {
	return misjudged((&lab{Settings: Settings{Seed: 77}, ctx: t.Context()}).verdicts(s, runs, []model{m})[0])
}

func TestGuardedHoldsAmong200Domains(t *testing.T) {
	for _, s := range (Settings{Scenario: Scenario{Domains: 200, Partners: 40, Dealings: 5, Liars: 0.3, Targets: 5}}).scenarios() {
		limit, special := map[Attack]float64{NoLiars: 0.01, Mirror: 0.08}[s.Attack]
		if got := errorOf(t, s, 1, profile("", guarded)); special && got > limit || !special && got > 0.02 {
			t.Errorf("%s: %.1f%% misjudged", s.label(), 100*got)
		}
	}
	if got := errorOf(t, Scenario{Mirror, TrueCounts, 200, 40, 5, 0.3, 5}, 1, profile("", paper)); got < 0.9 {
		t.Errorf("the attack is too weak: the paper's equations misjudge only %.1f%%", 100*got)
	}
}

func TestGuardedHoldsAmong20Domains(t *testing.T) {
	var sum float64
	for _, attack := range []Attack{Inverters, Clique, Camouflage, Spies} {
		sum += errorOf(t, Scenario{attack, TrueCounts, 20, 8, 5, 0.3, 5}, 30, profile("", guarded))
	}
	if sum/4 > 0.08 {
		t.Errorf("%.1f%% misjudged", 100*sum/4)
	}
}

func TestEveryModelButOwnExperienceSeesWhoServesWellWithoutLiars(t *testing.T) {
	w := newWorld(Scenario{NoLiars, TrueCounts, 60, 20, 5, 0, 1}, 77)
	for _, m := range allModels() {
		if got := auc(w.judge(m)); got < 0.95 != (m.name == "own only") {
			t.Errorf("%s has the AUC %.3f", m.name, got)
		}
	}
}

func TestMeasures(t *testing.T) {
	verdicts := []verdict{{0.9, true}, {0.5, true}, {0.4, true}, {0.4, false}, {0.1, false}}
	if e, a := misjudged(verdicts), auc(verdicts); e != 0.25 || math.Abs(a-5.5/6) > 1e-12 {
		t.Errorf("misjudged %v, AUC %v", e, a)
	}
}

func TestTrustKeepsFailuresRareInASmallGrid(t *testing.T) {
	run := func(minimum float64) gridOutcome {
		return outcomeOf(newGrid(guarded, 40, minimum, 77).run(500, func() bool { return true }))
	}
	if with, without := run(0.5), run(blind); with.failed > 0.02 || with.refused > 0.05 || without.failed < 0.1 {
		t.Errorf("with trust %.3f fail and %.3f are refused; without, %.3f fail", with.failed, with.refused, without.failed)
	}
}

func TestTheBestOnOffAttackerLandsAFifthAtMost(t *testing.T) {
	if with, without := bestDamage(guarded), bestDamage(paper); with > without/5 {
		t.Errorf("%v against %v", with, without)
	}
}

func TestTheSameSeedGivesTheSameResult(t *testing.T) {
	s := Settings{Scenario: Scenario{Domains: 20, Partners: 8, Dealings: 5, Liars: 0.3, Targets: 2}, Seed: 5, Runs: 2, Cycles: 40}
	for _, e := range Experiments()[:4] {
		first, err := e.Run(t.Context(), s)
		if second, _ := e.Run(t.Context(), s); err != nil || len(first.Tables[0].Rows) == 0 || !reflect.DeepEqual(first, second) {
			t.Errorf("%s differs between runs (error %v)", e.Name, err)
		}
	}
}

func TestGuardedRanksRealRatingsNoWorseThanThePaper(t *testing.T) {
	source, err := os.Open("../../../shared/data/ratings/bitcoinotc.csv")
	if err != nil || testing.Short() {
		t.Skip("it needs the public data set ratings/bitcoinotc.csv, and no -short")
	}
	defer source.Close()
	file, err := intake.Open(source, intake.Options{Columns: []string{"source", "target", "score", "time"}, Scale: intake.Scale{Min: -10, Max: 10}})
	if err != nil {
		t.Fatal(err)
	}
	var ratings []contract.Rating
	for _, r := range file.Ratings() {
		ratings = append(ratings, r)
	}
	split, err := NewHistory(ratings, 0).holdOut(77, false)
	if err != nil {
		t.Fatal(err)
	}
	if ours, theirs := split.auc(profile("", guarded)), split.auc(profile("", paper)); ours < theirs-0.01 || theirs < 0.7 {
		t.Errorf("the AUC is %.3f against %.3f", ours, theirs)
	}
}

func TestATurnIsFoundWithinHoursAndForgivenMoreSlowlyEachTime(t *testing.T) {
	var got []float64
	for _, trial := range turnTrials() {
		got = append(got, trial.measure(newHourly(guarded, trial.story, 77)))
	}
	partners, strangers, honest, back, first, second, third, framed, abused := got[0], got[1], got[3], got[4], got[5], got[6], got[7], got[8], got[9]
	if min(partners, strangers) < 90 || honest > 1 || back <= 0.7 || second <= first || third <= second || framed+abused > 0 {
		t.Errorf("the trials give %v", got)
	}
}

func TestGuardedHoldsAgainstCampaigns(t *testing.T) {
	limits := map[string]float64{
		"crowd; 200": 2, "crowd; 20": 10, "crowd, let in by liars; 200": 2, "crowd, let in by liars; 20": 10, "crowd that has waited 29 days; 20": 10,
		"rush; 200": 5, "rush; 20": 10, "framing; 200": 35, "framing, closed communities; 200": 35,
	}
	for _, c := range campaigns() {
		name := strings.TrimSuffix(c.name, " domains")
		limit, held := limits[name]
		if delete(limits, name); !held || testing.Short() && c.domains > 20 {
			continue
		}
		got := c.run(&lab{Settings: Settings{Seed: 77, Runs: 1}, ctx: t.Context()}, []trust.Params{guarded, without(trust.Crowd | trust.Rush | trust.Bloc)})
		if framing := strings.HasPrefix(name, "framing"); got[0] > limit || framing && got[3] < 95 || !framing && got[1] < 50 {
			t.Errorf("%s: %.1f%% are misjudged, %.1f%% without the guards, and %.1f%% disputed", name, got[0], got[1], got[3])
		}
	}
	if len(limits) > 0 {
		t.Errorf("there is no campaign for %v", limits)
	}
}
