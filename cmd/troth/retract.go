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
				return contract.Retracted{}, usage("give either grants, or --service, --domain or --user with --since")
			case len(args)+len(ratings)+len(request.Jobs) == 0 && (!selects || request.Since == ""):
				return contract.Retracted{}, usage("name grants, or give --service, --domain or --user, and --since; or give --rating or --job")
			}
			for _, seq := range ratings {
				request.Ratings = append(request.Ratings, uint64(seq))
			}
			request.Grants = args
			return node.Retract(ctx, request)
		}, c.showRetracted)
	cmd.Example = `  troth retract --service gpu --since 2h --reason "it sent zeros" --dry-run
  troth retract GRANT_ID --reason "appeal upheld"`
	f := cmd.Flags()
	f.StringSliceVar(&request.Jobs, "job", nil, "the jobs with these `ids`, and the arguments as further ids; an array's id names all its tasks")
	f.UintSliceVar(&ratings, "rating", nil, "the one rating with this `number` in the log, such as an incident; may be repeated")
	f.StringVar(&request.Service, "service", "", "the ratings that this `service` gave, its jobs included; \"*\" is all, and SERVICE@DOMAIN sets aside another domain's here")
	f.StringVar(&request.Domain, "domain", "", "this domain's ratings of that `domain`, those from files included")
	f.StringVar(&request.User, "user", "", "the ratings of this `user`, or of guest:HOME:USER")
	f.StringVar(&request.Since, "since", "", "of dealings from this `time` on: 2026-12-01 (UTC), RFC 3339, or an age such as 2h")
	f.StringVar(&request.Until, "until", "", "up to this `time`")
	f.StringVar((*string)(&request.By), "by", "", "only the ratings that this `party` gave: service or user")
	f.StringVar(&request.Reason, "reason", "", "`text` for the log, here and at the other domain")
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
		c.say("The outbox %s %s.", map[bool]string{false: "tells", true: "would tell"}[r.DryRun], strings.Join(r.Told, ", "))
	}
	if len(r.Held) > 0 {
		c.say("Not told unless they are members again, so the ratings still count there: %s.", strings.Join(r.Held, ", "))
	}
	if r.Pending != "" {
		c.say("It is on disk, but not yet carried out in full, and the node goes on with it: %s.", r.Pending)
	}
	if r.DryRun {
		c.say("This was a dry run: nothing has changed.")
	}
}
