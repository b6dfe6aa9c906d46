package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/intake"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/testnet/sim"
)

type simulation struct {
	Settings    sim.Settings `json:"settings"`
	Experiments []sim.Result `json:"experiments"`
}

func (c *cli) simCommand() *cobra.Command {
	var s sim.Settings
	var in inputFlags
	var ratings, out string
	var cmd *cobra.Command
	cmd = command("sim [EXPERIMENT]", "Simulate large federations, to see how the trust model copes with attacks", func(ctx context.Context, args []string) error {
		if len(c.sets) > 0 {
			return usage("sim compares the two profiles with their defaults, and takes no --set")
		}
		if !cmd.Flags().Changed("partners") {
			s.Partners = min(40, max(1, s.Domains*2/5))
		}
		experiments := slices.DeleteFunc(sim.Experiments(), func(e sim.Experiment) bool {
			return len(args) > 0 && e.Name != args[0] || len(args) == 0 && e.Name == "ratings" && ratings == ""
		})
		if len(experiments) == 0 {
			return usage("unknown experiment %q: the help lists the experiments", args[0])
		} else if err := s.Validate(); err != nil {
			return exit{exitUsage, err}
		}
		if ratings != "" {
			if _, err := c.read(ratings, &in, func(file *intake.File) (err error) {
				s.History, err = readHistory(file, trust.Defaults(trust.Paper), 0)
				return errors.Join(err, c.rejections(ratings, file.Tally))
			}); err != nil {
				return err
			}
		}
		return c.simulate(ctx, experiments, s, out)
	})
	for _, e := range sim.Experiments() {
		cmd.Long += fmt.Sprintf("\n  %-10s %s", e.Name, e.About)
		cmd.ValidArgs = append(cmd.ValidArgs, e.Name)
	}
	in.add(cmd)
	f := cmd.Flags()
	f.Uint64Var(&s.Seed, "seed", 1, "the random `seed` of the first run")
	f.IntVar(&s.Runs, "runs", 3, "simulate `N` federations for each figure")
	f.IntVar(&s.Cycles, "cycles", 500, "run `N` cycles in the experiment on failures")
	f.IntVar(&s.Domains, "domains", 200, "put `N` domains in each federation")
	f.IntVar(&s.Partners, "partners", 40, "let each domain rate `N` others; unless you set this, it is limited to 40% of the domains")
	f.IntVar(&s.Dealings, "dealings", 5, "give each partner `N` ratings on average")
	f.IntVar(&s.Targets, "targets", 5, "aim a smear or a boost at `N` domains")
	f.Float64Var(&s.Liars, "liars", 0.3, "the `share` of domains that lie")
	f.StringVar((*string)(&s.Attack), "attack", "", fmt.Sprintf("run only this `attack`, one of %s", sim.Attacks()))
	f.StringVar((*string)(&s.Claim), "counts", "", "run only this `claim` by the liars about their number of ratings: true, one or million")
	f.StringVar(&ratings, "ratings", "", "the ratings `file` for the experiment \"ratings\"")
	f.StringVar(&out, "out", "", "write results.json and the SVG charts to this `folder`")
	return cmd
}

func (c *cli) simulate(ctx context.Context, experiments []sim.Experiment, s sim.Settings, out string) error {
	all := simulation{Settings: s}
	for _, e := range experiments {
		bar := c.progress(100, e.Name)
		s.Progress = func(done, total int) { _ = bar.Set(99 * done / total) }
		result, err := e.Run(ctx, s)
		if bar.Clear(); err != nil {
			return err
		}
		if all.Experiments = append(all.Experiments, result); !c.json {
			c.showResult(e, result)
		}
	}
	if out != "" {
		if err := writeSimulation(out, all); err != nil {
			return err
		}
		c.note("The JSON and the charts are in %s.", out)
	}
	return report(c, all, func(simulation) {})
}

func (c *cli) showResult(e sim.Experiment, result sim.Result) {
	c.say("== %s: %s", e.Name, e.About)
	for _, t := range result.Tables {
		var rows [][]string
		for _, row := range t.Rows {
			cells := []string{row.Name}
			for _, v := range row.Values {
				if cells = append(cells, "-"); v != nil {
					cells[len(cells)-1] = strconv.FormatFloat(*v, 'f', t.Decimals, 64)
				}
			}
			rows = append(rows, cells)
		}
		c.say("%s", t.Title)
		c.table("|>"+strings.Join(t.Columns, "|>"), rows)
		c.say("")
	}
}

func writeSimulation(dir string, all simulation) error {
	data, err := json.MarshalIndent(all, "", " ")
	if err := errors.Join(err, os.MkdirAll(dir, 0o755)); err != nil {
		return err
	}
	for _, result := range all.Experiments {
		for _, chart := range result.Charts {
			svg, err := chart.File()
			if err := errors.Join(err, os.WriteFile(filepath.Join(dir, result.Name+".svg"), []byte(svg), 0o644)); err != nil {
				return err
			}
		}
	}
	return os.WriteFile(filepath.Join(dir, "results.json"), data, 0o644)
}
