package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/intake"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/testnet"
	"github.com/troth-node/troth/testnet/sim"
)

// offlineConfig returns the settings of a command that needs no node: those of
// a folder named with --dir if it has any, and otherwise the defaults.
func (c *cli) offlineConfig() (config.Config, error) {
	values, err := c.overrides()
	if err != nil {
		return config.Config{}, err
	}
	if c.dirFlag != "" && c.dir().Has(config.ConfigFile) {
		return c.dir().Load(values)
	}
	return config.Build(values)
}

func (c *cli) replayCommand() *cobra.Command {
	var in inputFlags
	var observers []string
	var top int
	var policyPath, role, service string
	cmd := command("replay FILE", "Try troth on a job log, an access log or ratings, without a node", func(_ context.Context, args []string) error {
		cfg, err := c.offlineConfig()
		if err != nil {
			return err
		}
		if format, isLog := in.logFormat(); isLog {
			policy, err := replayPolicy(policyPath, role, cfg.Trust.Weights)
			if err != nil {
				return err
			}
			return c.replayLog(args[0], format, cfg, policy, service, role)
		}
		var show func() error
		tally, err := c.read(args[0], &in, func(file *intake.File) error {
			if file.Format() == intake.RatingsFormat {
				history, err := readHistory(file, cfg.Trust, top)
				show = func() error { return c.replayRatings(history, cfg.Trust, observers) }
				return err
			} else if len(observers) > 0 || top != 0 {
				return usage("--as and --top are for ratings, and this file holds jobs")
			}
			policy, err := replayPolicy(policyPath, role, cfg.Trust.Weights)
			if err != nil {
				return err
			}
			jobs, err := allJobs(file)
			result := sim.ReplayJobs(cfg.Trust, policy, role, jobs)
			file.Tally.Accepted, file.Tally.Duplicate = result.Jobs, len(jobs)-result.Jobs
			explained := jobReplay{result, cfg.Trust, policy, policyPath, role, unjudgedPartitions(policy, jobs)}
			show = func() error { return report(c, result, func(sim.JobReplay) { c.showJobReplay(explained) }) }
			return err
		})
		if err == nil {
			err = show()
		}
		if err == nil || tally.Skipped > 0 {
			for _, line := range tallyLines(tally) {
				c.note("%s", line)
			}
		}
		return errors.Join(err, c.rejections(args[0], tally))
	})
	in.add(cmd)
	f := cmd.Flags()
	f.StringSliceVar(&observers, "as", nil, "for ratings: show the trust as this `domain` sees it; may be repeated (default every domain that gives ratings)")
	f.IntVar(&top, "top", 0, "for ratings: keep only the ratings among the `N` domains that give the most")
	f.StringVar(&policyPath, "policy", "", "for jobs or an access log: use the policy in this `file` (default the starter policy that \"troth init\" writes)")
	f.StringVar(&role, "enroll", "member", "for jobs or an access log: the `role` in which users start")
	f.StringVar(&service, "service", "", "for an access log: the `name` of the service (default the only service with a budget)")
	return cmd
}

func readHistory(file *intake.File, p trust.Params, top int) (sim.History, error) {
	if top < 0 {
		return sim.History{}, usage("--top must be above 0")
	}
	ratings, err := allRatings(file, p.Weights)
	if err == nil && len(ratings) == 0 {
		err = errors.New("the file holds no usable rating")
	}
	return sim.NewHistory(ratings, top), err
}

func (c *cli) replayRatings(history sim.History, p trust.Params, observers []string) (err error) {
	for i := range observers {
		if observers[i], err = wire.ParseDomain(observers[i]); err != nil {
			return usage("--as: %v", err)
		}
		if !history.IsMember(observers[i]) {
			return fmt.Errorf("--as %s: that domain gives no ratings in this file, so name one from the column \"source\"", observers[i])
		}
	}
	if len(observers) == 0 {
		if observers = history.Members; len(observers) > testnet.MaxNodes {
			return usage("%d domains give ratings in this file, which is too many to show: choose some with --as DOMAIN or --top N", len(observers))
		}
	}
	panels, err := history.Replay(p, observers)
	c.offline = true
	var all contract.View // every row that is printed, so that one legend covers all the tables
	for i, panel := range panels {
		if i > 0 && !c.json {
			c.say("")
		}
		view := contract.ViewOf(panel.View())
		all.Profile, all.Domains = view.Profile, append(all.Domains, view.Domains...)
		if err := report(c, view, c.viewTable); err != nil {
			return err
		}
	}
	if !c.json {
		c.showLegend(all)
	}
	return err
}
