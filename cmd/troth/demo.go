package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet"
)

func (c *cli) demoCommand() *cobra.Command {
	return command("demo", "Watch a small federation find out a bad domain, a liar and a user who turns bad", func(ctx context.Context, _ []string) error {
		settings, err := c.overrides()
		if err != nil {
			return err
		}
		c.say("Five domains each start a node on loopback, and federate with no central server.")
		c.say("alpha, beta and gamma are honest. rogue serves badly. liar rates everyone upside down.")
		net, err := testnet.Up(ctx, testnet.Options{
			Domains: []string{"alpha", "beta", "gamma", "rogue", "liar"}, Settings: settings, Log: c.log, Version: buildVersion(),
		})
		if err != nil {
			return err
		}
		if err = c.demoReputation(ctx, net); err == nil {
			err = c.demoGuest(ctx, net)
		}
		return errors.Join(err, net.Close())
	})
}

// demoRatings has every domain deal with every other, except alpha with rogue.
func demoRatings(net *testnet.Net) []contract.Rating {
	quality := map[string]float64{"alpha": 0.95, "beta": 0.95, "gamma": 0.9, "liar": 0.85, "rogue": 0.1}
	var ratings []contract.Rating
	for _, d := range net.Nodes {
		source := d.Config().Domain
		for target, score := range quality {
			if source == target || source == "rogue" || source == "alpha" && target == "rogue" {
				continue
			}
			if source == "liar" {
				score = 1 - score
			}
			for i := range 40 {
				ratings = append(ratings, contract.Rating{Time: time.Now(), Source: source, Target: target, Score: score, Repeat: i})
			}
		}
	}
	return ratings
}

func (c *cli) demoReputation(ctx context.Context, net *testnet.Net) error {
	if err := net.Rate(demoRatings(net)); err != nil {
		return err
	}
	if err := net.Converge(ctx); err != nil {
		return err
	}
	alpha := net.Node("alpha")
	c.say("They rate their dealings and gossip signed vectors. alpha has never dealt with rogue.")
	c.typed("troth trust")
	c.showView(alpha.Trust.View())
	rogue, err := alpha.Trust.Explain(contract.DomainQuery{Domain: "rogue"})
	if err != nil {
		return err
	}
	c.typed("troth trust rogue")
	c.showExplanation(rogue)
	c.say("")
	c.say("liar praises rogue, but its vector is unlike alpha's own, so its word counts for less.")
	c.say("alpha trusts rogue at %s without ever having been harmed by it.", figure(rogue.Trust))
	return nil
}

func (c *cli) typed(command string) {
	c.say("")
	c.say("alpha$ %s", command)
}
