package main

import (
	"context"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

func (c *cli) inviteCommand() *cobra.Command {
	var ttl string
	var list, withdraw bool
	cmd := command("invite [NAME]", "Invite another domain, by printing a token with which it can join", func(ctx context.Context, args []string) error {
		if list != (len(args) == 0) {
			return usage("%s", map[bool]string{false: "NAME is missing", true: "--list takes no name"}[list])
		}
		node, err := c.client()
		if err != nil {
			return err
		}
		switch {
		case list:
			open, err := node.Invitations(ctx)
			return reportUnless(c, err, open, c.showInvitations)
		case withdraw:
			ended, err := node.Withdraw(ctx, args[0])
			return reportUnless(c, err, ended, func(ended contract.Invitations) {
				for _, in := range ended.Invitations {
					c.say("The invitation %s of %s no longer works.", in.ID, in.Domain)
				}
			})
		}
		in, err := node.Invite(ctx, contract.InviteRequest{Domain: args[0], TTL: ttl})
		if in.Warning != "" {
			c.note("Warning: %s.", in.Warning)
		}
		return reportUnless(c, err, in, func(in contract.Invitation) { c.say("%s", in.Token) })
	})
	cmd.Flags().StringVar(&ttl, "ttl", "1d", "the `duration` for which the token works")
	cmd.Flags().BoolVar(&list, "list", false, "list the invitations that are still open")
	cmd.Flags().BoolVar(&withdraw, "withdraw", false, "withdraw the open invitations for NAME, which may also be an invitation's id")
	cmd.MarkFlagsMutuallyExclusive("ttl", "list", "withdraw")
	return cmd
}

func (c *cli) showInvitations(list contract.Invitations) {
	var rows [][]string
	for _, in := range list.Invitations {
		rows = append(rows, []string{in.ID, in.Domain, in.Expires.Local().Format(time.DateTime)})
	}
	if len(rows) == 0 {
		c.say("No invitation is open.")
		return
	}
	c.table("ID|DOMAIN|EXPIRES", rows)
}

func (c *cli) leaveCommand() *cobra.Command {
	return asking(c, "leave", "Leave the federation", listing((*client.Client).Leave), func(left contract.Left) {
		c.say("This domain has left the federation, and all grants to and from other domains are revoked. Its own users and their trust stay.")
		for _, group := range []struct {
			domains []string
			text    string
		}{
			{left.Told, "These members have been told: %s."},
			{left.Waiting, "These members have not been reached yet: %s. Keep the node running, and it retries for two days. Run this command again to see who has been told."},
			{left.TooOld, `These members run a release that is too old to understand the notice: %s. Ask their operators to run "troth domain forget" for this domain.`},
		} {
			if len(group.domains) > 0 {
				c.say(group.text, strings.Join(group.domains, ", "))
			}
		}
	})
}

func (c *cli) joinCommand() *cobra.Command {
	var request contract.JoinRequest
	cmd := asking(c, "join TOKEN", "Join a federation with another domain's invitation",
		func(ctx context.Context, node *client.Client, args []string) (contract.Joined, error) {
			if request.Token = args[0]; args[0] == "-" {
				token, err := io.ReadAll(io.LimitReader(os.Stdin, 32<<10))
				if err != nil {
					return contract.Joined{}, err
				}
				request.Token = string(token)
			}
			return node.JoinWith(ctx, request)
		},
		func(j contract.Joined) {
			if j.Already {
				c.say("%s is already a member, so nothing has changed. This domain has %s.", j.Inviter, plural(j.Members, "member"))
			} else {
				c.say("Joined %s. This domain is now federated with %s.", j.Inviter, plural(j.Members, "other domain"))
			}
		})
	cmd.Flags().BoolVar(&request.IfNeeded, "if-needed", false, "succeed, and change nothing, if this domain has already joined the inviter")
	return cmd
}

func (c *cli) domainCommand() *cobra.Command {
	var change contract.DomainChange
	var off bool
	changing := func(name string, action contract.DomainAction, short string) *cobra.Command {
		cmd := asking(c, name+" DOMAIN", short, func(ctx context.Context, node *client.Client, args []string) (contract.Domains, error) {
			if change.Domain, change.Action = args[0], action; off {
				change.Action = contract.Unfollow
			}
			return node.ChangeDomain(ctx, change)
		}, func(list contract.Domains) { c.showChangedDomain(strings.ToLower(change.Domain), list) })
		cmd.ValidArgsFunction = c.completeDomain
		return cmd
	}
	approve := changing("approve", contract.Approve, "Admit a pending domain")
	approve.Flags().StringVar(&change.Key, "key", "", "the `key` to admit, if several keys claim the name")
	block := changing("block", contract.Block, "Shut a domain out")
	block.Flags().BoolVar(&change.Ahead, "ahead", false, "block a name that this node does not know yet")
	block.Flags().StringVar(&change.Warning, "warn", "", "also send this `text` to the other operators, who see it as an alert")
	block.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flags().Changed("warn") && change.Warning == "" {
			return usage("--warn needs a text")
		}
		return nil
	}
	introducer := changing("introducer", contract.Follow, "Automatically admit the domains that a member admits")
	introducer.Flags().BoolVar(&off, "off", false, "stop admitting the domains that this member admits")
	return group("domain", "List and manage the other domains",
		asking(c, "list", "List the member, pending and blocked domains", listing((*client.Client).Domains), c.showDomains),
		approve, block,
		changing("unblock", contract.Unblock, "Lift the block on a domain"),
		changing("forget", contract.Forget, "Remove a domain from the list, so that another key can use its name"),
		introducer,
		c.pinCommand("pin DOMAIN TRUST", "Set the trust in a domain by hand"),
		c.pinCommand("unpin DOMAIN", "Remove a pin, so that the trust in a domain is calculated again"))
}

func (c *cli) pinCommand(use, short string) *cobra.Command {
	var pin contract.DomainPin
	cmd := asking(c, use, short, func(ctx context.Context, node *client.Client, args []string) (contract.Standing, error) {
		if pin.Domain = args[0]; len(args) > 1 {
			t, err := strconv.ParseFloat(args[1], 64)
			if pin.Trust = &t; err != nil || !trust.InUnit(t) {
				return contract.Standing{}, usage("the trust must be a number from 0 to 1, not %.40q", args[1])
			}
		}
		return node.Pin(ctx, pin)
	}, func(s contract.Standing) {
		if s.Pinned {
			c.say("%s is pinned at %s. Without the pin, its trust would be %s.", s.Domain, figure(s.Trust), optional(s.Computed))
		} else {
			c.say("%s is no longer pinned, and is trusted at %s.", s.Domain, figure(s.Trust))
		}
	})
	cmd.Flags().StringVar(&pin.Reason, "reason", "", "`text` that says why, which is kept in the log")
	cmd.ValidArgsFunction = c.completeDomain
	return cmd
}

func (c *cli) showChangedDomain(name string, list contract.Domains) {
	for _, d := range list.Domains {
		if d.Domain == name {
			c.say("%s is now %s%s%s.", name, when(d.State == "member", "a "), d.State, when(d.Introducer, " and an introducer"))
			return
		}
	}
	c.say("%s is no longer listed.", name)
}

func (c *cli) showDomains(list contract.Domains) {
	if len(list.Domains) == 0 {
		c.say(`No other domain is known yet. Run "troth invite NAME" here, or "troth join TOKEN" with an invitation from another domain.`)
		return
	}
	var rows [][]string
	for _, d := range list.Domains {
		by := d.IntroducedBy
		if by == "" {
			by = when(d.Key != "", "(invitation)")
		}
		state := d.State + when(d.Introducer, ", introducer") + when(d.Pin != nil, ", pinned at "+optional(d.Pin)) + when(d.Warning != "", ", warning sent")
		rows = append(rows, []string{d.Domain, state, by, when(d.Linked, "yes"), d.Way(), d.Key, d.Problem})
	}
	c.table("DOMAIN|STATE|INTRODUCED BY|CONNECTED|REACHED|KEY|PROBLEM", rows)
}

func (c *cli) completeDomain(cmd *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	if node, err := c.client(); err == nil && len(args) == 0 {
		list, _ := node.Domains(cmd.Context()) // a shell has nowhere to show an error
		for _, d := range list.Domains {
			names = append(names, d.Domain)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
