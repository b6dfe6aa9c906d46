package main

import (
	"context"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) incidentCommand() *cobra.Command {
	var incident contract.Incident
	var escaped bool
	cmd := asking(c, "incident USER", "Report that a user or a guest has misused a service",
		func(ctx context.Context, node *client.Client, args []string) (_ contract.Reported, err error) {
			if incident.User = args[0]; escaped {
				if incident.User, err = url.PathUnescape(args[0]); err != nil {
					return contract.Reported{}, usage("%q is not a percent-encoded name", args[0])
				}
			}
			return node.ReportIncident(ctx, incident)
		},
		func(r contract.Reported) {
			c.say("The incident is recorded as the rating #%d of %s, with the score %g.", r.Rating, r.User, r.Score)
			if r.Untold != "" {
				c.say("It counts only here, because %s.", r.Untold)
			} else if r.Home != "" {
				c.say("The node will tell %s, the guest's home domain.", r.Home)
			}
			c.say(`To take it back, run "troth retract --rating %d --reason TEXT".`, r.Rating)
		})
	f := cmd.Flags()
	f.StringVar(&incident.Service, "service", "", "the `name` of the service that was misused (default the service whose token you use)")
	f.StringVar(&incident.Reason, "reason", "", "`text` that says what happened, which is logged and shown to the user and to a guest's home domain")
	f.Float64Var(&incident.Score, "score", 0, "the `score`, at least 0 and below 1; 0.25 or less is an offence, and up to 0.5 is part of one (default 0)")
	f.BoolVar(&escaped, "escaped", false, "USER is percent-encoded, as in the header X-Troth-User and in access logs")
	_ = cmd.MarkFlagRequired("reason")
	return cmd
}
