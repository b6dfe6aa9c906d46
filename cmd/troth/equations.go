package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

// This file prints what --details adds: the symbols of docs/model.md, and the guards of docs/guarded.md by name.

// offerDetails gives a command the flag --details.
func (c *cli) offerDetails(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().BoolVar(&c.details, "details", false, "also show the calculation in the terms of the trust model")
	return cmd
}

func (c *cli) showEquations(e contract.Explanation) {
	c.heading("The equations, under the profile " + e.Profile)
	sum := fmt.Sprintf("= λ·D + (1 − λ)·RS = %s × %s + %s × %s", figure(e.Lambda), optional(e.Direct), figure(1-e.Lambda), optional(e.Reputation))
	lambda := fmt.Sprintf("= min(1, h/H), with h = %d and H = %d", e.Dealings, e.Threshold)
	switch {
	case e.Direct == nil && e.Reputation == nil:
		sum = "trust.stranger, as there is neither D nor RS"
	case e.Direct == nil:
		sum = "= RS, as there is no D"
	case e.Reputation == nil:
		sum, lambda = "= D, as there is no credible recommender", fmt.Sprintf("with h = %d and no RS", e.Dealings)
	}
	if e.HeldDown() {
		sum = "capped, as it has turned bad; otherwise " + strings.TrimPrefix(sum, "= ")
	}
	if e.Pinned {
		sum = "pinned by the operator; otherwise " + optional(e.Computed) + ", " + strings.TrimPrefix(sum, "= ")
	}
	c.table("", [][]string{
		{"T", figure(e.Trust), sum},
		{"D", optional(e.Direct), "direct trust (eq. 3), from " + plural(e.Dealings, "rating")},
		{"λ", figure(e.Lambda), lambda},
		{"RS", optional(e.Reputation), "reputation (eq. 4): the weighted mean of D" + when(hasSides(e.Profile), "/δ") + " over " + plural(len(e.Terms), "recommender")},
	})
	for _, g := range e.Guards {
		c.say("The guard %q took %s from %s to %s.", g.Guard, g.Figure(), figure(g.From), figure(g.To))
	}
	if len(e.Terms) > 0 {
		c.say("")
		c.showTerms(e.Terms)
	}
}

func (c *cli) showTerms(terms []contract.Term) {
	sorted, shareOf := byWeight(terms)
	var rows [][]string
	for _, t := range sorted {
		theta := "-"
		if t.Theta != nil {
			theta = fmt.Sprintf("%.1f°", *t.Theta)
		}
		rows = append(rows, []string{
			t.Domain, figure(t.Direct), strconv.Itoa(t.Dealings), strconv.Itoa(t.Common), theta, optional(t.Alpha), optional(t.Beta), figure(t.Credibility), shareOf(t), t.Cuts(),
		})
	}
	guarded := slices.ContainsFunc(terms, func(t contract.Term) bool { return len(t.Guards) > 0 })
	c.table("RECOMMENDER|>D|>RATINGS|>IN COMMON|>θ|>α|>β|>R|>SHARE|"+when(guarded, "GUARDS"), rows)
}

// guardRows names each guard that acts on a user, with the trust before and after it.
func guardRows(guards []contract.Guard) (rows [][]string) {
	for _, g := range guards {
		rows = append(rows, []string{"guard", g.Guard + when(g.From != g.To, " "+figure(g.From)+" → "+figure(g.To)) + ": " + g.Note})
	}
	return rows
}

// detailsOf asks the node for a user's guards if --details is given, for a command whose own reply lacks them.
// An empty name means the caller. A failure is only noted, so that it does not hide the command's result.
func (c *cli) detailsOf(ctx context.Context, node *client.Client, user string) [][]string {
	if !c.details || c.json {
		return nil
	}
	u, err := node.User(ctx, user)
	if err != nil {
		c.note("The details could not be read: %v.", err)
	}
	return guardRows(u.Guards)
}
