package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) serviceCommand() *cobra.Command {
	return group("service", "List this domain's services, announce downtime, and make their tokens",
		asking(c, "list", "List the services and the trust in each", listing((*client.Client).Services), func(list contract.Services) {
			var rows [][]string
			for _, s := range list.Services {
				rows = append(rows, []string{s.Name, s.Kind, figure(s.Trust), bar(s.Trust), strconv.Itoa(s.Dealings), fmt.Sprint(s.Weight), fmt.Sprint(s.MinTrust), statusOf(s.Listing)})
			}
			c.table("SERVICE|KIND|>TRUST||>RATINGS|>WEIGHT|>MIN TRUST|STATUS", rows)
		}),
		c.downtimeCommand(),
		c.makeToken("token NAME", contract.ServiceCaller, "Print a new API token for a service"))
}

func statusOf(l contract.Listing) string {
	if l.Downtime != nil {
		return fmt.Sprintf("%s (%s)", l.Status, l.Downtime.Summary())
	}
	return string(l.Status)
}

func (c *cli) downtimeCommand() *cobra.Command {
	var change contract.DowntimeChange
	var length string
	cmd := asking(c, "downtime NAME", "Announce that a service will be down for maintenance",
		func(ctx context.Context, node *client.Client, args []string) (contract.Announced, error) {
			if change.End == (length != "") || !change.End && change.Reason == "" || change.End && change.From != "" {
				return contract.Announced{}, usage("give --for and --reason to announce a downtime, or only --end to end one")
			}
			span, err := config.ParseDuration(cmp.Or(length, "0s"))
			if err != nil {
				return contract.Announced{}, usage("--for: %v", err)
			}
			change.Service, change.For = args[0], contract.Seconds(span.Seconds())
			return node.AnnounceDowntime(ctx, change)
		},
		func(a contract.Announced) {
			if a.Downtime == nil {
				c.say("%s has no downtime now, and its probes count again.", a.Service)
			} else {
				c.say("The members are told that %s has %s", a.Service, a.Downtime.Summary())
			}
		})
	f := cmd.Flags()
	f.StringVar(&length, "for", "", "the `duration` of the downtime")
	f.StringVar(&change.From, "from", "", "the `time` at which it starts: a date and time in UTC, an RFC 3339 time, or a delay such as 2h (default now)")
	f.StringVar(&change.Reason, "reason", "", "`text` that says why, which all members can see")
	f.BoolVar(&change.End, "end", false, "end the downtime that is under way, or cancel a planned one")
	return cmd
}

func (c *cli) findCommand() *cobra.Command {
	var query contract.FindQuery
	cmd := asking(c, "find [KIND]", "List the services in the federation, with their addresses and status",
		func(ctx context.Context, node *client.Client, args []string) (contract.Found, error) {
			query.Kind = strings.Join(args, "")
			return node.Find(ctx, query)
		},
		func(found contract.Found) { c.showFound(found, query.Kind) })
	cmd.Flags().StringVar(&query.User, "user", "", "mark the services of this domain that this `user` cannot use")
	return cmd
}

func (c *cli) showFound(found contract.Found, kind string) {
	var rows [][]string
	for _, o := range found.Services {
		notes := []string{o.Closed, *cmp.Or(o.Description, new(""))}
		if o.Downtime != nil {
			notes = append(notes, o.Downtime.Summary())
		}
		rows = append(rows, []string{
			o.Service + "@" + o.Domain, figure(o.Trust), figure(o.DomainTrust) + when(o.Pinned, " (pinned)") + " × " + figure(o.ServiceTrust), fmt.Sprint(o.MinTrust),
			o.Kind, string(o.Status), *cmp.Or(o.URL, new("-")), strings.Join(slices.DeleteFunc(notes, func(note string) bool { return note == "" }), "; "),
		})
	}
	if len(rows) == 0 {
		c.say("No domain offers a service%s.", when(kind != "", fmt.Sprintf(" of the kind %q", kind)))
	} else {
		c.table("SERVICE|>TRUST|DOMAIN × SERVICE|>USER NEEDS|KIND|STATUS|ADDRESS|", rows)
	}
	if len(found.Unreachable) > 0 {
		c.note("No answer came from %s, so the list may be incomplete.", strings.Join(found.Unreachable, ", "))
	}
	if len(found.NeedKind) > 0 {
		c.note(`The nodes of %s run an older release, and answer only a search for one kind, such as "troth find storage".`, strings.Join(found.NeedKind, ", "))
	}
}
