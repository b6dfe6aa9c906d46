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
	// width is the column at which paragraphs are wrapped, or 0 to leave each on one line.
	width int

	dirFlag   string
	json, csv bool
	details   bool
	nodeURL   string
	tokenFile string
	caFile    string
	sets      []string
	// offline is set by a replay, whose output must not suggest commands that need a node.
	offline bool
	// personal is set by the commands that are meant for researchers. They prefer a saved login to a node in the default folder.
	personal bool
}

func (c *cli) addFlags(root *cobra.Command) {
	c.width = widthOf(c.out)
	f := root.PersistentFlags()
	f.StringVar(&c.dirFlag, "dir", "", "the node's `folder` (default $TROTH_DIR, or ~/.troth)")
	f.BoolVar(&c.json, "json", false, "print each result as one line of JSON")
	f.StringVar(&c.nodeURL, "node", "", "use the node at this `URL` instead of a local one (default $TROTH_NODE, unless --dir is given)")
	f.StringVar(&c.tokenFile, "token-file", "", "sign in with the API token in this `file` (default your login, or admin.token in the node's folder)")
	f.StringVar(&c.caFile, "ca-file", "", "check a remote node's certificate against the CAs in this PEM `file` or hashed folder (default $TROTH_CA_FILE)")
	f.StringArrayVar(&c.sets, "set", nil, "override a setting of config.yaml with `KEY=VALUE`; may be repeated")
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

// command returns a command that checks the number of its arguments against its usage line. In that line,
// an argument in brackets is optional, and the last argument may be repeated if "..." follows it.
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

// group returns a command that only holds subcommands.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name + " COMMAND", Short: short, RunE: func(cmd *cobra.Command, args []string) error {
		var names []string
		for _, sub := range cmd.Commands() {
			names = append(names, sub.Name())
		}
		if len(args) > 0 {
			return usage("unknown command %q: use one of %s", args[0], strings.Join(names, ", "))
		}
		return usage("a command is missing: use one of %s", strings.Join(names, ", "))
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
