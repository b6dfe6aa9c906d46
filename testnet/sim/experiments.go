package sim

import (
	"context"
	"fmt"
	"slices"

	"github.com/troth-node/troth/node/chart"
	"github.com/troth-node/troth/protocol/trust"
)

// Settings are what the experiments run with. The same settings give the same results.
type Settings struct {
	// Scenario sizes the federation. If it names no attack or claim, all are tried.
	Scenario
	Seed   uint64 `json:"seed"`
	Runs   int    `json:"runs"` // worlds for each figure
	Cycles int    `json:"cycles"`
	// History is what the experiment "ratings" reads.
	History History `json:"-"`
	// Progress is told how far the experiment under way is.
	Progress func(done, total int) `json:"-"`
}

// Result is the outcome of an experiment.
type Result struct {
	Name   string        `json:"name"`
	Tables []Table       `json:"tables"`
	Charts []chart.Chart `json:"charts,omitempty"`
}

// Table is figures by row and column.
type Table struct {
	Title   string   `json:"title"`
	Columns []string `json:"columns"`
	Rows    []Row    `json:"rows"`
	// Decimals is how many are worth printing.
	Decimals int `json:"-"`
}

// Row is one row of a table. A figure that does not apply is nil.
type Row struct {
	Name   string     `json:"name"`
	Values []*float64 `json:"values"`
}

func (t *Table) add(name string, values ...float64) {
	row := Row{Name: name}
	for _, v := range values {
		row.Values = append(row.Values, &v)
	}
	t.Rows = append(t.Rows, row)
}

// Experiment is one thing that the simulator can show.
type Experiment struct {
	Name, About string
	run         func(*lab) Result
}

// Experiments returns all experiments.
func Experiments() []Experiment {
	return []Experiment{
		{"dealings", "how a user's trust grows with the number of ratings (the paper's section 4.1)", dealingsExperiment},
		{"weights", "how trust falls and recovers after an attack, with and without weights (section 4.2)", weightsExperiment},
		{"failures", "how many uses fail over time, with and without trust (section 4.3)", failuresExperiment},
		{"collusion", "how six models of trust withstand seven attacks by lying domains", collusionExperiment},
		{"users", "how the guarded and paper profiles handle attacks by and on users", usersExperiment},
		{"guards", "what gets worse when each guard is turned off in turn", guardsExperiment},
		{"ratings", "how well each model predicts the ratings that are hidden from it in a real file", ratingsExperiment},
		{"turn", "how soon a domain that turns bad is noticed, and how its trust recovers", turnExperiment},
		{"campaigns", "how trust withstands lies that are told over time, such as by a crowd of new domains", campaignsExperiment},
		{"loop", "how many attacks succeed, and how many innocent users are refused, in small federations", loopExperiment},
	}
}

// lab holds the state of a running experiment. Once its context is cancelled, the remaining steps return at
// once.
type lab struct {
	Settings
	ctx         context.Context
	done, total int
	err         error
}

func (l *lab) step() {
	if l.done++; l.Progress != nil {
		l.Progress(l.done, l.total)
	}
}

// Validate refuses settings that cannot be run.
func (s Settings) Validate() error {
	for _, scenario := range s.scenarios() {
		if err := scenario.Validate(); err != nil {
			return err
		}
	}
	if s.Runs < 1 || s.Runs > 1000 || s.Cycles < 30 || s.Cycles > 10_000 {
		return fmt.Errorf("there must be 1 to 1000 runs and 30 to 10000 cycles")
	}
	return nil
}

// Run carries the experiment out.
func (e Experiment) Run(ctx context.Context, s Settings) (Result, error) {
	if err := s.Validate(); err != nil {
		return Result{}, err
	}
	l := &lab{Settings: s, ctx: ctx}
	result := e.run(l)
	if result.Name = e.Name; ctx.Err() != nil {
		return Result{}, ctx.Err()
	}
	return result, l.err
}

// scenarios returns the scenario with each attack and claim that is asked for.
func (s Settings) scenarios() (all []Scenario) {
	attacks, claims := Attacks(), []Claim{TrueCounts, OneDealing, Million}
	if s.Attack != "" {
		attacks = []Attack{s.Attack}
	}
	if s.Claim != "" {
		claims = []Claim{s.Claim}
	}
	for _, s.Claim = range claims {
		for _, s.Attack = range attacks {
			if s.Attack != NoLiars || s.Claim == claims[0] {
				all = append(all, s.Scenario)
			}
		}
	}
	return all
}

var paper, guarded = trust.Defaults(trust.Paper), trust.Defaults(trust.Guarded)

func without(g trust.Guard) trust.Params {
	p := guarded
	p.Without = g
	return p
}

func allModels() []model {
	return append([]model{profile("guarded", guarded), profile("paper", paper)}, baselines()...)
}

// ablations returns the guarded profile, followed by that profile without each of the given guards.
func ablations(guards ...trust.Guard) []model {
	models := []model{profile("guarded", guarded)}
	for _, g := range guards {
		models = append(models, profile("no "+g.String(), without(g)))
	}
	return models
}

func namesOf(models []model) (names []string) {
	for _, m := range models {
		names = append(names, m.name)
	}
	return names
}

// verdicts returns, for each model, its verdicts in all the runs of a scenario.
func (l *lab) verdicts(s Scenario, runs int, models []model) [][]verdict {
	defer l.step()
	byRun := inParallel(runs, func(run int) (byModel [][]verdict) {
		if l.ctx.Err() != nil {
			return make([][]verdict, len(models))
		}
		w := newWorld(s, l.Seed+uint64(run))
		for _, m := range models {
			byModel = append(byModel, w.judge(m))
		}
		return byModel
	})
	all := make([][]verdict, len(models))
	for _, byModel := range byRun {
		for i := range models {
			all[i] = slices.Concat(all[i], byModel[i])
		}
	}
	return all
}
