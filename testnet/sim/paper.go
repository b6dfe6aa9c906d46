package sim

import (
	"fmt"

	"github.com/troth-node/troth/node/chart"
	"github.com/troth-node/troth/protocol/trust"
)

// This file holds the three experiments of the paper's §4.

func sample(c chart.Chart, title string, at ...int) Table {
	t := Table{Title: title, Decimals: 3}
	for _, line := range c.Lines {
		t.Columns = append(t.Columns, line.Name)
	}
	for _, x := range at {
		var values []float64
		for _, line := range c.Lines {
			values = append(values, line.Points[x-1].Y)
		}
		t.add(fmt.Sprint(x), values...)
	}
	return t
}

func plot(line *chart.Line, x int, y float64) {
	line.Points = append(line.Points, chart.Point{X: float64(x), Y: y})
}

func dealingsExperiment(*lab) Result {
	c := chart.Chart{Title: "Trust in a user who is rated 0.9 each time", X: "ratings", Y: "trust", Top: 1,
		Lines: []chart.Line{{Name: "guarded"}, {Name: "paper"}, {Name: "paper without damping"}}}
	a, b := newMember(guarded), newMember(paper)
	for n := 1; n <= 100; n++ {
		a.use(n, 0.9, 3)
		b.use(n, 0.9, 3)
		plot(&c.Lines[0], n, a.Trust)
		plot(&c.Lines[1], n, b.Trust)
		plot(&c.Lines[2], n, b.Trust/trust.Delta(n))
	}
	return Result{Tables: []Table{sample(c, "Trust by the number of ratings (the paper damps trust while there are few)", 1, 2, 5, 10, 30, 100)}, Charts: []chart.Chart{c}}
}

func weightsExperiment(*lab) Result {
	c := chart.Chart{Title: "Good uses of weight 1, and three attacks of weight 5 from use 31 on", X: "ratings", Y: "trust", Top: 1,
		Lines: []chart.Line{{Name: "guarded"}, {Name: "paper"}, {Name: "paper without weights"}}}
	users := []*person{newMember(guarded), newMember(paper), newMember(paper)}
	for n := 1; n <= 100; n++ {
		for i, u := range users {
			switch {
			case n <= 30 || n > 33:
				u.use(n, 1, 1)
			case i == 2:
				u.use(n, 0, 1)
			default:
				u.use(n, 0, 5)
			}
			plot(&c.Lines[i], n, u.Trust)
		}
	}
	return Result{Tables: []Table{sample(c, "Trust by the number of uses, of which 31 to 33 are attacks", 30, 31, 33, 40, 60, 100)}, Charts: []chart.Chart{c}}
}

func failuresExperiment(l *lab) Result {
	runs := []struct {
		name    string
		params  trust.Params
		minimum float64
	}{
		{"guarded, minimum 0.5", guarded, 0.5}, {"paper, minimum 0.2", paper, 0.2}, {"no trust", paper, blind},
		{"guarded, minimum 0.2", guarded, 0.2}, {"paper, minimum 0.5", paper, 0.5},
	}
	t := Table{Title: "Percent of uses that fail and of requests that are refused, after cycle 20", Columns: []string{"uses that fail", "in the worst ten cycles", "honest requests refused"}, Decimals: 1}
	c := chart.Chart{Title: "Uses that fail, in stretches of ten cycles", X: "cycle", Y: "percent"}
	l.total = len(runs) * l.Cycles
	for i, run := range runs {
		o := outcomeOf(newGrid(run.params, l.Domains, run.minimum, l.Seed).run(l.Cycles, func() bool {
			l.step()
			return l.ctx.Err() == nil
		}))
		t.add(run.name, 100*o.failed, 100*o.worst, 100*o.refused)
		if line := (chart.Line{Name: run.name}); i < 3 {
			for n, failed := range o.curve {
				plot(&line, 10*n+5, 100*failed)
			}
			c.Lines = append(c.Lines, line)
		}
	}
	return Result{Tables: []Table{t}, Charts: []chart.Chart{c}}
}
