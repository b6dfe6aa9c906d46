package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/dn"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/wire"
)

// errDenied ends a command whose result is a refusal, which it has printed.
var errDenied = exit{exitDenied, errTold}

// deniedUnless has a command exit with status 3 if allowed is false when it has printed its result.
func deniedUnless(allowed *bool, cmd *cobra.Command) *cobra.Command {
	cmd.PostRunE = func(*cobra.Command, []string) error {
		if *allowed {
			return nil
		}
		return errDenied
	}
	return cmd
}

// grantFlags are the flags that "grant" and "exec" share.
type grantFlags struct{ ttl, renewFor string }

func (f *grantFlags) addTo(cmd *cobra.Command, r *contract.GrantRequest, aboutFor string) {
	cmd.Flags().StringVar(&r.Object, "object", "", "the `object` to act on, such as the path /projects/x")
	cmd.Flags().StringVar(&f.ttl, "ttl", "", "the `duration` for which the grant's token is valid, up to the service's limit")
	cmd.Flags().StringVar(&f.renewFor, "for", "", aboutFor)
}

// fill completes a request. It leaves unused fields empty, because a node of an earlier release refuses fields that it does not know.
func (f *grantFlags) fill(r *contract.GrantRequest, service string, actions []string) error {
	if r.Service, r.Action = service, actions[0]; len(actions) > 1 {
		if err := wire.CheckActions(actions[0], actions); err != nil {
			return exit{exitUsage, err}
		}
		r.Actions = wire.ListOf(actions...)
	}
	for into, text := range map[*contract.Seconds]string{&r.TTL: f.ttl, &r.RenewFor: f.renewFor} {
		d, err := config.ParseDuration(text)
		if text != "" && (err != nil || d < time.Second) {
			return usage("--ttl and --for take a duration of at least a second, such as 90m or 2d, not %q", text)
		}
		*into = contract.Seconds(d.Seconds())
	}
	return nil
}

func (c *cli) grantCommand() *cobra.Command {
	var request contract.GrantRequest
	var flags grantFlags
	var allowed bool
	var details [][]string
	cmd := asking(c, "grant [USER] SERVICE ACTION...", "Ask for a grant, a signed and short-lived permission to use a service",
		func(ctx context.Context, node *client.Client, args []string) (contract.Grant, error) {
			if request.Format != "jwt" && request.Format != "saml" {
				return contract.Grant{}, usage("--format must be jwt or saml")
			}
			if len(args) > 2 && c.namesUser(args[0]) {
				request.User, args = args[0], args[1:]
			} else if c.signedInUser() == "" && c.tokenFile == "" {
				return contract.Grant{}, usage("ACTION is missing: name a user, a service and an action, or sign in with \"troth login\" and leave the user out")
			}
			if err := flags.fill(&request, args[0], args[1:]); err != nil {
				return contract.Grant{}, err
			}
			g, err := node.Grant(ctx, request)
			allowed = g.Allowed
			c.warnOfShortRenewal(request, g)
			if err == nil {
				details = c.detailsOf(ctx, node, request.User)
			}
			return g, err
		}, func(g contract.Grant) {
			c.showGrant(request, g)
			c.showGrantDetails(g, details)
		})
	flags.addTo(cmd, &request, "also print a credential that renews the grant for this `duration`")
	cmd.Flags().StringVar(&request.Format, "format", "jwt", "the grant's `format`: jwt, or saml to print only a SAML assertion")
	return deniedUnless(&allowed, c.offerDetails(cmd))
}

// namesUser reports whether a command's first argument is a user and not a service. A user who has signed in can name only themselves.
func (c *cli) namesUser(arg string) bool {
	_, isDN := dn.Key(arg)
	return c.signedInUser() == "" || arg == c.signedInUser() || arg == "" || isDN
}

func (c *cli) warnOf(g contract.Grant) {
	if g.Warning != "" {
		c.note("Warning: %s.", g.Warning)
	}
}

// warnOfShortRenewal warns if the grant can be renewed for less time than was asked for. It uses only the node's dates, because this machine's clock may differ.
func (c *cli) warnOfShortRenewal(r contract.GrantRequest, g contract.Grant) {
	if g.Renewal == "" {
		return
	}
	if given := g.RenewUntil.Sub(*g.Expires) + time.Duration(g.ExpiresIn)*time.Second; given.Seconds() < float64(r.RenewFor)-2*wire.VoucherLife.Seconds() {
		c.note("Warning: the grant can be renewed for only %s, because a domain allows no longer or because your proxy or token expires then.", config.FormatDuration(given.Round(time.Minute)))
	}
}

// afterRefusal says what to do about a refusal. user is empty if researchers ask for themselves.
func afterRefusal(user string) string {
	if user == "" {
		return `If you need this access, or the refusal seems wrong, send this message and the output of "troth whoami" to the operator of your own domain, even if another domain has refused you.`
	}
	return fmt.Sprintf(`Run "troth user show %s" to see the user's role and trust, and any ratings that have lowered them.`, shellWord(user))
}

// showGrantDetails prints the figures behind a decision, and the user's guards at the home domain.
func (c *cli) showGrantDetails(g contract.Grant, guards [][]string) {
	if !c.details {
		return
	}
	printer := cli{out: c.out}
	if g.Allowed && grant.LooksLikeSAML(*g.Token) {
		printer.out = c.log // standard output must hold the assertion and nothing else
	}
	printer.table("", append([][]string{{"role", *cmp.Or(g.Role, new("-"))}, {"trust", optional(g.Trust) + " at the domain that decided"}}, guards...))
}

func (c *cli) showGrant(r contract.GrantRequest, g contract.Grant) {
	if !g.Allowed {
		c.say("Refused: %s", fullStop(g.Reason))
		if g.Retry {
			c.say("This is a temporary failure, not a decision about the user. Try again in a few minutes.")
		} else if r.User == "" || g.Trust != nil { // an operator may have named a user who does not exist
			c.sayWrapped("%s", afterRefusal(r.User))
		}
		return
	}
	c.warnOf(g)
	if grant.LooksLikeSAML(*g.Token) {
		c.note("Allowed: %s The grant's id is %s.", fullStop(g.Reason), *g.ID)
		if fmt.Fprintln(c.out, *g.Token); g.Renewal != "" {
			c.note("The credential that renews it is %s.", g.Renewal)
		}
		return
	}
	c.say("Allowed: %s", fullStop(g.Reason))
	rows := [][]string{{"id", *g.ID}, {"expires", g.Expires.Local().Format(time.DateTime)}, {"token", *g.Token}}
	if g.Renewal != "" {
		rows = append(rows, []string{"renewal", g.Renewal}, []string{"renewable until", g.RenewUntil.Local().Format(time.DateTime)})
	}
	c.table("", rows)
}

func (c *cli) checkCommand() *cobra.Command {
	var active bool
	return deniedUnless(&active, asking(c, "check GRANT", "Check whether a grant is still valid",
		func(ctx context.Context, node *client.Client, args []string) (contract.GrantState, error) {
			query := contract.GrantCheck{ID: args[0]}
			if strings.Contains(args[0], ".") {
				query = contract.GrantCheck{Token: args[0]}
			}
			state, err := node.CheckGrant(ctx, query)
			active = state.Active
			return state, err
		}, c.showGrantState))
}

func (c *cli) revokeCommand() *cobra.Command {
	return asking(c, "revoke GRANT_ID", "Revoke a grant before it expires", func(ctx context.Context, node *client.Client, args []string) (contract.GrantState, error) {
		return node.RevokeGrant(ctx, args[0])
	}, c.showGrantState)
}

func (c *cli) showGrantState(s contract.GrantState) {
	if s.Active {
		c.say("The grant is valid: %s of %s may %s on %s@%s until %s.", s.User, s.Domain, s.Actions.Join(s.Action), s.Service, s.Host, s.Expires.Local().Format(time.DateTime))
	} else {
		c.say("The grant is not valid: %s", fullStop(s.Reason))
	}
}

func (c *cli) feedbackCommand() *cobra.Command {
	var by string
	var score float64
	var used []string
	cmd := asking(c, "feedback GRANT_ID", "Rate one use of a service, as the service or as the user",
		func(ctx context.Context, node *client.Client, args []string) (rated contract.Rated, err error) {
			in := contract.Feedback{Grant: args[0], By: contract.CallerKind(by), Score: &score}
			if by == "" && c.signedInUser() != "" {
				in.By = contract.UserCaller
			}
			switch {
			case in.By != contract.ServiceCaller && in.By != contract.UserCaller:
				return rated, usage("--by must be service or user")
			case math.IsNaN(score) || math.IsInf(score, 0):
				return rated, usage("--score must be a number from 0 to 1")
			case used != nil:
				in.Score = nil
				if in.Used, err = parseUsed(used); err != nil {
					return rated, err
				}
			}
			return node.Feedback(ctx, in)
		},
		func(r contract.Rated) {
			c.say("The %s's rating of %.4g %s.", r.By, r.Score, map[bool]string{false: "has been recorded", true: "was already recorded, so nothing has changed"}[r.Duplicate])
		})
	cmd.Flags().StringVar(&by, "by", "", "the `party` that gives the rating: service or user (default user, if you are signed in as one)")
	cmd.Flags().Float64Var(&score, "score", 0, "the `score`, from 0 (bad) to 1 (good)")
	cmd.Flags().StringSliceVar(&used, "used", nil, "work the score out from these `amounts`, such as time=2h,resource=40; the keys are time, resource, garbage and other")
	cmd.MarkFlagsOneRequired("score", "used")
	cmd.MarkFlagsMutuallyExclusive("score", "used")
	return cmd
}

func parseUsed(pairs []string) (*contract.Used, error) {
	parsed, err := parsePairs("--used", pairs)
	if err != nil || len(parsed) == 0 {
		return nil, usage("--used takes pairs such as time=2h,resource=40")
	}
	used := &contract.Used{}
	for key, text := range parsed {
		v, err := strconv.ParseFloat(text, 64)
		switch key {
		case "time":
			var d time.Duration
			d, err = config.ParseDuration(text)
			used.Time = contract.Seconds(d.Seconds())
		case "resource":
			used.Resource = v
		case "garbage":
			used.Garbage = v
		case "other":
			used.Other = &v
		default:
			return nil, usage("--used takes time, resource, garbage and other, not %q", key)
		}
		if err != nil || math.IsNaN(v) || math.IsInf(v, 0) {
			return nil, usage("--used %s=%s: write a number, or for time a duration such as 90m", key, text)
		}
	}
	return used, nil
}
