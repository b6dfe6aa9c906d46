package main

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/cmd/troth/internal/private"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) makeToken(use string, kind contract.CallerKind, short string) *cobra.Command {
	request := contract.NewToken{Caller: contract.Caller{Kind: kind}}
	var out string
	cmd := asking(c, use, short, func(ctx context.Context, node *client.Client, args []string) (contract.Token, error) {
		request.Name = args[0]
		token, err := node.MakeToken(ctx, request)
		if err != nil || out == "" {
			return token, err
		}
		if err := private.Write(out, []byte(token.Token+"\n")); err != nil {
			_, unrevoked := node.RevokeToken(ctx, token.ID)
			return contract.Token{}, errors.Join(err, unrevoked)
		}
		token.Token = ""
		return token, nil
	}, func(t contract.Token) {
		c.say("%s", cmp.Or(t.Token, "The token is in "+out+", which only its owner can read."))
	})
	cmd.Flags().StringVar(&out, "out", "", "write the token to this `file`, with mode 0600, and do not print it")
	cmd.Flags().StringVar(&request.TTL, "ttl", "", "the `duration` after which the token expires, such as 90d (default never)")
	return cmd
}

func (c *cli) tokenCommand() *cobra.Command {
	return group("token", "Make, list and revoke API tokens",
		asking(c, "list", "List the tokens, without their secrets", listing((*client.Client).Tokens), func(list contract.Tokens) {
			var rows [][]string
			for _, t := range list.Tokens {
				rows = append(rows, []string{t.ID, string(t.Kind), t.Name, t.Created.Local().Format(time.DateTime), when(!t.Expires.IsZero(), t.Expires.Local().Format(time.DateTime))})
			}
			c.table("ID|KIND|NAME|MADE|EXPIRES", rows)
		}),
		asking(c, "revoke ID", "Revoke an API token",
			func(ctx context.Context, node *client.Client, args []string) (contract.Token, error) {
				return node.RevokeToken(ctx, args[0])
			},
			func(t contract.Token) { c.say("The token %s of the %s %q no longer works.", t.ID, t.Kind, t.Name) }),
		c.makeToken("admin LABEL", contract.AdminCaller, "Print a new API token with the operator's rights"),
		c.makeToken("reader LABEL", contract.ReaderCaller, "Print a new read-only API token"),
		c.makeToken("scheduler LABEL", contract.SchedulerCaller, "Print a new API token for a batch scheduler such as Slurm"),
		c.makeToken("metrics LABEL", contract.MetricsCaller, "Print a new API token that only reads /metrics"))
}
