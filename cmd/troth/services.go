package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) serviceCommand() *cobra.Command {
	return group("service", "See this domain's services, and make their tokens",
		asking(c, "list", "List the services and the trust in each", listing((*client.Client).Services), func(list contract.Services) {
			var rows [][]string
			for _, s := range list.Services {
				rows = append(rows, []string{s.Name, s.Kind, figure(s.Trust), bar(s.Trust), strconv.Itoa(s.Dealings), fmt.Sprint(s.Weight), fmt.Sprint(s.MinTrust)})
			}
			c.table("SERVICE|KIND|>TRUST||>DEALINGS|>WEIGHT|>MIN TRUST", rows)
		}),
		c.makeToken("token NAME", contract.ServiceCaller, "Print a new API token for a service"))
}

func (c *cli) findCommand() *cobra.Command {
	var query contract.FindQuery
	cmd := asking(c, "find KIND", "List the services of a kind in all member domains, the most trusted first",
		func(ctx context.Context, node *client.Client, args []string) (contract.Found, error) {
			query.Kind = args[0]
			return node.Find(ctx, query)
		},
		func(found contract.Found) {
			var rows [][]string
			for _, o := range found.Services {
				rows = append(rows, []string{
					o.Service + "@" + o.Domain, figure(o.Trust), bar(o.Trust), figure(o.DomainTrust) + when(o.Pinned, " (pinned)") + " × " + figure(o.ServiceTrust), fmt.Sprint(o.MinTrust), o.Closed,
				})
			}
			if len(rows) == 0 {
				c.say("No domain offers a service of the kind %q.", query.Kind)
			} else {
				c.table("SERVICE|>TRUST||DOMAIN × SERVICE|>MIN TRUST|", rows)
			}
			if len(found.Unreachable) > 0 {
				c.note("No answer from %s.", strings.Join(found.Unreachable, ", "))
			}
		})
	cmd.Flags().StringVar(&query.User, "user", "", "mark this domain's services that are closed to this `user`")
	return cmd
}
