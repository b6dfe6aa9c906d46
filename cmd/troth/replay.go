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
	cmd := command("replay FILE", "Show what troth would make of ratings, jobs or an access log, without a node", func(_ context.Context, args []string) error {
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
			show = func() error { return report(c, result, c.showJobReplay) }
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
	f.StringSliceVar(&observers, "as", nil, "of ratings, show the view of this `domain`; may be repeated (default every source)")
	f.IntVar(&top, "top", 0, "of ratings, keep those among the `N` busiest sources")
	f.StringVar(&policyPath, "policy", "", "of jobs or an access log, use the policy in this `file` (default the starter policy)")
	f.StringVar(&role, "enroll", "member", "of jobs or an access log, the `role` in which users start")
	f.StringVar(&service, "service", "", "of an access log, the `name` of the service (default the only one with a budget)")
	return cmd
}

func readHistory(file *intake.File, p trust.Params, top int) (sim.History, error) {
	if top < 0 {
		return sim.History{}, usage("--top must be above 0")
	}
	ratings, err := allRatings(file, p.Weights)
	if err == nil && len(ratings) == 0 {
		err = errors.New("it holds no rating that can be used")
	}
	return sim.NewHistory(ratings, top), err
}

func (c *cli) replayRatings(history sim.History, p trust.Params, observers []string) (err error) {
	for i := range observers {
		if observers[i], err = wire.ParseDomain(observers[i]); err != nil {
			return usage("--as: %v", err)
		}
		if !history.IsMember(observers[i]) {
			return fmt.Errorf("--as %s: it is not among the sources of these ratings", observers[i])
		}
	}
	if len(observers) == 0 {
		if observers = history.Members; len(observers) > testnet.MaxNodes {
			return usage("the file has %d sources: pick some with --as DOMAIN or --top N", len(observers))
		}
	}
	panels, err := history.Replay(p, observers)
	for i, panel := range panels {
		if i > 0 && !c.json {
			c.say("")
		}
		if err := report(c, contract.ViewOf(panel.View()), c.showView); err != nil {
			return err
		}
	}
	return err
}
