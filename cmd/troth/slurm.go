package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/cmd/troth/internal/slurm"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) slurmCommand() *cobra.Command {
	var opts slurm.Options
	var undo bool
	sync := command("sync", "Set each user's limits in Slurm from the user's role", func(ctx context.Context, _ []string) (err error) {
		if !undo {
			if opts.Logins, err = c.allLogins(ctx); err != nil {
				return err
			}
		}
		if opts.Cluster == "" {
			if opts.Cluster, err = slurm.LocalCluster(ctx); err != nil {
				return err
			}
		}
		opts.State = cmp.Or(opts.State, c.dir().Path("slurm.json"))
		result, err := slurm.Sync(ctx, opts)
		if result.NoState {
			c.note("The state file %s did not exist. That is normal for a first sync. If the file was lost, troth will treat the limits that it set earlier as an administrator's, and they stay until you clear them.", opts.State)
		}
		if err != nil && len(result.Changes) == 0 {
			return err
		}
		return errors.Join(report(c, result, c.showSync), err)
	})
	f := sync.Flags()
	f.BoolVar(&opts.DryRun, "dry-run", false, "list what would be changed, and change nothing")
	f.BoolVar(&undo, "undo", false, "undo every change that earlier syncs have made; this works without a node")
	f.StringSliceVar(&opts.Exempt, "exempt", []string{"root"}, "the `logins` that get no limits; use the same list as \"exempt\" in troth.lua")
	f.StringVar(&opts.Cluster, "cluster", "", "the `name` of the cluster (default this machine's)")
	f.StringVar(&opts.State, "state", "", "the `file` in which troth records its changes (default slurm.json in --dir)")
	return group("slurm", "Make roles take effect in Slurm", sync)
}

func (c *cli) allLogins(ctx context.Context) (logins []contract.Login, _ error) {
	node, err := c.client()
	for query := (contract.LoginsQuery{}); err == nil; {
		var page contract.Logins
		page, err = node.Logins(ctx, query)
		if logins, query.After = append(logins, page.Logins...), page.Next; page.Next == "" {
			break
		}
	}
	return logins, err
}

func (c *cli) showSync(r slurm.Result) {
	var rows [][]string
	add := func(change slurm.Change, what, why string) {
		rows = append(rows, []string{change.User, change.Account + when(change.Partition != "", " in "+change.Partition), change.Field, what, why})
	}
	for _, change := range r.Changes {
		add(change, cmp.Or(change.From, "unset")+" → "+cmp.Or(change.To, "unset"), change.Reason)
	}
	for _, left := range r.Left {
		add(left, "stays "+cmp.Or(left.From, "unset"), fmt.Sprintf("an administrator's setting; %s has %s", left.Reason, left.To))
	}
	if len(rows) > 0 {
		c.table("USER|ACCOUNT|FIELD|VALUE|WHY", rows)
	}
	c.say("%s %s.", map[bool]string{false: "Changed", true: "This would change"}[r.DryRun], plural(len(r.Changes), "field"))
}
