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
	return command("demo", "Watch a small federation find out a bad domain, a liar, and a user and a domain that turn bad", func(ctx context.Context, _ []string) error {
		settings, err := c.overrides()
		if err != nil {
			return err
		}
		c.say("Six domains each start a node on loopback, and federate with no central server.")
		c.say("alpha, beta, gamma and delta are honest. rogue serves badly. liar rates everyone upside down.")
		net, err := testnet.Up(ctx, testnet.Options{
			Domains: []string{"alpha", "beta", "gamma", "delta", "rogue", "liar"}, Settings: settings, Log: c.log, Version: buildVersion(),
		})
		if err != nil {
			return err
		}
		for _, scene := range []func(context.Context, *testnet.Net) error{c.demoReputation, c.demoGuest, c.demoTurn} {
			if err := scene(ctx, net); err != nil {
				return errors.Join(err, net.Close())
			}
		}
		return net.Close()
	})
}

// demoRatings has every domain deal with every other, except alpha with delta and rogue. Those two rate no one.
func demoRatings(net *testnet.Net) []contract.Rating {
	quality := map[string]float64{"alpha": 0.95, "beta": 0.95, "gamma": 0.9, "delta": 0.95, "liar": 0.85, "rogue": 0.1}
	strangers := map[string]bool{"delta": true, "rogue": true}
	var ratings []contract.Rating
	for _, d := range net.Nodes {
		source := d.Config().Domain
		for target, score := range quality {
			if source == target || strangers[source] || source == "alpha" && strangers[target] {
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
	c.say("They rate their dealings and gossip signed vectors. alpha has never dealt with delta or rogue.")
	c.typed("troth trust")
	c.showView(alpha.Trust.View())
	rogue, err := alpha.Trust.Explain(contract.DomainQuery{Domain: "rogue"})
	if err != nil {
		return err
	}
	c.typed("troth trust rogue")
	c.showExplanation(rogue)
	c.say("liar praises rogue, but its vector is unlike alpha's own, so its word counts for less.")
	return nil
}

// demoTurn has delta's partners rate it badly a few times, which barely moves their means.
func (c *cli) demoTurn(ctx context.Context, net *testnet.Net) error {
	const bad = 4
	var ratings []contract.Rating
	for i := range 2 * bad {
		ratings = append(ratings, contract.Rating{Time: time.Now(), Source: []string{"beta", "gamma"}[i%2], Target: "delta", Score: 0.1, Repeat: i})
	}
	if err := net.Rate(ratings); err != nil {
		return err
	}
	if err := net.Converge(ctx); err != nil {
		return err
	}
	delta, err := net.Node("alpha").Trust.Explain(contract.DomainQuery{Domain: "delta"})
	if err != nil {
		return err
	}
	c.say("")
	c.say("Then delta is broken into, and serves badly %d times after 40 good ones. Its reputation is still %s.", bad, optional(delta.Reputation))
	if delta.Turn == nil {
		c.say("With these settings alpha does not notice, and trusts it at %s.", figure(delta.Trust))
	} else {
		c.showTurn(delta.Domain, *delta.Turn)
	}
	c.say(`No operator lifted a finger. Try it yourself: "troth testnet up".`)
	return nil
}

func (c *cli) typed(command string) {
	c.say("")
	c.say("alpha$ %s", command)
}
