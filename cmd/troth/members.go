package main

import (
	"context"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) inviteCommand() *cobra.Command {
	var ttl string
	cmd := asking(c, "invite NAME", "Print a one-time token with which a domain can join",
		func(ctx context.Context, node *client.Client, args []string) (contract.Invitation, error) {
			return node.Invite(ctx, contract.InviteRequest{Domain: args[0], TTL: ttl})
		},
		func(in contract.Invitation) { c.say("%s", in.Token) })
	cmd.Flags().StringVar(&ttl, "ttl", "1d", "the `duration` for which the token works")
	return cmd
}

func (c *cli) joinCommand() *cobra.Command {
	return asking(c, "join TOKEN", "Redeem an invitation; - reads it from standard input",
		func(ctx context.Context, node *client.Client, args []string) (contract.Joined, error) {
			if args[0] != "-" {
				return node.Join(ctx, args[0])
			}
			token, err := io.ReadAll(io.LimitReader(os.Stdin, 32<<10))
			if err != nil {
				return contract.Joined{}, err
			}
			return node.Join(ctx, string(token))
		},
		func(j contract.Joined) {
			c.say("Joined %s. This domain now has %s.", j.Inviter, plural(j.Members, "member"))
		})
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
	approve.Flags().StringVar(&change.Key, "key", "", "the `key` to admit, where several claim the name")
	block := changing("block", contract.Block, "Shut a domain out, and return those it introduced to pending")
	block.Flags().BoolVar(&change.Ahead, "ahead", false, "block a name that is not known yet")
	introducer := changing("introducer", contract.Follow, "Admit from now on whom a member admits")
	introducer.Flags().BoolVar(&off, "off", false, "stop doing so")
	return group("domain", "List and manage the other domains",
		asking(c, "list", "List the members, the pending and the blocked", listing((*client.Client).Domains), c.showDomains),
		approve, block,
		changing("unblock", contract.Unblock, "Undo a block"),
		changing("forget", contract.Forget, "Drop a domain and free its name for another key"),
		introducer)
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
		c.say(`No other domain is known yet. Run "troth invite NAME" here, or "troth join TOKEN" with another's invitation.`)
		return
	}
	var rows [][]string
	for _, d := range list.Domains {
		by := d.IntroducedBy
		if by == "" {
			by = when(d.Key != "", "(invitation)")
		}
		rows = append(rows, []string{d.Domain, d.State + when(d.Introducer, ", introducer"), by, when(d.Linked, "yes"), d.Key, d.Problem})
	}
	c.table("DOMAIN|STATE|INTRODUCED BY|LINKED|KEY|PROBLEM", rows)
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
