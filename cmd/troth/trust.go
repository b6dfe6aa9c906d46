package main

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// trustFlags are the flags of "troth trust".
type trustFlags struct {
	since         string
	watch, matrix bool
}

func (c *cli) trustCommand() *cobra.Command {
	var flags trustFlags
	cmd := command("trust [DOMAIN]", "Show how far this domain trusts the others, and why", func(ctx context.Context, args []string) error {
		domain := strings.ToLower(strings.Join(args, ""))
		switch {
		case flags.matrix && (len(args) > 0 || flags.since != ""):
			return usage("--matrix shows all domains as they are now, so leave out the domain and --since")
		case len(args) > 0 && domain == "":
			return usage("the name of the domain is empty")
		case flags.watch:
			return c.watch(ctx, func(c *cli) error { return c.reportTrust(ctx, domain, flags) })
		}
		return c.reportTrust(ctx, domain, flags)
	})
	cmd.Flags().StringVar(&flags.since, "since", "", "draw how the trust has changed since this `time` or age, such as 2026-12-01 or 7d")
	cmd.Flags().BoolVar(&flags.watch, "watch", false, "print the result again whenever it changes, until you press Ctrl-C")
	cmd.Flags().BoolVar(&flags.matrix, "matrix", false, "show what each member reports about each other domain")
	cmd.ValidArgsFunction = c.completeDomain
	return c.offerDetails(c.offerCSV(cmd))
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
		if status, _ := node.Status(ctx); status.Domain == domain { // for any other name, the error from Explain is reported
			own, err := node.OwnStanding(ctx, contract.OwnQuery{Since: flags.since})
			return reportUnless(c, err, own, c.showOwnStanding)
		}
	}
	if err != nil || flags.since == "" {
		return reportUnless(c, err, e, c.showExplanation)
	}
	return c.reportHistory(ctx, node, e, flags.since)
}

// showView prints the table of all domains, and its legend.
func (c *cli) showView(view contract.View) {
	c.viewTable(view)
	c.showLegend(view)
}

// hasSides reports whether a profile keeps a trust as a host and a trust as a home. In the paper's profile both equal the overall trust.
func hasSides(profile string) bool { return profile != string(trust.Paper) }

func hasReportTimes(view contract.View) bool {
	return slices.ContainsFunc(view.Domains, func(s contract.Standing) bool { return s.VectorTime != nil })
}

func (c *cli) viewTable(view contract.View) {
	if len(view.Domains) == 0 {
		c.sayWrapped(`%s knows no other domain yet. Invite one with "troth invite NAME", join one with "troth join TOKEN", or load ratings with "troth ingest FILE".`, view.Domain)
		return
	}
	c.say("How far %s trusts other domains, from 0 (not at all) to 1 (fully)%s", view.Domain, when(c.details, ", under the profile "+view.Profile))
	c.say("")
	ranked := slices.SortedStableFunc(slices.Values(view.Domains), func(a, b contract.Standing) int { return cmp.Compare(b.Trust, a.Trust) })
	dated, sided := hasReportTimes(view), hasSides(view.Profile)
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
	c.table("DOMAIN|>TRUST||>"+when(sided, "AS HOST")+"|>"+when(sided, "AS HOME")+"|>OWN EXPERIENCE|>RATINGS|>REPUTATION|>CREDIBILITY|>"+when(sided, "WEIGHT")+"|>"+when(dated, "REPORTED")+"|", rows)
}

// marks are the remarks that may end a row of the trust table.
var marks = []struct {
	text, meaning string
	applies       func(contract.Standing) bool
}{
	{"pinned", "the operator has set its trust by hand", func(s contract.Standing) bool { return s.Pinned }},
	{"turned bad", "most domains that rate it have seen it go bad, so its trust is capped", func(s contract.Standing) bool { return s.Turned }},
	{"closed", "this domain is closed to its new users", func(s contract.Standing) bool { return s.Closed != "" }},
	{"set aside", "its complaints about this domain's users are ignored", func(s contract.Standing) bool { return s.SetAside != "" }},
	{"disputed", "the members disagree sharply about it", func(s contract.Standing) bool { return s.Disputed }},
	{"doubted", "its reports conflict with own experience, so they count for almost nothing", func(s contract.Standing) bool { return s.Doubted }},
}

func marksOf(s contract.Standing) string {
	var texts []string
	for _, m := range marks {
		if m.applies(s) {
			texts = append(texts, m.text)
		}
	}
	return strings.Join(texts, ", ")
}

// showLegend explains the columns and the marks that appear in a view's table.
func (c *cli) showLegend(view contract.View) {
	if len(view.Domains) == 0 {
		return
	}
	var rows [][]string
	add := func(shown bool, term, meaning string) {
		if shown {
			rows = append(rows, []string{"  " + term, meaning})
		}
	}
	sided := hasSides(view.Profile)
	add(true, "TRUST", "own experience and reputation combined"+when(c.details, " (T, eq. 5)"))
	add(sided, "AS HOST, AS HOME", "how good its services are, and how well its users behave")
	add(true, "OWN EXPERIENCE", "what this domain's own RATINGS of it come to"+when(c.details, " (D, eq. 3)"))
	add(true, "REPUTATION", "what the other members report about it"+when(c.details, " (RS, eq. 4)"))
	add(true, "CREDIBILITY", "how well its reports on others match own experience"+when(c.details, " (R, eq. 8)"))
	add(sided, "WEIGHT", "how much its reports count: the credibility, reduced for outright conflicts"+when(c.details, ` by the guard "contradiction"`))
	add(hasReportTimes(view), "REPORTED", "when it made its latest report")
	for _, m := range marks {
		add(slices.ContainsFunc(view.Domains, m.applies), m.text, m.meaning)
	}
	c.say("")
	c.textTable("", rows)
	if !c.offline {
		c.say("")
		c.say(`A dash means that nothing is known yet. "troth trust DOMAIN" explains one row.`)
	}
}
