package main

import (
	"cmp"
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/cmd/troth/internal/accesslog"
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

// feedCommand returns a command that sends a file to the node. enrolled points to the role that new users get, if any.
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
		return c.finishIngest(args[0], tally, err, *enrolled, f.dryRun)
	})
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "count what would be recorded, and change nothing")
	return cmd
}

// finishIngest reports what was done, even if the reading then failed.
func (c *cli) finishIngest(path string, tally contract.Ingested, failure error, enrolled string, dryRun bool) error {
	if failure != nil && tally.Accepted+tally.Duplicate+tally.Skipped+tally.Rejected == 0 {
		return failure
	}
	rejected := c.rejections(path, tally)
	return cmp.Or(report(c, tally, func(tally contract.Ingested) { c.showIngested(tally, enrolled, dryRun) }), failure, rejected)
}

func (c *cli) ingestCommand() *cobra.Command {
	var in inputFlags
	var enroll string
	cmd := c.feedCommand("ingest FILE", "Load jobs, ratings or an access log into the running node", &in, &enroll, func(ctx context.Context, f feed) error {
		if f.file.Format() == intake.RatingsFormat {
			status, err := f.node.Status(ctx)
			if err != nil { // empty output from sacct also looks like ratings, and "the file is empty" helps more than the refusal of a scheduler's token
				for range f.file.Ratings() {
					break
				}
				return cmp.Or(f.file.Err(), err)
			}
			return inBatches(ctx, f.file, ownRatings(f.file, status.Domain), func(batch []contract.Rating) sender {
				return func(ctx context.Context) (contract.Ingested, error) {
					return f.node.Rate(ctx, contract.Ratings{Ratings: batch, DryRun: f.dryRun})
				}
			})
		}
		key := func(j intake.Job) string { return j.Run() + j.End.String() }
		return inBatches(ctx, f.file, onceInDryRun(f, f.file.Jobs(), key), func(batch []intake.Job) sender {
			jobs := make([]contract.Job, len(batch))
			for i := range batch {
				jobs[i] = batch[i].Job
			}
			return f.node.PrepareJobs(contract.Jobs{Jobs: jobs, Enroll: enroll, DryRun: f.dryRun})
		})
	})
	in.add(cmd)
	cmd.Flags().StringVar(&enroll, "enroll", "", "for jobs: add the users that the node does not know, in this `role`")
	var log accesslog.Feed
	var follow bool
	cmd.Flags().BoolVar(&follow, "follow", false, "for an access log: keep reading as it grows and is rotated")
	cmd.Flags().StringVar(&log.Service, "service", "", "for an access log: the `name` of the service (default the token's service, or the only service with a budget)")
	ofDealings := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var isLog bool
		if log.Format, isLog = in.logFormat(); isLog {
			log.DryRun, _ = cmd.Flags().GetBool("dry-run") // feedCommand has defined it
			return asExit(c.ingestLog(cmd.Context(), args[0], &log, follow))
		} else if follow || log.Service != "" {
			return usage("--follow and --service are for access logs: give --format nginx or --format caddy")
		}
		return ofDealings(cmd, args)
	}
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
