package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

// This file prints "troth trust DOMAIN" in plain words. equations.go prints what --details adds.

func (c *cli) showVerdict(e contract.Explanation) {
	c.sayWrapped("%s", cmp.Or(e.Verdict, e.Judge())) // a node of an earlier release sends no verdict
	if e.Contact != "" {
		c.say("You can reach its operator at %s", e.Contact)
	}
	c.say("")
}

func (c *cli) showExplanation(e contract.Explanation) {
	c.showVerdict(e)
	c.say("How far %s trusts %s, from 0 (not at all) to 1 (fully)", e.Observer, e.Domain)
	c.textTable("", [][]string{
		{"overall trust", figure(e.Trust), overallBasis(e)},
		{"own experience", optional(e.Direct), ownBasis(e)},
		{"reputation", optional(e.Reputation), reputationBasis(e)},
	})
	if e.Direct != nil && e.Reputation != nil && e.Lambda < 1 {
		c.sayWrapped("Own experience counts for %s because %s has given %d of the %d ratings that it needs to rely on itself alone.", share(&e.Lambda), e.Observer, e.Dealings, e.Threshold)
	}
	c.showReports(e)
	c.showTurn(e)
	c.showSides(e)
	if c.details {
		c.showEquations(e)
	}
}

// overallBasis says how own experience and reputation combine into the overall trust.
func overallBasis(e contract.Explanation) string {
	var basis string
	switch {
	case e.Direct == nil && e.Reputation == nil:
		basis = "the starting value for a stranger"
	case e.Direct == nil:
		basis = "the reputation alone"
	case e.Reputation == nil:
		basis = "own experience alone"
	case e.Lambda == 1:
		basis = fmt.Sprintf("own experience alone, because %s has given at least %s", e.Observer, plural(e.Threshold, "rating"))
	default:
		basis = fmt.Sprintf("%s of own experience plus %s of reputation", share(&e.Lambda), share(new(1-e.Lambda)))
	}
	if g, capped := guardNamed(e.Guards, trust.Turn); capped {
		basis = fmt.Sprintf("capped because %s has turned bad; without the cap it would be %s, which is %s", e.Domain, figure(g.From), basis)
	}
	if e.Pinned {
		basis = fmt.Sprintf("pinned by the operator; without the pin it would be %s, which is %s", optional(e.Computed), basis)
	}
	return basis
}

func guardNamed(guards []contract.Guard, name trust.Guard) (contract.Guard, bool) {
	for _, g := range guards {
		if g.Guard == name.String() {
			return g, true
		}
	}
	return contract.Guard{}, false
}

func ownBasis(e contract.Explanation) string {
	if e.Direct == nil {
		return fmt.Sprintf("%s has not rated %s's services or users lately", e.Observer, e.Domain)
	}
	caution := trust.Delta(e.Dealings)
	return fmt.Sprintf("the average of %s given at %s, weighted by service (%s), times %.2f for caution while ratings are few",
		plural(e.Dealings, "rating"), e.Observer, figure(*e.Direct/caution), caution)
}

func reputationBasis(e contract.Explanation) string {
	if e.Reputation == nil {
		return "no other credible member has reported on " + e.Domain
	}
	reports := plural(len(e.Terms), "report")
	if g, moved := guardNamed(e.Guards, trust.Doubt); moved && figure(g.From) != figure(g.To) {
		return fmt.Sprintf("the average of %s below, weighted by share (%s), moved towards a stranger's trust; the less the reports count, the further it moves", reports, figure(g.From))
	}
	return fmt.Sprintf("the average of %s below, weighted by share", reports)
}

// reductions says in plain words why each guard makes a report count for less.
var reductions = map[string]string{
	trust.Contradiction.String(): "its reports on others conflict with own experience",
	trust.Counts.String():        "it rests on few ratings",
	trust.Bloc.String():          "it keeps siding with the same group in disputes",
	trust.Crowd.String():         "few established members deal with it",
	trust.Rush.String():          "its report is new or has changed suddenly",
}

// byWeight returns the terms with the weightiest first, and a function that formats a term's share of the total weight.
func byWeight(terms []contract.Term) (sorted []contract.Term, shareOf func(contract.Term) string) {
	var total float64
	for _, t := range terms {
		total += t.Weight
	}
	sorted = slices.SortedStableFunc(slices.Values(terms), func(a, b contract.Term) int { return cmp.Compare(b.Weight, a.Weight) })
	return sorted, func(t contract.Term) string { return fmt.Sprintf("%.1f%%", 100*t.Weight/cmp.Or(total, 1)) }
}

func (c *cli) showReports(e contract.Explanation) {
	if len(e.Terms) == 0 {
		return
	}
	c.heading("What the other members report about " + e.Domain)
	terms, shareOf := byWeight(e.Terms)
	var rows [][]string
	var remarked bool
	for _, t := range terms {
		remark := remarkOn(t, e.Profile)
		remarked = remarked || remark != ""
		rows = append(rows, []string{t.Domain, figure(t.Score), strconv.Itoa(t.Dealings), figure(t.Credibility), shareOf(t), remark})
	}
	c.textTable("MEMBER|>REPORTS|>RATINGS|>CREDIBILITY|>SHARE|"+when(remarked, "REMARKS"), rows)
	c.sayWrapped("SHARE is how much a report counts in the average. It follows CREDIBILITY, which starts at 0.5 and shows how well that member's reports on other domains match %s's own experience.", e.Observer)
	if len(e.Camps) == 2 {
		camp := func(k contract.Camp) string {
			return fmt.Sprintf("%.2f according to %s", k.Score, strings.Join(k.Domains, ", "))
		}
		c.sayWrapped("The members disagree: %s deserves %s, but %s.", e.Domain, camp(e.Camps[0]), camp(e.Camps[1]))
	}
}

// remarkOn says why a report counts for less than its member's credibility suggests, or is not taken at face value.
func remarkOn(t contract.Term, profile string) string {
	var reasons, remarks []string
	for _, g := range t.Guards {
		if reason := reductions[g.Guard]; reason != "" && g.To < 0.99*g.From {
			reasons = append(reasons, reason)
		}
	}
	if len(reasons) > 0 {
		remarks = append(remarks, "its weight is reduced because "+strings.Join(reasons, ", and "))
	}
	if stated := t.Direct / trust.Delta(t.Dealings); hasSides(profile) && math.Abs(stated-t.Score) > 0.005 {
		remarks = append(remarks, fmt.Sprintf("it claims %.2f, which is too far from what others have seen to accept in full", min(1, stated)))
	}
	return strings.Join(remarks, "; ")
}

func (c *cli) showTurn(e contract.Explanation) {
	if e.Turn == nil || len(e.Turn.Witnesses) == 0 {
		return
	}
	var rows [][]string
	for _, w := range e.Turn.Witnesses {
		rows = append(rows, []string{w.Domain, w.Since.Format(time.DateTime), strconv.Itoa(w.Dealings), figure(w.Score)})
	}
	c.heading("Who has seen " + e.Domain + " turn bad")
	c.table("DOMAIN|SINCE (UTC)|>RATINGS|>AVERAGE", rows)
}

func (c *cli) showSides(e contract.Explanation) {
	if e.Host == nil || e.Home == nil {
		return
	}
	homeBasis := sideBasis(e, *e.Home, "its users rated at "+e.Observer)
	if heard := e.Home.Heard; heard != nil && *heard < contract.Fallen && !e.Pinned {
		homeBasis += "; reports alone take it no lower than 0.35 unless most of its hosts, and at least three, agree"
	}
	c.heading("Its services and its users are also judged separately, with one vote for each person")
	c.textTable("", [][]string{
		{"as a host", figure(e.AsHost), sideBasis(e, *e.Host, e.Observer+"'s users who rated its services")},
		{"as a home", figure(e.AsHome), homeBasis},
	})
	c.sayWrapped(`The trust as a host ranks %s's services in "troth find". The trust as a home helps to decide whether its users get in at %s.`, e.Domain, e.Observer)
}

// sideBasis lists the votes that a trust as a host or as a home averages. voters describes the people behind the observer's own votes.
func sideBasis(e contract.Explanation, s contract.Side, voters string) string {
	if e.Pinned {
		return "pinned by the operator"
	}
	var votes []string
	if s.Score != nil {
		votes = append(votes, fmt.Sprintf("%.2f from %s (%s)", *s.Score, voters, plural(s.People, "vote")))
	}
	if s.Heard != nil {
		votes = append(votes, fmt.Sprintf("%.2f from reports (votes: %.2f)", *s.Heard, s.HeardPeople))
	}
	basis := "a stranger's trust, because nobody has voted yet"
	if len(votes) > 0 {
		basis = "the average of " + strings.Join(votes, ", ") + " and a stranger's trust (0.5 by default, 2 votes)"
	}
	if probed := s.Up + s.Down; probed > 0 {
		basis += fmt.Sprintf("; adjusted because probes find %d of %s up", s.Up, plural(probed, "service"))
	}
	return basis + when(s.Turned, "; capped because it has turned bad")
}
