package main

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) logCommand() *cobra.Command {
	var query contract.LogQuery
	cmd := asking(c, "log", "Show the latest grants, refusals, ratings, role changes and admin actions",
		func(ctx context.Context, node *client.Client, _ []string) (contract.Log, error) {
			page, err := node.Log(ctx, query)
			if c.csv && page.Next > 0 {
				c.noteEarlier(page)
			}
			return page, err
		}, c.showLog)
	f := cmd.Flags()
	f.StringVar(&query.User, "user", "", "show only entries about this `user`, or about guest:HOME:USER")
	f.StringVar(&query.Service, "service", "", "show only entries about this `service`, or about SERVICE@DOMAIN")
	f.StringVar(&query.Domain, "domain", "", "show only entries about this other `domain`")
	f.StringVar(&query.Kind, "kind", "", "show only entries of this `kind`: grant, refusal, ended, rating, retraction, role, alert or admin")
	f.StringVar(&query.Since, "since", "", "show only entries from this `time` on: a date such as 2026-12-01, an RFC 3339 time, or an age such as 2h")
	f.StringVar(&query.Until, "until", "", "show only entries up to this `time`")
	f.IntVar(&query.Limit, "limit", 50, "show at most `N` entries")
	f.Uint64Var(&query.Before, "before", 0, "show only entries before the one with this `number`, to see the next page")
	return c.offerCSV(cmd)
}

func (c *cli) showLog(page contract.Log) {
	var rows [][]string
	for _, e := range slices.Backward(page.Entries) {
		reason := e.Reason
		if e.Grant == "" && e.Score != nil {
			reason += ": " + figure(*e.Score)
		}
		actor := ""
		if e.Actor != nil {
			actor = *e.Actor
		}
		rows = append(rows, []string{
			strconv.FormatUint(e.Seq, 10), e.Time.Local().Format(time.DateTime), e.Kind + when(e.Shadow, " (shadow)") + when(e.Retracted, " (retracted)"),
			e.User + when(e.Guest, " (guest)"), e.Domain, when(e.Trust != nil, optional(e.Trust)), actor, reason,
		})
	}
	if len(rows) > 0 {
		c.table(">#|TIME|KIND|USER|DOMAIN|>TRUST|ACTOR|REASON", rows)
	} else if page.Next == 0 {
		c.say("The log has no such entry.")
	}
	if page.Next > 0 {
		c.noteEarlier(page)
	}
}

func (c *cli) noteEarlier(page contract.Log) {
	c.note("For earlier entries, add --before %d.", page.Next)
}

func (c *cli) alertsCommand() *cobra.Command {
	return asking(c, "alerts", "Show the problems that need the operator's attention", listing((*client.Client).Alerts), func(list contract.Alerts) {
		if list.Total == 0 {
			c.say("There are no alerts.")
			return
		}
		var rows [][]string
		for _, a := range list.Alerts {
			rows = append(rows, []string{a.Kind, cmp.Or(a.User, a.Service+when(a.Service != "" && a.Domain != "", "@")+a.Domain), a.Message})
		}
		c.textTable("ALERT|ABOUT|WHAT HAPPENED", rows)
		if list.Total > len(rows) {
			c.say("%d more alerts are open, and are not shown.", list.Total-len(rows))
		}
	})
}
