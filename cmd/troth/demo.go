package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/testnet"
)

var operator = contract.Caller{Kind: contract.AdminCaller}

// demo tells a story on a testnet. Every figure and verdict in it is read from the nodes.
type demo struct {
	*cli
	net *testnet.Net
}

func (c *cli) demoCommand() *cobra.Command {
	return command("demo", "Watch five sites stop an abuser, ride out an outage and see through a liar", func(ctx context.Context, _ []string) error {
		settings, err := c.overrides()
		if err != nil {
			return err
		}
		brisk := []config.Value{{Key: "mesh.coalesce", Text: "500ms"}, {Key: "probes.interval", Text: "500ms"}, {Key: "log.level", Text: "error"}}
		c.sayWrapped("Five sites, called domains, each run a troth node and a small web service on this machine. There is no central server.")
		c.sayWrapped("Their researchers use each other's services. Each node rates that use against a budget, and the ratings add up to trust, from 0 (bad) to 1 (good).")
		net, err := testnet.Up(ctx, testnet.Options{
			Domains: []string{"alpha", "beta", "gamma", "delta", "omega"}, Settings: append(brisk, settings...), Log: c.log, Version: buildVersion(),
		})
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancel(ctx)
		closeStages := net.OpenStages(ctx, true)
		err = demo{c, net}.tell(ctx)
		stop()
		return errors.Join(err, closeStages(), net.Close())
	})
}

func (d demo) tell(ctx context.Context) error {
	d.await(ctx, func() bool {
		return !slices.ContainsFunc(d.net.Nodes, func(n *daemon.Daemon) bool { return n.Status().Entries["rating"] < 24 })
	})
	for _, scene := range []func(context.Context) error{d.abuse, d.outage, d.liar} {
		if err := scene(ctx); err != nil {
			return err
		}
	}
	d.say("")
	d.sayWrapped(`No operator had to do anything. To try it yourself, run "troth testnet up", and then "troth testnet play abuse node1".`)
	return nil
}

// await waits for a condition, but gives up after a while, because settings from --set may prevent it. The story then shows the actual state.
func (d demo) await(ctx context.Context, holds func() bool) {
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	tick := time.NewTicker(50 * time.Millisecond)
	defer tick.Stop()
	for !holds() && ctx.Err() == nil {
		<-tick.C
	}
}

// scene prints a title, and plays a scenario.
func (d demo) scene(ctx context.Context, title string, scenario testnet.Scenario, domain string) error {
	d.say("")
	d.say("%s", title)
	played, err := testnet.Cue(ctx, d.net.Node(domain).Dir, scenario)
	for _, sentence := range played.Story {
		d.sayWrapped("%s", sentence)
	}
	return err
}

func (d demo) abuse(ctx context.Context) error {
	if err := d.scene(ctx, "1. An abuser", testnet.Abuse, "alpha"); err != nil {
		return err
	}
	return d.ask(ctx, "Her colleague", "bob", "alpha", "beta")
}

func (d demo) outage(ctx context.Context) error {
	if err := d.scene(ctx, "2. An outage", testnet.Outage, "gamma"); err != nil {
		return err
	}
	var offers []contract.Offer
	d.await(ctx, func() bool {
		found, _ := d.net.Node("alpha").Services.Find(ctx, operator, contract.FindQuery{Kind: "web"})
		offers = found.Services
		return slices.ContainsFunc(offers, func(o contract.Offer) bool { return o.Status == contract.Down })
	})
	var statuses []string
	for _, o := range offers {
		statuses = append(statuses, fmt.Sprintf("%s (%s)", o.Domain, o.Status))
	}
	d.sayWrapped("The other sites' regular checks notice this. A search for web services now gives: %s.", strings.Join(statuses, ", "))
	if err := d.ask(ctx, "The researcher", "carol", "gamma", "beta"); err != nil {
		return err
	}
	_, err := testnet.Cue(ctx, d.net.Node("gamma").Dir, testnet.Heal)
	return err
}

func (d demo) liar(ctx context.Context) error {
	if err := d.scene(ctx, "3. A liar", testnet.Liar, "omega"); err != nil {
		return err
	}
	alpha, accused := d.net.Node("alpha"), testnet.Researchers()[0]
	d.await(ctx, func() bool {
		omega, _ := alpha.Trust.Explain(contract.DomainQuery{Domain: "omega"})
		u, _ := alpha.Users.Get(operator, contract.UserQuery{Name: accused})
		return omega.Doubted && slices.ContainsFunc(u.Guards, func(g contract.Guard) bool { return g.Guard == trust.Credit.String() }) // the accusation is set aside
	})
	d.sayWrapped("Each node compares the others' reports with its own experience. Each row is one site's report to alpha, and omega's does not fit:")
	d.say("")
	d.matrixTable(alpha.Trust.Matrix())
	d.say("")
	beta, err := alpha.Trust.Explain(contract.DomainQuery{Domain: "beta"})
	if err != nil {
		return err
	}
	d.sayWrapped("At alpha, %s", beta.Verdict)
	return d.ask(ctx, "The accused user", accused, "alpha", "delta")
}

// ask has a user ask a site for its web service, and tells the outcome.
func (d demo) ask(ctx context.Context, who, user, home, host string) error {
	g, err := d.net.Node(home).Grants.Request(ctx, operator, contract.GrantRequest{User: user, Service: testnet.WebService + "@" + host, Action: "read"})
	switch {
	case err != nil:
		return err
	case g.Allowed:
		d.sayWrapped("%s %s of %s asks %s, and gets in with a trust of %.2f.", who, user, home, host, *g.Trust)
	default:
		d.sayWrapped("%s %s of %s asks %s, and is refused: %s", who, user, home, host, fullStop(g.Reason))
	}
	return nil
}
