package main

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/intake"
	"github.com/troth-node/troth/testnet"
	"github.com/troth-node/troth/testnet/sim"
)

func (c *cli) testnetCommand() *cobra.Command {
	return group("testnet", "Run a test federation on this machine", c.testnetUpCommand(), c.testnetPlayCommand(), c.testnetComposeCommand(), c.testnetDownCommand(), c.testnetMemberCommand(), c.testnetCueCommand())
}

// testnetFlags are the flags of "testnet up".
type testnetFlags struct {
	input                        inputFlags
	nodes, top, port, firewalled int
	ratings, binary, policy      string
	docker, traffic              bool
}

func (c *cli) testnetUpCommand() *cobra.Command {
	var flags testnetFlags
	cmd := command("up", "Start a test federation on this machine", func(ctx context.Context, _ []string) error {
		settings, err := c.overrides()
		if err != nil {
			return err
		}
		history, err := c.testnetHistory(flags, settings)
		if err != nil {
			return err
		}
		if flags.docker {
			return c.upInContainers(ctx, flags, history)
		}
		policy, err := flags.policyText(settings)
		if err != nil {
			return err
		}
		c.note("Starting %s…", plural(len(history.Members), "node"))
		net, err := testnet.Up(ctx, testnet.Options{Dir: c.dirFlag, Domains: history.Members, Settings: settings, Log: c.log, Version: buildVersion(), Firewalled: flags.firewalled, Policy: policy})
		if err != nil {
			return err
		}
		return errors.Join(c.serveTestnet(ctx, net, history, flags.traffic), net.Close())
	})
	flags.input.add(cmd)
	flags.addCommon(cmd)
	cmd.Flags().BoolVar(&flags.docker, "docker", false, "run the nodes in containers, with their files in --dir or ./"+composeDir)
	cmd.Flags().StringVar(&flags.ratings, "ratings", "", "take the domains and their ratings from this `file`")
	cmd.Flags().IntVar(&flags.top, "top", 0, "with --ratings, run only the `N` domains that give the most ratings")
	cmd.MarkFlagsMutuallyExclusive("nodes", "ratings")
	return cmd
}

// policyText reads and checks the file of --policy. It returns "" if there is none.
func (flags testnetFlags) policyText(settings []config.Value) (string, error) {
	cfg, err := config.Build(settings)
	if err != nil || flags.policy == "" {
		return "", err
	}
	text, err := readText(flags.policy)
	if err != nil {
		return "", err
	}
	policy, err := config.ParsePolicy(flags.policy, text)
	if err != nil {
		return "", err
	}
	return text, config.InFile(flags.policy, policy.CheckWeights(cfg.Trust.Weights))
}

func (c *cli) testnetHistory(flags testnetFlags, settings []config.Value) (history sim.History, err error) {
	cfg, err := config.Build(settings)
	switch {
	case err != nil:
		return history, err
	case flags.nodes < 1 || flags.nodes > testnet.MaxNodes:
		return history, usage("--nodes must be from 1 to %d", testnet.MaxNodes)
	case flags.ratings == "" && flags.top != 0:
		return history, usage("--top needs --ratings")
	case flags.ratings == "":
		return sim.History{Members: testnet.Names(flags.nodes)}, nil
	}
	tally, err := c.read(flags.ratings, &flags.input, func(file *intake.File) (err error) {
		history, err = readHistory(file, cfg.Trust, flags.top)
		return err
	})
	if err = cmp.Or(c.rejections(flags.ratings, tally), err); err == nil && len(history.Members) > testnet.MaxNodes {
		err = usage("%d domains give ratings in this file: choose at most %d with --top", len(history.Members), testnet.MaxNodes)
	}
	return history, err
}

type testnetNode struct {
	Domain string `json:"domain"`
	Dir    string `json:"dir"`
	URL    string `json:"url"`
	// Container is set if the node runs in one.
	Container string `json:"container,omitempty"`
	// Link signs a browser in to the node's page, once.
	Link string `json:"link,omitempty"`
}

type testnetNodes struct {
	Nodes []testnetNode `json:"nodes"`
}

func (c *cli) serveTestnet(ctx context.Context, net *testnet.Net, history sim.History, traffic bool) error {
	if err := net.Rate(history.EndingAt(time.Now()).Ratings); err != nil {
		return err
	}
	if err := net.Converge(ctx); err != nil {
		return err
	}
	actors, ctx := errgroup.WithContext(ctx)
	ctx, stop := context.WithCancel(ctx)
	actors.Go(net.OpenStages(ctx, traffic))
	if err := c.reportTestnet(ctx, net); err != nil {
		stop()
		return errors.Join(err, actors.Wait())
	}
	defer stop()
	for _, d := range net.Nodes {
		if traffic {
			actors.Go(func() error { return testnet.Traffic(ctx, d, history.Members) })
		}
	}
	return actors.Wait()
}

func (c *cli) reportTestnet(ctx context.Context, net *testnet.Net) error {
	var list testnetNodes
	for _, d := range net.Nodes {
		node, err := client.InDir(d.Dir, "")
		if err != nil {
			return err
		}
		link, err := node.Link(ctx)
		if err != nil {
			return err
		}
		list.Nodes = append(list.Nodes, testnetNode{Domain: d.Config().Domain, Dir: string(d.Dir), URL: d.URL, Link: link.URL})
	}
	if err := report(c, list, func(list testnetNodes) {
		var rows [][]string
		for _, n := range list.Nodes {
			rows = append(rows, []string{n.Domain, "troth trust --dir " + shellWord(n.Dir), n.Link})
		}
		c.table("DOMAIN|COMMAND TO TRY|WEB PAGE", rows)
	}); err != nil {
		return err
	}
	c.note("The testnet is ready. Each link works once, and \"troth ui\" makes another. Ctrl-C stops it and removes its folders.")
	c.note("To rehearse something, run: troth testnet play outage|abuse|liar|partition|heal %s%s", net.Nodes[0].Config().Domain, when(c.dirFlag != "", " --dir "+shellWord(c.dirFlag)))
	return nil
}
