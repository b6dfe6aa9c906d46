package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/troth-node/troth/node/chart"
	"github.com/troth-node/troth/protocol/trust"
)

func (s Scenario) label() string {
	if s.Claim == TrueCounts || s.Attack == NoLiars {
		return string(s.Attack)
	}
	return fmt.Sprintf("%s, claiming %s", s.Attack, map[Claim]string{OneDealing: "1 rating", Million: "a million ratings"}[s.Claim])
}

func collusionExperiment(l *lab) Result {
	models, scenarios, shares := allModels(), l.scenarios(), []float64{0.1, 0.2, 0.3, 0.4, 0.5}
	size := fmt.Sprintf("%d domains, %d partners each, %g%% liars", l.Domains, l.Partners, 100*l.Liars)
	wrong := Table{Title: "Percent of strangers misjudged (a stranger is a domain that the judge has never rated): " + size, Columns: namesOf(models), Decimals: 1}
	ranked := Table{Title: "Chance that a good stranger is ranked above a bad one (AUC): " + size, Columns: namesOf(models), Decimals: 3}
	swept := slices.DeleteFunc(slices.Clone(scenarios), func(s Scenario) bool { return s.Claim != scenarios[0].Claim || s.Attack == NoLiars })
	l.total = len(scenarios) + len(shares)*len(swept)
	for _, s := range scenarios {
		errs, aucs := Row{Name: s.label()}, Row{Name: s.label()}
		for i, verdicts := range l.verdicts(s, l.Runs, models) {
			if errs.Values, aucs.Values = append(errs.Values, nil), append(aucs.Values, new(auc(verdicts))); !models[i].ranks {
				errs.Values[i] = new(100 * misjudged(verdicts))
			}
		}
		wrong.Rows, ranked.Rows = append(wrong.Rows, errs), append(ranked.Rows, aucs)
	}
	return Result{Tables: []Table{wrong, ranked}, Charts: []chart.Chart{l.sweep(swept, shares)}}
}

// sweep charts the mean error over the scenarios against the share of liars, from one run each.
func (l *lab) sweep(scenarios []Scenario, shares []float64) chart.Chart {
	models := slices.DeleteFunc(allModels(), func(m model) bool { return m.ranks })
	c := chart.Chart{Title: "Strangers misjudged, on average over the attacks", X: "percent of domains that lie", Y: "percent", Lines: make([]chart.Line, len(models))}
	for _, share := range shares {
		sums := make([]float64, len(models))
		for _, s := range scenarios {
			s.Liars = share
			for i, verdicts := range l.verdicts(s, 1, models) {
				sums[i] += 100 * misjudged(verdicts) / float64(len(scenarios))
			}
		}
		for i, m := range models {
			c.Lines[i].Name = m.name
			plot(&c.Lines[i], int(100*share+0.5), sums[i])
		}
	}
	return c
}

var recommenderGuards = []trust.Guard{trust.Contradiction, trust.Counts, trust.Bloc, trust.Doubt, trust.Crowd, trust.Rush}

// recommenderAblation measures each guard on recommenders by turning it off. It uses hard scenarios,
// because easy ones leave no errors to compare.
func (l *lab) recommenderAblation() Table {
	models := ablations(recommenderGuards...)
	t := Table{Title: "Percent of strangers misjudged, with each guard against false reports turned off in turn", Columns: namesOf(models), Decimals: 1}
	scenarios := []Scenario{
		{Smear, TrueCounts, 200, 40, 5, 0.3, 5}, {Mirror, TrueCounts, 200, 40, 5, 0.45, 5},
		{Spies, OneDealing, 20, 8, 5, 0.3, 5}, {Inverters, TrueCounts, 200, 6, 5, 0.3, 5},
	}
	l.total += len(scenarios)
	for _, s := range scenarios {
		var errs []float64
		for _, verdicts := range l.verdicts(s, l.Runs*200/s.Domains, models) {
			errs = append(errs, 100*misjudged(verdicts))
		}
		t.add(fmt.Sprintf("%s; %d domains, %d partners, %g%% liars", s.label(), s.Domains, s.Partners, 100*s.Liars), errs...)
	}
	return t
}

// loneTarget returns the percent of its own partners who misjudge the one target of a
// smear or a boost among 20 domains, when the liars excuse themselves by claiming one dealing.
func loneTarget(p trust.Params, seed uint64) float64 {
	var verdicts []verdict
	for run := range uint64(400) {
		w := newWorld(Scenario{[]Attack{Smear, Boost}[run%2], OneDealing, 20, 8, 5, 0.3, 1}, seed+run)
		target := w.parties[slices.IndexFunc(w.parties, func(p *party) bool { return p.smeared || p.boosted })]
		for _, observer := range w.parties {
			if _, met := observer.said[target.name]; met && !observer.liar {
				verdicts = append(verdicts, verdict{trustIn(w.heard.Panel(p, observer.name, nil).View())(target.name), target.good()})
			}
		}
	}
	return 100 * misjudged(verdicts)
}

func ratingsExperiment(l *lab) Result {
	if len(l.History.Ratings) == 0 {
		l.err = errors.New("the experiment \"ratings\" needs --ratings FILE")
		return Result{}
	}
	models := append(allModels(), ablations(recommenderGuards...)[1:]...)
	t := Table{Title: "Chance that a rater's trust ranks a hidden positive rating above a negative one (AUC)", Columns: []string{"a random tenth hidden", "the last tenth hidden"}, Decimals: 3}
	l.total = len(models) * (l.Runs + 1)
	replayed := Table{Title: fmt.Sprintf("The same when the history is replayed in order, for the %d raters with the most hidden ratings", replayedRaters), Columns: []string{"trust", "as a host"}, Decimals: 3}
	random, latest := make([]float64, len(models)), make([]float64, len(models))
	for run := range l.Runs + 1 {
		split, err := l.History.holdOut(l.Seed+uint64(run), run == l.Runs)
		for i, m := range models {
			if l.err = cmp.Or(err, l.ctx.Err()); l.err != nil {
				return Result{}
			} else if run == l.Runs {
				latest[i] = split.auc(m)
			} else {
				random[i] += split.auc(m) / float64(l.Runs)
			}
			l.step()
		}
		if run == 0 || run == l.Runs {
			ofTrust, ofHost, err := split.replayedAUC(guarded)
			if l.err = err; err != nil {
				return Result{}
			}
			replayed.add(t.Columns[min(run, 1)], ofTrust, ofHost)
		}
	}
	for i, m := range models {
		t.add(m.name, random[i], latest[i])
	}
	return Result{Tables: []Table{t, replayed}}
}
