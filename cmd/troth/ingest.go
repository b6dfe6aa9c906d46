package main

import (
	"cmp"
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/intake"
)

// feed is a file on its way into the node.
type feed struct {
	file   *intake.File
	node   *client.Client
	dryRun bool
}

// feedCommand returns a command that sends a file to the node. The role is that in which it adds users.
func (c *cli) feedCommand(use, short string, in *inputFlags, enrolled *string, send func(context.Context, feed) error) *cobra.Command {
	var f feed
	cmd := command(use, short, func(ctx context.Context, args []string) (err error) {
		if f.node, err = c.client(); err != nil {
			return err
		}
		if err := f.node.Ping(ctx); err != nil { // before a pipe is read, which cannot be read again
			return err
		}
		tally, err := c.read(args[0], in, func(file *intake.File) error {
			f.file = file
			return send(ctx, f)
		})
		// What was done is reported, even if the reading then failed.
		if err != nil && tally.Accepted+tally.Duplicate+tally.Skipped+tally.Rejected == 0 {
			return err
		}
		rejected := c.rejections(args[0], tally)
		return cmp.Or(report(c, tally, func(tally contract.Ingested) { c.showIngested(tally, *enrolled, f.dryRun) }), err, rejected)
	})
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "count what would be recorded, and change nothing")
	return cmd
}

func (c *cli) ingestCommand() *cobra.Command {
	var in inputFlags
	var enroll string
	cmd := c.feedCommand("ingest FILE", "Record ratings, or jobs from sacct or an SWF file; - reads standard input", &in, &enroll, func(ctx context.Context, f feed) error {
		if f.file.Format() == intake.RatingsFormat {
			status, err := f.node.Status(ctx)
			if err != nil {
				return err
			}
			return inBatches(f.file, ownRatings(f.file, status.Domain), func(batch []contract.Rating) (contract.Ingested, error) {
				return f.node.Rate(ctx, contract.Ratings{Ratings: batch, DryRun: f.dryRun})
			})
		}
		key := func(j intake.Job) string { return j.Run() + j.End.String() }
		return inBatches(f.file, onceInDryRun(f, f.file.Jobs(), key), func(batch []intake.Job) (contract.Ingested, error) {
			jobs := make([]contract.Job, len(batch))
			for i := range batch {
				jobs[i] = batch[i].Job
			}
			return f.node.RecordJobs(ctx, contract.Jobs{Jobs: jobs, Enroll: enroll, DryRun: f.dryRun})
		})
	})
	in.add(cmd)
	cmd.Flags().StringVar(&enroll, "enroll", "", "add the unknown users of jobs in this `role`")
	return cmd
}

func (c *cli) showIngested(tally contract.Ingested, enrolled string, dryRun bool) {
	for _, line := range tallyLines(tally) {
		c.say("%s", line)
	}
	if names := slices.Sorted(maps.Keys(tally.UnknownUsers)); len(names) > 0 {
		count := when(len(names) == contract.MaxUnknownUsers, "At least ") + plural(len(names), "unknown user")
		if enrolled != "" {
			c.say("%s enrolled as %s.", count, enrolled)
		} else {
			c.say("%s; add them, or run this again with --enroll ROLE:", count)
			for _, name := range names {
				c.say("%8d  %s", tally.UnknownUsers[name], name)
			}
		}
	}
	c.showDifferences(tally)
	if dryRun {
		c.say("This was a dry run: nothing has changed.")
	}
}

func ownRatings(file *intake.File, domain string) iter.Seq2[int, contract.Rating] {
	return func(yield func(int, contract.Rating) bool) {
		for line, r := range file.Ratings() {
			if r.Source != domain {
				file.Tally.Skip(contract.NotOurs)
			} else if !yield(line, r) {
				return
			}
		}
	}
}
