package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/contract"
)

func (c *cli) trustCommand() *cobra.Command {
	cmd := command("trust [DOMAIN]", "Show the trust in every domain, or in one term by term", func(ctx context.Context, args []string) error {
		node, err := c.client()
		if err != nil {
			return err
		}
		if len(args) == 1 {
			e, err := node.Explain(ctx, args[0])
			if err != nil {
				return err
			}
			return report(c, e, c.showExplanation)
		}
		view, err := node.Trust(ctx)
		if err != nil {
			return err
		}
		return report(c, view, c.showView)
	})
	cmd.ValidArgsFunction = c.completeDomain
	return c.offerCSV(cmd)
}

func (c *cli) showView(view contract.View) {
	if len(view.Domains) == 0 {
		c.say(`%s knows no other domain yet. Run "troth invite NAME", "troth join TOKEN" or "troth ingest FILE".`, view.Domain)
		return
	}
	c.say("Trust as seen from %s (profile %s)", view.Domain, view.Profile)
	ranked := slices.SortedStableFunc(slices.Values(view.Domains), func(a, b contract.Standing) int { return cmp.Compare(b.Trust, a.Trust) })
	dated := slices.ContainsFunc(ranked, func(s contract.Standing) bool { return s.VectorTime != nil })
	sided := view.Profile != "paper" // in the paper's profile both sides equal the trust
	var rows [][]string
	for _, s := range ranked {
		heard := when(dated, "-")
		if s.VectorTime != nil {
			heard = age(*s.VectorTime) + " ago"
		}
		rows = append(rows, []string{
			s.Domain, figure(s.Trust), bar(s.Trust), when(sided, figure(s.AsHost)), when(sided, figure(s.AsHome)), optional(s.Direct), strconv.Itoa(s.Dealings),
			optional(s.Reputation), optional(s.Credibility), heard, strings.TrimSpace(when(s.Pinned, "pinned ") + when(s.Turned, "turned ") + when(s.Closed != "", "closed ") + when(s.SetAside != "", "set-aside ") + when(s.Disputed, "disputed")),
		})
	}
	c.table("DOMAIN|>TRUST||>"+when(sided, "AS HOST")+"|>"+when(sided, "AS HOME")+"|>DIRECT|>DEALINGS|>REPUTATION|>CREDIBILITY|>"+when(dated, "VECTOR")+"|", rows)
}

func (c *cli) showExplanation(e contract.Explanation) {
	c.say("Trust of %s in %s (profile %s)", e.Observer, e.Domain, e.Profile)
	if e.Closed != "" {
		c.say("Closed: %s.", e.Closed)
	}
	if e.SetAside != "" {
		c.say("Set aside: %s.", e.SetAside)
	}
	if e.Host != nil && e.Home != nil {
		c.table("", [][]string{{"as a host", figure(e.AsHost), "ranks its services: " + e.Host.Basis()}, {"as a home", figure(e.AsHome), "admits its users: " + e.Home.Basis()}})
		c.say("")
	}
	sum := fmt.Sprintf("= λ·D + (1 − λ)·RS = %s × %s + %s × %s", figure(e.Lambda), optional(e.Direct), figure(1-e.Lambda), optional(e.Reputation))
	lambda := fmt.Sprintf("= min(1, h/H), with h = %d and H = %d", e.Dealings, e.Threshold)
	switch {
	case e.Direct == nil && e.Reputation == nil:
		sum = "a stranger's: there are no dealings and no recommender"
	case e.Direct == nil:
		sum = "= RS, as there are no own dealings"
	case e.Reputation == nil:
		sum, lambda = "= D, as there is no credible recommender", fmt.Sprintf("with h = %d and no RS", e.Dealings)
	}
	if e.HeldDown() {
		sum = "held down, since it has turned; else " + strings.TrimPrefix(sum, "= ")
	}
	if e.Pinned {
		sum = "pinned by the operator; else " + optional(e.Computed) + ", " + strings.TrimPrefix(sum, "= ")
	}
	c.table("", [][]string{
		{"T", figure(e.Trust), sum},
		{"D", optional(e.Direct), "direct trust, from " + plural(e.Dealings, "dealing")},
		{"λ", figure(e.Lambda), lambda},
		{"RS", optional(e.Reputation), "reputation: the weighted mean of D" + when(e.Profile != "paper", "/δ") + " over " + plural(len(e.Terms), "recommender")},
	})
	for _, g := range e.Guards {
		c.say("The guard %q took %s from %s to %s.", g.Guard, g.Figure(), figure(g.From), figure(g.To))
	}
	if e.Turn != nil {
		c.showTurn(e.Domain, *e.Turn)
	}
	for i, camp := range e.Camps {
		c.say("%s %s put it at %.2f: %s", map[int]string{0: "It is disputed.", 1: "But"}[i], plural(len(camp.Domains), "recommender"), camp.Score, strings.Join(camp.Domains, ", "))
	}
	if len(e.Terms) > 0 {
		c.say("")
		c.showTerms(e.Terms)
	}
}

func (c *cli) showTurn(domain string, turn contract.Turn) {
	c.say("%s %s.", domain, turn.Summary())
	var rows [][]string
	for _, w := range turn.Witnesses {
		rows = append(rows, []string{w.Domain, w.Since.Format(time.DateTime), strconv.Itoa(w.Dealings), figure(w.Score)})
	}
	if len(rows) > 0 {
		c.table("WITNESS|SINCE (UTC)|>DEALINGS|>MEAN SCORE", rows)
	}
}

func (c *cli) showTerms(terms []contract.Term) {
	var total float64
	for _, t := range terms {
		total += t.Weight
	}
	var rows [][]string
	for _, t := range slices.SortedStableFunc(slices.Values(terms), func(a, b contract.Term) int { return cmp.Compare(b.Weight, a.Weight) }) {
		theta := "-"
		if t.Theta != nil {
			theta = fmt.Sprintf("%.1f°", *t.Theta)
		}
		rows = append(rows, []string{
			t.Domain, figure(t.Direct), strconv.Itoa(t.Dealings), strconv.Itoa(t.Common), theta, optional(t.Alpha), optional(t.Beta),
			figure(t.Credibility), fmt.Sprintf("%.1f%%", 100*t.Weight/cmp.Or(total, 1)), t.Cuts(),
		})
	}
	c.table("RECOMMENDER|>D|>DEALINGS|>IN COMMON|>θ|>α|>β|>R|>SHARE|"+when(slices.ContainsFunc(terms, func(t contract.Term) bool { return len(t.Guards) > 0 }), "GUARDS"), rows)
}
