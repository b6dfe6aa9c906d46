package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) retractCommand() *cobra.Command {
	var request contract.Retraction
	var ratings []uint
	cmd := asking(c, "retract [GRANT_ID...]", "Take ratings back, as if they had never been given",
		func(ctx context.Context, node *client.Client, args []string) (contract.Retracted, error) {
			if len(request.Jobs) > 0 { // --job ID... takes the arguments that follow it
				request.Jobs, args = append(request.Jobs, args...), nil
			}
			switch selects := request.Service+request.Domain+request.User != ""; {
			case len(args) > 0 && (selects || request.Since+request.Until != ""):
				return contract.Retracted{}, usage("select the ratings either by grant id, or with --since and one of --service, --domain and --user, but not both ways")
			case len(args)+len(ratings)+len(request.Jobs) == 0 && (!selects || request.Since == ""):
				return contract.Retracted{}, usage("say which ratings to take back: give grant ids, --rating, --job, or --since with one of --service, --domain and --user")
			}
			for _, seq := range ratings {
				request.Ratings = append(request.Ratings, uint64(seq))
			}
			request.Grants = args
			return node.Retract(ctx, request)
		}, c.showRetracted)
	f := cmd.Flags()
	f.StringSliceVar(&request.Jobs, "job", nil, "take back the ratings of the jobs with these `ids`; any arguments are further job ids, and an array's id covers all its tasks")
	f.UintSliceVar(&ratings, "rating", nil, "take back the rating with this `number` in the log, such as an incident; may be repeated")
	f.StringVar(&request.Service, "service", "", "take back the ratings that this `service` gave, including those of jobs; \"*\" means every service")
	f.StringVar(&request.Domain, "domain", "", "take back your ratings of this other `domain`, including those read from files")
	f.StringVar(&request.User, "user", "", "take back the ratings of this `user`, or of guest:HOME:USER")
	f.StringVar(&request.Since, "since", "", "select ratings from this `time` on: a date such as 2026-12-01 (UTC), an RFC 3339 time, or an age such as 2h")
	f.StringVar(&request.Until, "until", "", "select ratings up to this `time`")
	f.StringVar((*string)(&request.By), "by", "", "select only the ratings that this `party` gave: service or user")
	f.StringVar(&request.Reason, "reason", "", "`text` that says why, which is logged here and at the other domain")
	f.BoolVar(&request.DryRun, "dry-run", false, "list who would be affected, and change nothing")
	_ = cmd.MarkFlagRequired("reason")
	return cmd
}

func (c *cli) showRetracted(r contract.Retracted) {
	var rows [][]string
	for _, a := range r.Affected {
		rows = append(rows, []string{a.Kind, a.Name, figure(a.Trust) + " → " + figure(a.NewTrust), a.Role + when(a.NewRole != a.Role, " → "+a.NewRole)})
	}
	if len(rows) > 0 {
		c.table("KIND|NAME|TRUST|ROLE", rows)
	}
	if r.Total > len(rows) {
		c.say("And %d more.", r.Total-len(rows))
	}
	c.say("%s %s.", map[bool]string{false: "Took back", true: "This would take back"}[r.DryRun], plural(r.Ratings, "rating"))
	if r.SetAside > 0 {
		c.say("Of those, %d came from another domain: they are set aside here, and still count there.", r.SetAside)
	}
	if r.Already > 0 {
		c.say("%s had been taken back before.", plural(r.Already, "rating"))
	}
	if len(r.Told) > 0 {
		c.say("The node %s %s.", map[bool]string{false: "will tell", true: "would tell"}[r.DryRun], strings.Join(r.Told, ", "))
	}
	if len(r.Held) > 0 {
		c.say("These domains are not members now, so the ratings still count there until they are members again: %s.", strings.Join(r.Held, ", "))
	}
	if r.Pending != "" {
		c.say("The retraction is saved but not finished yet, and the node will keep working on it: %s.", r.Pending)
	}
	if r.DryRun {
		c.say("This was a dry run: nothing has changed.")
	}
}
