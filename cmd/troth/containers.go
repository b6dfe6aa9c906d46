package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/daemon"
	"github.com/troth-node/troth/testnet"
)

// composeDir is where "testnet up --docker" and "testnet down" keep their files without --dir.
const composeDir = "troth-testnet"

func (flags *testnetFlags) addCommon(cmd *cobra.Command) {
	f := cmd.Flags()
	f.IntVar(&flags.nodes, "nodes", 5, "run `N` nodes")
	f.IntVar(&flags.firewalled, "firewalled", 0, "put the last `N` nodes behind a firewall, so that the others relay for them")
	f.BoolVar(&flags.traffic, "traffic", false, "keep sample traffic flowing for a day, with bad actors")
	f.IntVar(&flags.port, "port", testnet.FirstPort, "publish the first container's API on this loopback `port`, and the others' on the next")
	f.StringVar(&flags.binary, "binary", "", "put this static Linux troth `file` in the image")
}

func (c *cli) writeCompose(ctx context.Context, dir string, flags testnetFlags) (testnet.Compose, error) {
	settings, err := c.overrides()
	if err == nil {
		_, err = config.Build(settings)
	}
	compose := testnet.Compose{Dir: dir, Nodes: flags.nodes, Port: flags.port, Traffic: flags.traffic, Settings: settings, Firewalled: flags.firewalled}
	if err != nil {
		return compose, err
	}
	return compose, compose.Write(ctx, flags.binary)
}

func (c *cli) reportCompose(compose testnet.Compose, first string) error {
	var list testnetNodes
	for i, name := range testnet.Names(compose.Nodes) {
		list.Nodes = append(list.Nodes, testnetNode{Domain: name, Dir: compose.Dir, URL: fmt.Sprint("http://127.0.0.1:", compose.Port+i)})
	}
	return report(c, list, func(testnetNodes) {
		c.say("A testnet of %s is in %s. From there:", plural(compose.Nodes, "node"), compose.Dir)
		if first != "" {
			c.say("  %s", first)
		}
		c.say("  docker-compose exec node1 troth trust")
		c.say("  docker-compose exec node1 troth ui")
		c.say("  troth testnet down --dir .")
	})
}

func (c *cli) testnetComposeCommand() *cobra.Command {
	var flags testnetFlags
	var out string
	cmd := command("compose", "Write a folder from which docker-compose runs a testnet", func(ctx context.Context, _ []string) error {
		compose, err := c.writeCompose(ctx, out, flags)
		if err != nil {
			return err
		}
		return c.reportCompose(compose, "docker-compose up -d --build")
	})
	flags.addCommon(cmd)
	cmd.Flags().StringVar(&out, "out", composeDir, "the `folder` to write")
	return cmd
}

func (c *cli) upInContainers(ctx context.Context, flags testnetFlags) error {
	compose, err := c.writeCompose(ctx, cmp.Or(c.dirFlag, composeDir), flags)
	if err == nil {
		err = compose.Up(ctx, c.log)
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
	cmd := command("member NAME", "Run one node of a testnet, inside its container", func(ctx context.Context, args []string) error {
		overrides, err := c.overrides()
		if err != nil {
			return err
		} else if flags.nodes < 1 || flags.nodes > testnet.MaxNodes {
			return usage("--nodes must be from 1 to %d", testnet.MaxNodes)
		}
		return testnet.Member{
			Name: args[0], Dir: c.dir(), Nodes: flags.nodes, Traffic: flags.traffic,
			Options: daemon.Options{Overrides: overrides, Log: c.log, Version: buildVersion()},
		}.Run(ctx)
	})
	flags.addCommon(cmd)
	cmd.Hidden = true
	return cmd
}
