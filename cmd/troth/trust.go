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

// trustFlags are the flags of "troth trust".
type trustFlags struct {
	since         string
	watch, matrix bool
}

func (c *cli) trustCommand() *cobra.Command {
	var flags trustFlags
	cmd := command("trust [DOMAIN]", "Show the trust in every domain or in one; for this domain, show what the others say", func(ctx context.Context, args []string) error {
		domain := strings.ToLower(strings.Join(args, ""))
		switch {
		case flags.matrix && (len(args) > 0 || flags.since != ""):
			return usage("--matrix shows all domains as they are now, so it takes neither a domain nor --since")
		case len(args) > 0 && domain == "":
			return usage("the name of the domain is empty")
		case flags.watch:
			return c.watch(ctx, func(c *cli) error { return c.reportTrust(ctx, domain, flags) })
		}
		return c.reportTrust(ctx, domain, flags)
	})
	cmd.Flags().StringVar(&flags.since, "since", "", "show how the trust has moved since this `time` or age, such as 2026-12-01 or 7d")
	cmd.Flags().BoolVar(&flags.watch, "watch", false, "show it again whenever it changes, until Ctrl-C")
	cmd.Flags().BoolVar(&flags.matrix, "matrix", false, "show who says what about whom")
	cmd.ValidArgsFunction = c.completeDomain
	return c.offerCSV(cmd)
}

func (c *cli) reportTrust(ctx context.Context, domain string, flags trustFlags) error {
	node, err := c.client()
	if err != nil {
		return err
	}
	defer node.CloseIdle()
	switch {
	case flags.matrix:
		matrix, err := node.Matrix(ctx)
		return reportUnless(c, err, matrix, c.showMatrix)
	case domain == "" && flags.since != "":
		return c.reportHistories(ctx, node, flags.since)
	case domain == "":
		view, err := node.Trust(ctx)
		return reportUnless(c, err, view, c.showView)
	}
	e, err := node.Explain(ctx, domain)
	if contract.CodeOf(err) == contract.Invalid {
		if status, _ := node.Status(ctx); status.Domain == domain { // else the first error stands
			own, err := node.OwnStanding(ctx, contract.OwnQuery{Since: flags.since})
			return reportUnless(c, err, own, c.showOwnStanding)
		}
	}
	if err != nil || flags.since == "" {
		return reportUnless(c, err, e, c.showExplanation)
	}
	return c.reportHistory(ctx, node, e, flags.since)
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
			optional(s.Reputation), optional(s.Credibility), when(sided, optional(s.Weight)), heard, marksOf(s),
		})
	}
	c.table("DOMAIN|>TRUST||>"+when(sided, "AS HOST")+"|>"+when(sided, "AS HOME")+"|>DIRECT|>DEALINGS|>REPUTATION|>CREDIBILITY|>"+when(sided, "WEIGHT")+"|>"+when(dated, "VECTOR")+"|", rows)
}

func marksOf(s contract.Standing) string {
	return strings.TrimSpace(when(s.Pinned, "pinned ") + when(s.Turned, "turned ") + when(s.Closed != "", "closed ") + when(s.SetAside != "", "set-aside ") +
		when(s.Disputed, "disputed ") + when(s.Doubted, "doubted"))
}

func (c *cli) showVerdict(e contract.Explanation) {
	c.sayWrapped("%s", cmp.Or(e.Verdict, e.Judge())) // a node of an earlier release sends none
	if e.Contact != "" {
		c.say("Its operator's contact is %s", e.Contact)
	}
	c.say("")
}

func (c *cli) showExplanation(e contract.Explanation) {
	c.showVerdict(e)
	c.say("Trust of %s in %s (profile %s)", e.Observer, e.Domain, e.Profile)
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
		c.showTurn(*e.Turn)
	}
	for i, camp := range e.Camps {
		c.say("%s %s put it at %.2f: %s", map[int]string{0: "It is disputed.", 1: "But"}[i], plural(len(camp.Domains), "recommender"), camp.Score, strings.Join(camp.Domains, ", "))
	}
	if len(e.Terms) > 0 {
		c.say("")
		c.showTerms(e.Terms)
	}
}

func (c *cli) showTurn(turn contract.Turn) {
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
