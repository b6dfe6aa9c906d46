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
	cmd := command("replay FILE", "Show what troth would make of a file, without a node", func(_ context.Context, args []string) error {
		cfg, err := c.offlineConfig()
		if err != nil {
			return err
		}
		var history sim.History
		var tally contract.Ingested
		if err := c.read(args[0], &in, func(file *intake.File) (err error) {
			history, err = readHistory(file, cfg.Trust, top)
			tally = file.Tally
			return err
		}); err != nil {
			return errors.Join(err, c.rejections(args[0], tally))
		}
		return errors.Join(c.replayRatings(history, cfg.Trust, observers), c.rejections(args[0], tally))
	})
	in.add(cmd)
	cmd.Flags().StringSliceVar(&observers, "as", nil, "show the view of this `domain`; may be repeated (default every source)")
	cmd.Flags().IntVar(&top, "top", 0, "keep the ratings among the `N` busiest sources")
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
