package contract

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Fallen is the trust below which a member counts as distrusted. The paper's equations put a middling one at 0.375 after one dealing.
const Fallen = 0.35

// wellTrusted is the trust from which a verdict calls a domain trusted, and not just partly trusted.
const wellTrusted = 0.6

// Judge returns the text for Verdict: how far the observer trusts the domain and why, and what follows from that.
func (e Explanation) Judge() string {
	sentences := []string{e.mainVerdict()}
	if e.Host != nil && e.Host.Down > 0 {
		sentences = append(sentences, fmt.Sprintf("Probes find %d of its %d services down, which ranks it lower in searches but does not affect its users", e.Host.Down, e.Host.Up+e.Host.Down))
	}
	if e.Closed != "" {
		sentences = slices.Insert(sentences, 0, e.Closed)
	}
	if e.Doubted {
		sentences = append(sentences, "Its reports are doubted, because what it says about other domains differs from "+e.Observer+"'s own experience")
	}
	if e.SetAside != "" {
		sentences = append(sentences, strings.ToUpper(e.SetAside[:1])+e.SetAside[1:])
	}
	return strings.Join(sentences, ". ") + "."
}

func (e Explanation) mainVerdict() string {
	switch {
	case e.Pinned:
		return fmt.Sprintf("%s is trusted at %.2f, because the operator has pinned it there; otherwise it would have %.2f", e.Domain, e.Trust, *cmp.Or(e.Computed, &e.Trust))
	case e.Turn != nil:
		return e.Domain + " " + e.Turn.Summary()
	case e.Direct == nil && e.Reputation == nil:
		return fmt.Sprintf("%s has the trust of an unknown domain (%.2f), because neither %s nor any credible member has rated it", e.Domain, e.Trust, e.Observer)
	case len(e.Camps) == 2:
		return fmt.Sprintf("%s is disputed (%.2f), because the domains that rate it disagree: %d put it at %.2f and %d at %.2f", e.Domain, e.Trust,
			len(e.Camps[0].Domains), e.Camps[0].Score, len(e.Camps[1].Domains), e.Camps[1].Score)
	case e.Trust < Fallen:
		return fmt.Sprintf("%s is distrusted (%.2f), because %s", e.Domain, e.Trust, e.grounds())
	case e.Trust < wellTrusted:
		return fmt.Sprintf("%s is only partly trusted (%.2f), because %s", e.Domain, e.Trust, e.grounds())
	}
	return fmt.Sprintf("%s is trusted (%.2f), because %s", e.Domain, e.Trust, e.grounds())
}

func (e Explanation) grounds() string {
	var grounds []string
	if e.Direct != nil {
		grounds = append(grounds, fmt.Sprintf("%s's own experience (%s) gives %.2f", e.Observer, countOf(e.Dealings, "rating"), *e.Direct))
	}
	if e.Reputation != nil && e.Lambda < 1 {
		grounds = append(grounds, fmt.Sprintf("its reputation (reported by %s) is %.2f", countOf(len(e.Terms), "other domain"), *e.Reputation))
	}
	return strings.Join(grounds, " and ")
}

func countOf(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
