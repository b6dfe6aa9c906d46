package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
)

// cli holds the flags that every command takes, and where output goes.
type cli struct {
	out, log io.Writer
	// width is that of paragraphs, or 0 to leave each on one line.
	width int

	dirFlag   string
	json, csv bool
	nodeURL   string
	tokenFile string
	caFile    string
	sets      []string
	// personal is set by the commands that are meant for a user, which prefer a login to the default folder.
	personal bool
}

func (c *cli) addFlags(root *cobra.Command) {
	c.width = widthOf(c.out)
	f := root.PersistentFlags()
	f.StringVar(&c.dirFlag, "dir", "", "the node's `folder` (default $TROTH_DIR, or ~/.troth)")
	f.BoolVar(&c.json, "json", false, "print JSON")
	f.StringVar(&c.nodeURL, "node", "", "reach the node at this `URL` instead of the one in --dir (default $TROTH_NODE)")
	f.StringVar(&c.tokenFile, "token-file", "", "read the API token from this `file` instead of admin.token")
	f.StringVar(&c.caFile, "ca-file", "", "with --node, trust the CAs in this PEM `file` or hashed folder (default $TROTH_CA_FILE)")
	f.StringArrayVar(&c.sets, "set", nil, "override a setting of config.yaml, as `KEY=VALUE`")
	_ = root.MarkPersistentFlagDirname("dir")
	_ = root.RegisterFlagCompletionFunc("set", func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
		return strings.Fields(strings.Join(config.Keys(), "= ") + "="), cobra.ShellCompDirectiveNoSpace | cobra.ShellCompDirectiveNoFileComp
	})
}

func (c *cli) dir() config.Dir {
	home, _ := os.UserHomeDir()
	return config.Dir(cmp.Or(c.dirFlag, os.Getenv("TROTH_DIR"), filepath.Join(home, ".troth")))
}

// overrides returns the settings of the environment and then those of --set.
func (c *cli) overrides() ([]config.Value, error) {
	flags, err := config.FromFlags(c.sets)
	if err != nil {
		return nil, exit{exitUsage, err}
	}
	return append(config.FromEnvironment(os.Environ()), flags...), nil
}

// command returns a command. Its arguments are the words of use after the
// first, of which those in brackets may be left out. The last may be repeated if "..." follows it.
func command(use, short string, run func(ctx context.Context, args []string) error) *cobra.Command {
	words := strings.Fields(use)[1:]
	required := len(words) - strings.Count(use, "[")
	return &cobra.Command{
		Use: use, Short: short,
		Args: func(_ *cobra.Command, args []string) error {
			switch {
			case len(args) < required:
				return usage("%s is missing", strings.Trim(words[len(args)], "[]."))
			case len(args) > len(words) && !strings.Contains(use, "..."):
				return usage("unexpected argument %q", args[len(words)])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error { return asExit(run(cmd.Context(), args)) },
	}
}

// asExit gives an error the status of a failure, unless it has one.
func asExit(err error) error {
	if _, ok := errors.AsType[exit](err); ok || err == nil {
		return err
	}
	return exit{exitFailed, err}
}

// group returns a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name + " COMMAND", Short: short, RunE: func(cmd *cobra.Command, args []string) error {
		var names []string
		for _, sub := range cmd.Commands() {
			names = append(names, sub.Name())
		}
		if len(args) > 0 {
			return usage("unknown command %q: use one of %s", args[0], strings.Join(names, ", "))
		}
		return usage("name one of %s", strings.Join(names, ", "))
	}}
	cmd.AddCommand(commands...)
	return cmd
}

// call is what a command asks of the running node.
type call[Reply any] func(ctx context.Context, node *client.Client, args []string) (Reply, error)

// asking returns a command that asks the running node and prints the reply, with show or as JSON.
func asking[Reply any](c *cli, use, short string, ask call[Reply], show func(Reply)) *cobra.Command {
	return command(use, short, func(ctx context.Context, args []string) error {
		node, err := c.client()
		if err != nil {
			return err
		}
		reply, err := ask(ctx, node, args)
		return reportUnless(c, err, reply, show)
	})
}

// listing adapts a method of the client that takes no argument.
func listing[Reply any](method func(*client.Client, context.Context) (Reply, error)) call[Reply] {
	return func(ctx context.Context, node *client.Client, _ []string) (Reply, error) { return method(node, ctx) }
}
