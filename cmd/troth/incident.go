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
			c.say("The incident is the rating #%d of %s, with the score %g.", r.Rating, r.User, r.Score)
			if r.Untold != "" {
				c.say("It counts only here, because %s.", r.Untold)
			} else if r.Home != "" {
				c.say("The outbox tells %s.", r.Home)
			}
			c.say(`To take it back, run "troth retract --rating %d --reason TEXT".`, r.Rating)
		})
	cmd.Example = `  troth incident guest:beta:eve --service data --reason "uploaded malware"`
	f := cmd.Flags()
	f.StringVar(&incident.Service, "service", "", "the `name` of the service (default that of a service's token)")
	f.StringVar(&incident.Reason, "reason", "", "`text` for the log, the user and a guest's home")
	f.Float64Var(&incident.Score, "score", 0, "the `score`, from 0 to below 1; below 0.5 it is an offence")
	f.BoolVar(&escaped, "escaped", false, "USER is percent-encoded, as in the header X-Troth-User and in access logs")
	_ = cmd.MarkFlagRequired("reason")
	return cmd
}
