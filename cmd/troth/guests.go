package main

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) guestCommand() *cobra.Command {
	show := asking(c, "show guest:HOME:USER", "Show how a guest's trust comes about", func(ctx context.Context, node *client.Client, args []string) (contract.Guest, error) {
		return node.Guest(ctx, args[0])
	}, c.showGuest)
	return group("guest", "See and manage other domains' users here", c.guestListCommand(), show,
		c.guestChange(contract.Suspend, "Refuse all of a guest's requests, and end the guest's grants"),
		c.guestChange(contract.Resume, "Undo a suspension"),
		c.guestChange(contract.Reset, "Forget this domain's record of a guest; the trust in its home stays as it is"))
}

func (c *cli) guestChange(action contract.UserAction, short string) *cobra.Command {
	change := contract.GuestChange{Action: action}
	cmd := asking(c, string(action)+" guest:HOME:USER", short, func(ctx context.Context, node *client.Client, args []string) (contract.Guest, error) {
		change.Name = args[0]
		return node.ChangeGuest(ctx, change)
	}, c.showGuest)
	cmd.Flags().StringVar(&change.Reason, "reason", "", "`text` for the log")
	return cmd
}

func (c *cli) guestListCommand() *cobra.Command {
	var query contract.GuestsQuery
	cmd := asking(c, "list", "List the guests who have had a grant, have a record or are suspended", func(ctx context.Context, node *client.Client, _ []string) (contract.Guests, error) {
		all := contract.Guests{Guests: []contract.Guest{}}
		for {
			page, err := node.Guests(ctx, query)
			all.Guests, all.Total, query.After = append(all.Guests, page.Guests...), page.Total, page.Next
			if err != nil || page.Next == "" {
				return all, err
			}
		}
	}, c.showGuests)
	cmd.Flags().StringVar(&query.Domain, "domain", "", "only the users of this `domain`")
	cmd.Flags().StringVar(&query.Search, "search", "", "only those whose name holds this `text`")
	return cmd
}

func guestRole(g contract.Guest) string {
	switch {
	case g.Suspended:
		return "suspended"
	case g.Role != nil:
		return *g.Role
	case g.Trust == nil && g.Barred == "":
		return "-"
	}
	return "no entry" + when(g.Barred != "", ": "+g.Barred)
}

func (c *cli) showGuests(list contract.Guests) {
	var rows [][]string
	for _, g := range list.Guests {
		seen := "-"
		if g.Seen != nil {
			seen = g.Seen.Local().Format(time.DateOnly)
		}
		rows = append(rows, []string{g.Name, optional(g.Trust), optional(g.Vouched), figure(g.Record), seen, guestRole(g)})
	}
	if len(rows) == 0 {
		c.say("There is no such guest.")
		return
	}
	c.table("GUEST|>TRUST|>VOUCHED|>RECORD|SEEN|ROLE", rows)
}

func (c *cli) showGuest(g contract.Guest) {
	c.table("", append([][]string{
		{"guest", g.Name},
		{"role", guestRole(g)},
		{"trust", optional(g.Trust) + " " + bar(*cmp.Or(g.Trust, new(0.0)))},
		{"vouched", optional(g.Vouched) + ", as " + g.Home + " last stated"},
		{"record", figure(g.Record) + ", by this domain's own ratings"},
		{"home", figure(g.HomeTrust) + ", the trust in " + g.Home + " as a home" + when(g.HomePinned, ", which is pinned")},
		{"established", cmp.Or(when(g.Established, "yes, by a week of good use"), "no")},
	}, budgetRows(*cmp.Or(g.Budgets, new([]contract.BudgetUse)))...))
}
