package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/budget"
)

func (c *cli) userCommand() *cobra.Command {
	show := asking(c, "show [NAME]", "Show a user's role and trust, and the reasons for them", func(ctx context.Context, node *client.Client, args []string) (contract.User, error) {
		if len(args) == 0 && c.tokenFile == "" && c.signedInUser() == "" {
			return contract.User{}, usage("NAME is missing")
		}
		return node.User(ctx, strings.Join(args, ""))
	}, c.showUser)
	return group("user", "Add this domain's users, and see or change their roles", c.userAddCommand(), c.userImportCommand(), c.offerCSV(c.userListCommand()), c.offerDetails(show),
		c.userChange("role NAME ROLE", contract.SetRole, "Give a user another role"),
		c.userChange("pin NAME [ROLE]", contract.Pin, "Keep a user in a role, whatever the user's trust"),
		c.userChange("unpin NAME", contract.Unpin, "Let a user's trust decide the role again"),
		c.userExemptCommand(),
		c.userChange("reset NAME", contract.Reset, "Forget a user's ratings, and restore the assigned role"),
		c.userChange("suspend NAME", contract.Suspend, "Refuse all of a user's requests, and revoke the user's grants"),
		c.userChange("resume NAME", contract.Resume, "Lift a user's suspension"),
		c.userChange("attr NAME KEY=VALUE", contract.SetAttrs, "Set or remove an attribute of a user"),
		c.userChange("remove NAME", contract.Remove, "Remove a user, with the user's tokens and grants"),
		c.makeToken("token NAME", contract.UserCaller, "Print a new API token for a user"))
}

func parsePairs(what string, pairs []string) (map[string]string, error) {
	parsed := map[string]string{}
	for _, pair := range pairs {
		key, value, ok := strings.Cut(pair, "=")
		if _, repeated := parsed[key]; !ok || repeated {
			return nil, usage("%s %q: write KEY=VALUE, with each key once", what, pair)
		}
		parsed[key] = value
	}
	return parsed, nil
}

func (c *cli) userAddCommand() *cobra.Command {
	var role string
	var attrs []string
	cmd := asking(c, "add NAME", "Add a user",
		func(ctx context.Context, node *client.Client, args []string) (contract.User, error) {
			parsed, err := parsePairs("--attr", attrs)
			if err != nil {
				return contract.User{}, err
			}
			return node.AddUser(ctx, contract.NewUser{Name: args[0], Role: role, Attrs: parsed})
		}, c.showUser)
	cmd.Flags().StringVar(&role, "role", "", "the user's `role`, which the policy must define")
	cmd.Flags().StringArrayVar(&attrs, "attr", nil, "an attribute, as `KEY=VALUE`; may be repeated")
	_ = cmd.MarkFlagRequired("role")
	return cmd
}

func (c *cli) userChange(use string, action contract.UserAction, short string) *cobra.Command {
	change := contract.UserChange{Action: action}
	cmd := asking(c, use, short, func(ctx context.Context, node *client.Client, args []string) (user contract.User, err error) {
		if change.Name = args[0]; action == contract.SetAttrs {
			if change.Attrs, err = parsePairs("the attribute", args[1:]); err != nil {
				return user, err
			}
		} else if len(args) > 1 {
			change.Role = args[1]
		}
		return node.ChangeUser(ctx, change)
	}, func(u contract.User) {
		if action == contract.Remove {
			c.say("The user %s has been removed.", u.Name)
		} else {
			c.showUser(u)
		}
	})
	cmd.Flags().StringVar(&change.Reason, "reason", "", "`text` that says why, which is kept in the log")
	return cmd
}

func (c *cli) userExemptCommand() *cobra.Command {
	var request contract.Exemption
	var length string
	cmd := asking(c, "exempt NAME...", "Stop counting some users' jobs for a time, such as during a workshop",
		func(ctx context.Context, node *client.Client, args []string) (contract.Exempted, error) {
			span, err := config.ParseDuration(length)
			if err != nil {
				return contract.Exempted{}, usage("--for: %v", err)
			}
			request.Names, request.For = args, contract.Seconds(span.Seconds())
			return node.Exempt(ctx, request)
		},
		func(e contract.Exempted) {
			c.say("The jobs of %s do not count until %s, and until then \"troth slurm sync\" does not limit them for idle cores.", plural(len(e.Names), "user"), e.Until.Local().Format(time.DateTime))
		})
	cmd.Flags().StringVar(&length, "for", "", "the `duration` of the exemption, starting now; 0s ends an exemption")
	cmd.Flags().StringVar(&request.Reason, "reason", "", "`text` that says why, which is kept in the log")
	_, _ = cmd.MarkFlagRequired("for"), cmd.MarkFlagRequired("reason")
	return cmd
}

func (c *cli) userListCommand() *cobra.Command {
	var query contract.UsersQuery
	cmd := asking(c, "list", "List the users", func(ctx context.Context, node *client.Client, _ []string) (contract.Users, error) {
		all := contract.Users{Users: []contract.User{}}
		for {
			page, err := node.Users(ctx, query)
			all.Users, all.Total, query.After = append(all.Users, page.Users...), page.Total, page.Next
			if err != nil || page.Next == "" {
				return all, err
			}
		}
	}, c.showUsers)
	cmd.Flags().StringVar(&query.Role, "role", "", "list only the users in this `role`")
	cmd.Flags().StringVar(&query.Search, "search", "", "list only the users whose name contains this `text`")
	return cmd
}

func userNotes(u contract.User) string {
	return strings.Join(slices.DeleteFunc([]string{
		when(u.Suspended, "suspended"), when(u.Pinned, "pinned"), when(u.ExemptUntil != nil, "exempt"), when(u.Assigned != u.Role, "the operator assigned "+u.Assigned),
		when(u.ShadowRole != "" && u.ShadowRole != u.Role, "would be "+u.ShadowRole+" if trust were enforced"),
	}, func(note string) bool { return note == "" }), ", ")
}

func (c *cli) showUsers(list contract.Users) {
	if len(list.Users) == 0 {
		c.say(`No user was found. To add one, run "troth user add NAME --role ROLE".`)
		return
	}
	var rows [][]string
	for _, u := range list.Users {
		rows = append(rows, []string{u.Name, u.Role, figure(u.Trust), bar(u.Trust), strconv.Itoa(u.Dealings), userNotes(u)})
	}
	c.table("USER|ROLE|>TRUST||>RATINGS|", rows)
}

func (c *cli) showUser(u contract.User) {
	notes := userNotes(u)
	rows := [][]string{
		{"user", u.Name},
		{"role", u.Role + when(notes != "", " ("+notes+")")},
		{"trust", scaled(u.Trust) + ", from " + plural(u.Dealings, "rating")},
	}
	if c.details {
		rows = append(rows, guardRows(u.Guards)...)
	} else {
		for i, g := range u.Guards {
			rows = append(rows, []string{when(i == 0, "why"), g.Note})
		}
	}
	rows = slices.Concat(rows, wasteRows(u.Waste), demotionRows(u.Demotion), complaintRows(u.Complaints, u.Demotion), budgetRows(u.Budgets))
	for i, key := range slices.Sorted(maps.Keys(u.Attrs)) {
		rows = append(rows, []string{when(i == 0, "attributes"), key + "=" + u.Attrs[key]})
	}
	c.textTable("", rows)
}

// scaled shows a trust with a bar and its scale.
func scaled(trust float64) string { return figure(trust) + " " + bar(trust) + " on a scale of 0 to 1" }

func demotionRows(d *contract.Demotion) [][]string {
	if d == nil {
		return nil
	}
	back := "good ratings will bring that role back"
	if d.Returns != nil {
		back = "if there are no more ratings, that role comes back at about " + d.Returns.Local().Format("2006-01-02 15:04")
	}
	return append([][]string{{"demoted", "from " + d.From + ", because the trust fell too low; " + back}}, causeRows("caused by", d.Ratings)...)
}

// complaintRows leaves out the complaints that are listed as the causes of a demotion.
func complaintRows(complaints []contract.Cause, listed *contract.Demotion) [][]string {
	return causeRows("complaints", slices.DeleteFunc(slices.Clone(complaints), func(c contract.Cause) bool { return listed != nil && slices.Contains(listed.Ratings, c) }))
}

func causeRows(title string, causes []contract.Cause) (rows [][]string) {
	for i, r := range causes {
		rows = append(rows, []string{when(i == 0, title), fmt.Sprintf("%s  rated %s: %s%s%s",
			r.Time.Local().Format(time.DateTime), figure(r.Score), r.Reason, when(r.Domain != "", ", at "+r.Domain), when(r.Grant != "", " (grant "+r.Grant+")"))})
	}
	return rows
}

// wasteRows gives each sentence a row.
func wasteRows(waste []contract.Waste) (rows [][]string) {
	for _, w := range waste {
		for i, sentence := range strings.SplitAfter(w.Message, ". ") {
			rows = append(rows, []string{when(i == 0, cmp.Or(when(w.State != contract.WithinBudget, string(w.State)), "idle cores")), sentence})
		}
	}
	return rows
}

func budgetRows(budgets []contract.BudgetUse) (rows [][]string) {
	for i, b := range budgets {
		var used []string
		past := false
		add := func(a *contract.Allotment, format func(int64) string, unit string) {
			if a != nil {
				used, past = append(used, format(a.Used)+" of "+format(a.Budget)+unit), past || a.Used > a.Budget
			}
		}
		count := func(n int64) string { return strconv.FormatInt(n, 10) }
		add(b.Requests, count, " requests")
		add(b.Bytes, budget.FormatBytes, "")
		add(b.Refused, count, " refused requests")
		text := fmt.Sprintf("%s: used %s in the last %s", b.Service, strings.Join(used, ", "), config.FormatDuration(time.Duration(float64(b.Per)*float64(time.Second))))
		if b.StoppedUntil != nil {
			text += "; the use is far past the budget, so access " + cmp.Or(when(b.Shadow, "would be"), "is") + " stopped until " + b.StoppedUntil.Local().Format(time.DateTime+" MST")
		} else if past {
			text += "; that is past the budget, and access stops at twice the budget"
		}
		rows = append(rows, []string{when(i == 0, "budgets"), text})
	}
	return rows
}
