package main

import (
	"cmp"
	"context"
	"iter"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/intake"
)

func (c *cli) ingestCommand() *cobra.Command {
	var in inputFlags
	var dryRun bool
	cmd := command("ingest FILE", "Record this domain's dealings from a file; - reads standard input", func(ctx context.Context, args []string) error {
		node, err := c.client()
		if err != nil {
			return err
		}
		status, err := node.Status(ctx)
		if err != nil {
			return err
		}
		var tally contract.Ingested
		err = c.read(args[0], &in, func(file *intake.File) error {
			defer func() { tally = file.Tally }()
			return inBatches(file, ownRatings(file, status.Domain), func(batch []contract.Rating) (contract.Ingested, error) {
				return node.Rate(ctx, contract.Ratings{Ratings: batch, DryRun: dryRun})
			})
		})
		return c.finishIngest(args[0], tally, dryRun, err)
	})
	in.add(cmd)
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "count what would be recorded, and change nothing")
	return cmd
}

// finishIngest reports what was done, even if the reading then failed.
func (c *cli) finishIngest(path string, tally contract.Ingested, dryRun bool, failed error) error {
	if failed != nil && tally.Accepted+tally.Duplicate+tally.Skipped+tally.Rejected == 0 {
		return failed
	}
	rejected := c.rejections(path, tally)
	return cmp.Or(report(c, tally, func(tally contract.Ingested) {
		for _, line := range tallyLines(tally) {
			c.say("%s", line)
		}
		if dryRun {
			c.say("This was a dry run: nothing has changed.")
		}
	}), failed, rejected)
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

// inBatches sends a file's rows to the node, and adds the outcomes to the file's tally.
func inBatches[Row any](file *intake.File, rows iter.Seq2[int, Row], send func([]Row) (contract.Ingested, error)) error {
	var batch []Row
	var lines []int
	flush := func() error {
		result, err := send(batch)
		file.Tally.Add(result, lines)
		batch, lines = batch[:0], lines[:0]
		return err
	}
	for line, row := range rows {
		if batch, lines = append(batch, row), append(lines, line); len(batch) == contract.MaxBatch {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	if len(batch) > 0 {
		if err := flush(); err != nil {
			return err
		}
	}
	return file.Err()
}
