package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/daemon"
	"github.com/troth-node/troth/testnet"
	"github.com/troth-node/troth/testnet/sim"
)

// composeDir is where "testnet up --docker" and "testnet down" keep their files without --dir.
const composeDir = "troth-testnet"

func (flags *testnetFlags) addCommon(cmd *cobra.Command) {
	f := cmd.Flags()
	f.IntVar(&flags.nodes, "nodes", 5, "run `N` nodes")
	f.IntVar(&flags.firewalled, "firewalled", 0, "put the last `N` nodes behind a firewall, so that the others relay for them")
	f.BoolVar(&flags.traffic, "traffic", false, "generate sample traffic for a day, including some misbehaviour")
	f.IntVar(&flags.port, "port", testnet.FirstPort, "for containers: publish the first node's API on this loopback `port`, and the others on the following ports")
	f.StringVar(&flags.policy, "policy", "", "give every node the policy in this `file`")
	f.StringVar(&flags.binary, "binary", "", "for containers: put this `file`, a static Linux build of troth, in the image")
}

// writeCompose names the domains after their containers, unless some are given.
func (c *cli) writeCompose(ctx context.Context, dir string, flags testnetFlags, domains []string) (compose testnet.Compose, err error) {
	compose = testnet.Compose{Dir: dir, Nodes: cmp.Or(len(domains), flags.nodes), Domains: domains, Port: flags.port, Traffic: flags.traffic, Firewalled: flags.firewalled}
	if compose.Settings, err = c.overrides(); err != nil {
		return compose, err
	}
	if compose.Policy, err = flags.policyText(compose.Settings); err != nil {
		return compose, err
	}
	return compose, compose.Write(ctx, flags.binary)
}

func (c *cli) reportCompose(compose testnet.Compose, first string) error {
	var list testnetNodes
	for i, name := range testnet.Names(compose.Nodes) {
		domain := name
		if compose.Domains != nil {
			domain = compose.Domains[i]
		}
		list.Nodes = append(list.Nodes, testnetNode{Domain: domain, Container: name, Dir: compose.Dir, URL: fmt.Sprint("http://127.0.0.1:", compose.Port+i)})
	}
	return report(c, list, func(testnetNodes) {
		c.say("A testnet of %s is in %s. In that folder, you can run:", plural(compose.Nodes, "node"), compose.Dir)
		if first != "" {
			c.say("  %s", first)
		}
		c.say("  docker-compose exec node1 troth trust")
		c.say("  docker-compose exec node1 troth ui")
		c.say("  troth testnet play abuse node1 --dir .")
		c.say("  troth testnet down --dir .")
		for _, n := range list.Nodes {
			if n.Domain != n.Container {
				c.say("The container %s runs the domain %s.", n.Container, n.Domain)
			}
		}
	})
}

func (c *cli) testnetComposeCommand() *cobra.Command {
	var flags testnetFlags
	var out string
	cmd := command("compose", "Write a folder from which docker-compose runs a testnet", func(ctx context.Context, _ []string) error {
		compose, err := c.writeCompose(ctx, out, flags, nil)
		if err != nil {
			return err
		}
		return c.reportCompose(compose, "docker-compose up -d --build")
	})
	flags.addCommon(cmd)
	cmd.Flags().StringVar(&out, "out", composeDir, "the `folder` to write")
	return cmd
}

func (c *cli) upInContainers(ctx context.Context, flags testnetFlags, history sim.History) error {
	if flags.ratings == "" {
		history.Members = nil
	}
	compose, err := c.writeCompose(ctx, cmp.Or(c.dirFlag, composeDir), flags, history.Members)
	if err == nil {
		err = compose.Up(ctx, c.log)
	}
	if err == nil {
		err = compose.Rate(ctx, history.EndingAt(time.Now()).Ratings)
	}
	if err != nil {
		return err
	}
	return c.reportCompose(compose, "")
}

func (c *cli) testnetDownCommand() *cobra.Command {
	return command("down", "Remove a testnet's containers, volumes and images", func(ctx context.Context, _ []string) error {
		return testnet.Compose{Dir: cmp.Or(c.dirFlag, composeDir)}.Down(ctx, c.log)
	})
}

func (c *cli) testnetMemberCommand() *cobra.Command {
	var flags testnetFlags
	var domains []string
	cmd := command("member NAME", "Run one node of a testnet, inside its container", func(ctx context.Context, args []string) error {
		overrides, err := c.overrides()
		if err != nil {
			return err
		} else if flags.nodes < 1 || flags.nodes > testnet.MaxNodes {
			return usage("--nodes must be from 1 to %d", testnet.MaxNodes)
		}
		return testnet.Member{
			Name: args[0], Dir: c.dir(), Nodes: flags.nodes, Traffic: flags.traffic, Domains: domains,
			Options: daemon.Options{Overrides: overrides, Log: c.log, Version: buildVersion()},
		}.Run(ctx)
	})
	flags.addCommon(cmd)
	cmd.Flags().StringSliceVar(&domains, "domains", nil, "the `names` of the domains, in the order of their containers")
	cmd.Hidden = true
	return cmd
}
