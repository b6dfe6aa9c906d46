package reputation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/trust"
)

// This file tells a domain how the others see it. The node holds the same vectors as they do, so it can compute their views.

const (
	// badScore is the score below which a rating is a complaint.
	badScore = 0.5
	// Computing a member's view costs as much as computing this domain's own. So that is done for the most critical
	// members only: for all of them among twenty domains, and for leastJudged among many.
	leastJudged, judgedTimesMembers = 2, 400
	// maxNamed bounds the members, and the users and services, that a verdict names.
	maxNamed = 5
	// Up to maxReceived bad ratings are counted, and maxShown of each kind are listed.
	maxReceived, maxShown = 1000, 20
	// The log is searched for this long at most for an alert, and for a command.
	alertSearch, commandSearch = 100 * time.Millisecond, 700 * time.Millisecond
)

// opinionsIn returns what each vector says about this domain, the worst first.
func (r *Reputation) opinionsIn(view *trust.View, now clock.Reading) []contract.Opinion {
	opinions, params := []contract.Opinion{}, view.Params()
	date := func(unixMilli int64) *time.Time {
		if unixMilli == 0 {
			return nil
		}
		return new(time.UnixMilli(unixMilli).UTC())
	}
	side := func(o trust.Opinion) contract.SideOpinion {
		if o.People == 0 {
			return contract.SideOpinion{}
		}
		return contract.SideOpinion{People: o.People, Score: &o.Score, BadSince: date(o.Sighting.Since)}
	}
	for term := range view.Terms(r.cfg.Domain) {
		e, _ := view.Heard().Vector(term.Domain).Find(r.cfg.Domain)
		opinions = append(opinions, contract.Opinion{
			Domain: term.Domain, Direct: e.Direct, Dealings: e.Count, Host: side(e.Opinion(trust.AsHost)), Home: side(e.Opinion(trust.AsHome)),
			Offenders: e.Offenders.At(params, params.Epoch(now.Steady)), LastOffence: date(e.Offenders.Last), Consequences: []contract.Consequence{},
			Doubted: contract.StandingOf(view, term.Domain).Doubted, Contact: r.cfg.Members.ContactOf(term.Domain),
		})
	}
	slices.SortStableFunc(opinions, func(a, b contract.Opinion) int {
		return cmp.Or(cmp.Compare(concern(b), concern(a)), cmp.Compare(a.Direct, b.Direct))
	})
	left := max(leastJudged, judgedTimesMembers/max(1, len(view.Domains)))
	outvoted := isOutvoted(opinions)
	for i, o := range opinions {
		if left > 0 && concern(o) > 0 && (!o.Doubted || outvoted) {
			opinions[i].Consequences = r.consequencesAt(view, o.Domain, now.Steady)
			left--
		}
	}
	return opinions
}

// isOutvoted reports whether several members, and most of those that report on this domain, are both critical and doubted.
// This domain's own ratings may then be the wrong ones, so its doubt must not hide what those members think.
func isOutvoted(opinions []contract.Opinion) bool {
	critics := 0
	for _, o := range opinions {
		if o.Doubted && concern(o) > 0 {
			critics++
		}
	}
	return critics >= 2 && 2*critics > len(opinions)
}

// concern measures how negative an opinion is. It is 0 if the opinion holds nothing bad.
func concern(o contract.Opinion) float64 {
	sum := o.Offenders
	for _, side := range []contract.SideOpinion{o.Host, o.Home} {
		if side.BadSince != nil {
			sum++
		}
		if side.Score != nil {
			sum += max(0, badScore-*side.Score)
		}
	}
	return sum + max(0, badScore-o.Direct)
}

// consequencesAt computes a member's view, and returns what that holds against this domain.
func (r *Reputation) consequencesAt(view *trust.View, member string, now time.Time) []contract.Consequence {
	theirs, found := view.Heard().Panel(view.Params(), member, nil).View(), []contract.Consequence{}
	s, _ := theirs.Standing(r.cfg.Domain)
	if contract.TurnOf(theirs, s) != nil {
		found = append(found, contract.SeenAsTurned)
	} else if max(s.Trust, min(s.AsHost.Trust, s.AsHome.Trust)) < contract.Fallen { // the overall trust alone is low after one mediocre rating
		found = append(found, contract.SeenAsFallen)
	}
	if s.Closure(view.Params(), now) != nil {
		found = append(found, contract.PastCredit)
	}
	return found
}

// OwnStanding returns what the members say about this domain, and the ratings behind that.
func (r *Reputation) OwnStanding(ctx context.Context, q contract.OwnQuery) (contract.OwnStanding, error) {
	since, err := r.parseSince(q.Since)
	if err != nil {
		return contract.OwnStanding{}, err
	}
	out := contract.OwnStanding{Domain: r.cfg.Domain, Opinions: slices.Clone(r.current().opinions())}
	ctx, cancel := context.WithTimeout(ctx, commandSearch)
	defer cancel()
	others, othersErr := r.received(ctx, ledger.Query{Since: since, Limit: maxShown}, false)
	bad, err := r.received(ctx, ledger.Query{Since: since, Limit: maxReceived}, true)
	out.Causes, out.Ratings = culpritsOf(bad), slices.Clone(bad[:min(len(bad), maxShown)])
	out.Ratings = append(out.Ratings, others...)
	out.Verdict, out.Distrusted = r.ownVerdict(out.Opinions, culpritsOf(fromAccusers(bad, out.Opinions)))
	return out, cmp.Or(err, othersErr)
}

func (r *Reputation) parseSince(text string) (time.Time, error) {
	now := r.cfg.Clock.Now()
	since, err := clock.ParseMoment(text, now)
	return cmp.Or(since, now.Add(-r.cfg.Members.Params().Window)), err
}

// received returns the latest ratings from members that are bad, or those that are not. If time runs out, it returns those that it has found.
func (r *Reputation) received(ctx context.Context, q ledger.Query, bad bool) ([]contract.Received, error) {
	q.Kind = ledger.KindRating
	entries, err := r.cfg.Ledger.Search(ctx, q, func(e ledger.Entry) bool { return e.Received() && e.Dealing.Score < badScore == bad })
	ratings := []contract.Received{}
	for _, e := range slices.DeleteFunc(entries, func(e ledger.Entry) bool { return e.Retracted }) {
		if e.Guest { // the rating is of a service here, by that guest
			e.User = ""
		}
		ratings = append(ratings, contract.Received{Time: e.Time.UTC(), From: e.Domain, User: e.User, Service: e.Service, Score: e.Dealing.Score, Reason: e.Reason, Grant: e.Grant})
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = nil
	}
	return ratings, err
}

func accusers(opinions []contract.Opinion) []contract.Opinion {
	return slices.DeleteFunc(slices.Clone(opinions), func(o contract.Opinion) bool { return len(o.Consequences) == 0 })
}

func fromAccusers(ratings []contract.Received, opinions []contract.Opinion) []contract.Received {
	accusing := accusers(opinions)
	return slices.DeleteFunc(slices.Clone(ratings), func(r contract.Received) bool {
		return !slices.ContainsFunc(accusing, func(o contract.Opinion) bool { return o.Domain == r.From })
	})
}

// culpritsOf counts bad ratings by the user or service that was rated, with the highest count first.
func culpritsOf(bad []contract.Received) []contract.Culprit {
	counts := map[contract.Culprit]int{}
	for _, rating := range bad {
		if rating.User != "" {
			rating.Service = ""
		}
		counts[contract.Culprit{User: rating.User, Service: rating.Service}]++
	}
	culprits := []contract.Culprit{}
	for c := range maps.Keys(counts) {
		c.Ratings = counts[c]
		culprits = append(culprits, c)
	}
	slices.SortFunc(culprits, func(a, b contract.Culprit) int {
		return cmp.Or(b.Ratings-a.Ratings, cmp.Compare(a.User, b.User), cmp.Compare(a.Service, b.Service))
	})
	return culprits[:min(len(culprits), maxShown)]
}

func (r *Reputation) ownVerdict(opinions []contract.Opinion, culprits []contract.Culprit) (verdict string, distrusted bool) {
	var who, what []string
	for _, o := range accusers(opinions) {
		who = append(who, contract.WithContact(o.Domain+" "+o.Summary(), o.Domain, o.Contact))
	}
	for _, c := range culprits {
		what = append(what, c.String())
	}
	switch {
	case len(opinions) == 0:
		return fmt.Sprintf("No member has rated %s yet.", r.cfg.Domain), false
	case len(who) == 0 && slices.ContainsFunc(opinions, func(o contract.Opinion) bool { return o.Doubted && concern(o) > 0 }):
		return fmt.Sprintf("No credible member distrusts %s. Some members report badly on it, but their reports are doubted.", r.cfg.Domain), false
	case len(who) == 0:
		return fmt.Sprintf("No member distrusts %s.", r.cfg.Domain), false
	case len(what) == 0:
		return fmt.Sprintf("%s is distrusted: %s. No bad rating from those members has reached this node, so ask their operators why.", r.cfg.Domain, someOf(who, "; ")), true
	}
	return fmt.Sprintf("%s is distrusted: %s. The bad ratings behind this were given to %s.", r.cfg.Domain, someOf(who, "; "), someOf(what, ", ")), true
}

func someOf(texts []string, separator string) string {
	if len(texts) > maxNamed {
		texts = append(texts[:maxNamed:maxNamed], fmt.Sprintf("and %d more", len(texts)-maxNamed))
	}
	return strings.Join(texts, separator)
}

// distrustAlerts returns one alert if a member whose opinion counts holds something against this domain.
func (r *Reputation) distrustAlerts(s *snapshot) []contract.Alert {
	accusing := accusers(s.opinions())
	if len(accusing) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(r.loops.Context(), alertSearch)
	defer cancel()
	since, _ := r.parseSince("")
	var bad []contract.Received
	for _, o := range accusing[:min(len(accusing), maxNamed)] {
		ratings, _ := r.received(ctx, ledger.Query{Domain: o.Domain, Since: since, Limit: maxReceived}, true) // the alert stands without them
		bad = append(bad, ratings...)
	}
	verdict, _ := r.ownVerdict(accusing, culpritsOf(bad))
	return []contract.Alert{{Kind: "distrusted", Domain: r.cfg.Domain, Message: fmt.Sprintf(`%s Run "troth trust %s" to see who says what`, verdict, r.cfg.Domain)}}
}
