package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) reportCommand() *cobra.Command {
	var query contract.ReportQuery
	cmd := asking(c, "report", "Show how efficiently jobs have used their cores",
		func(ctx context.Context, node *client.Client, _ []string) (contract.Report, error) {
			return node.Report(ctx, query)
		}, c.showReport)
	f := cmd.Flags()
	f.StringVar(&query.Since, "since", "", "include jobs that ended from this `time` on: a date such as 2026-12-01 (UTC), an RFC 3339 time, or an age (default 30d)")
	f.StringVar(&query.Until, "until", "", "include jobs that ended up to this `time`")
	f.StringVar(&query.By, "by", "", "the `grouping` of the rows: user, account or service (default user)")
	return cmd
}

func (c *cli) showReport(r contract.Report) {
	if r.Total.Jobs == 0 {
		c.say(`The node knows of no job that has ended since %s. To record jobs, run "troth ingest FILE".`, r.Since.Local().Format(time.DateOnly))
		return
	}
	var rows [][]string
	for _, row := range append(r.Rows, r.Total) {
		rows = append(rows, []string{
			cmp.Or(row.Name, "(none)"), strconv.Itoa(row.Jobs), fmt.Sprintf("%.0f", row.CoreHours), fmt.Sprintf("%.0f", row.IdleCoreHours), share(row.Efficiency),
			strconv.Itoa(row.Warnings), strconv.Itoa(row.Restrictions), when(row.EfficiencyBefore != nil || row.EfficiencyAfter != nil, share(row.EfficiencyBefore)+" → "+share(row.EfficiencyAfter)),
		})
	}
	c.say("Jobs that ended from %s to %s", r.Since.Local().Format(time.DateOnly), r.Until.Local().Format(time.DateOnly))
	c.table(strings.ToUpper(r.By)+"|>JOBS|>CORE-HOURS|>IDLE|>EFFICIENCY|>WARNINGS|>RESTRICTIONS|EFFICIENCY BEFORE → AFTER A WARNING", rows)
}

// share writes a share in percent, or a dash for one that is not known.
func share(v *float64) string {
	if v == nil {
		return "-"
	}
	return fmt.Sprintf("%.0f%%", 100**v)
}
