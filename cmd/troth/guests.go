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
	show := asking(c, "show guest:HOME:USER", "Show a guest's role and trust here, and the reasons for them", func(ctx context.Context, node *client.Client, args []string) (contract.Guest, error) {
		return node.Guest(ctx, args[0])
	}, c.showGuest)
	return group("guest", "See and manage guests, the users of other domains who use services here", c.guestListCommand(), c.offerDetails(show),
		c.guestChange(contract.Suspend, "Refuse all of a guest's requests, and revoke the guest's grants"),
		c.guestChange(contract.Resume, "Lift a guest's suspension"),
		c.guestChange(contract.Reset, "Forget this domain's record of a guest"))
}

func (c *cli) guestChange(action contract.UserAction, short string) *cobra.Command {
	change := contract.GuestChange{Action: action}
	cmd := asking(c, string(action)+" guest:HOME:USER", short, func(ctx context.Context, node *client.Client, args []string) (contract.Guest, error) {
		change.Name = args[0]
		return node.ChangeGuest(ctx, change)
	}, c.showGuest)
	cmd.Flags().StringVar(&change.Reason, "reason", "", "`text` that says why, which is kept in the log")
	return cmd
}

func (c *cli) guestListCommand() *cobra.Command {
	var query contract.GuestsQuery
	cmd := asking(c, "list", "List the guests who have had a grant, have been rated or are suspended", func(ctx context.Context, node *client.Client, _ []string) (contract.Guests, error) {
		all := contract.Guests{Guests: []contract.Guest{}}
		for {
			page, err := node.Guests(ctx, query)
			all.Guests, all.Total, query.After = append(all.Guests, page.Guests...), page.Total, page.Next
			if err != nil || page.Next == "" {
				return all, err
			}
		}
	}, c.showGuests)
	cmd.Flags().StringVar(&query.Domain, "domain", "", "list only the guests from this home `domain`")
	cmd.Flags().StringVar(&query.Search, "search", "", "list only the guests whose name contains this `text`")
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
	return "no access" + when(g.Barred != "", ": "+g.Barred)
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
		c.say("No guest was found. A user of another domain is listed after a first grant here.")
		return
	}
	c.table("GUEST|>TRUST|>HOME SAYS|>RECORD HERE|LAST GRANT|ROLE", rows)
}

func (c *cli) showGuest(g contract.Guest) {
	rows := [][]string{
		{"guest", g.Name},
		{"role", guestRole(g)},
		{"trust", optional(g.Trust) + " " + bar(*cmp.Or(g.Trust, new(0.0))) + " on a scale of 0 to 1; with the default profile and no pin, it is the lower of the next two figures"},
		{"home says", optional(g.Vouched) + " is the trust that " + g.Home + " stated when this user last got a grant here"},
		{"record here", figure(g.Record) + " comes from this domain's own ratings of the guest, and starts at 1"},
		{"home domain", figure(g.HomeTrust) + " is the trust in " + g.Home + " as a home" + when(g.HomePinned, ", which the operator has pinned; a pin below 0.5 lowers the trust of all its users")},
		{"established", cmp.Or(when(g.Established, "yes: after a week of good use, the guest gets in"), "no: after a week of good use, the guest will get in") +
			" even if this domain is closed to new users of " + g.Home},
	}
	if c.details {
		rows = append(rows, []string{"guard", "credit: replaces the paper's T × the stated trust (§4) with the stated trust, times min(1, 2 × pin) if the home is pinned"},
			[]string{"guard", "guest-record: caps the result at the record here; neither guard acts under the profile paper"})
	}
	c.textTable("", append(rows, budgetRows(*cmp.Or(g.Budgets, new([]contract.BudgetUse)))...))
}
