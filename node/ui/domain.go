package ui

import (
	"cmp"
	"context"
	"html/template"
	"math"
	"net/url"
	"slices"
	"time"

	"github.com/troth-node/troth/node/chart"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

const termsPerPage, maxDots = 100, 1000

type domainPage struct {
	Way string
	contract.Explanation
	Rank     ranked
	Rest     float64 // 1 − λ
	Timeline template.HTML
	Shares   []share
	Pager    pager
	Likeness *likeness
}

// share is one member's term in a reputation. Share is its weight as a fraction of the total, and Relative as a
// fraction of the greatest weight.
type share struct {
	contract.Term
	Share, Relative float64
}

// likeness compares this domain's ratings of third domains with a member's report, to show where its credibility
// comes from.
type likeness struct {
	trust.Recommender
	Dots []comparedDot
	// Ours and Theirs are the ends of the two vectors, drawn from the origin at their angle.
	Ours, Theirs chart.Point
}

// comparedDot is what both say about a third domain. X and Y are in hundredths.
type comparedDot struct {
	Domain             string
	Ours, Theirs, X, Y float64
	Apart              bool
}

func (s *Site) domain(_ context.Context, values url.Values) (p domainPage, err error) {
	if p.Explanation, err = s.node.Trust.Explain(contract.DomainQuery{Domain: values.Get("name")}); err != nil {
		return p, err
	}
	view, total, greatest := s.node.Trust.Latest(), 0.0, 0.0
	p.Rank, p.Rest, p.Likeness = s.rank(p.Standing, s.members()), 1-p.Lambda, likenessOf(view, p.Domain)
	for _, d := range s.node.Members.List().Domains {
		if d.Domain == p.Domain {
			p.Way = cmp.Or(d.Way(), p.Way)
		}
	}
	for _, t := range p.Terms {
		total, greatest = total+t.Weight, max(greatest, t.Weight)
	}
	for _, t := range p.Terms {
		p.Shares = append(p.Shares, share{t, t.Weight / cmp.Or(total, 1), t.Weight / cmp.Or(greatest, 1)})
	}
	slices.SortStableFunc(p.Shares, func(a, b share) int { return cmp.Compare(b.Weight, a.Weight) })
	p.Shares, p.Pager = paged(p.Shares, values, termsPerPage)
	var changes []chart.Point
	s.node.Trust.History(p.Domain, func(since time.Time, t float64) {
		changes = append(changes, chart.Point{X: float64(since.Unix()), Y: t})
	})
	p.Timeline, err = s.timeline("Trust in "+p.Domain+" over time", changes, p.Trust, nil)
	return p, err
}

func (s *Site) own(ctx context.Context, _ url.Values) (contract.OwnStanding, error) {
	return s.node.Trust.OwnStanding(ctx, contract.OwnQuery{})
}

// likenessOf returns nil if the two have dealt with no domain in common.
func likenessOf(view *trust.View, domain string) *likeness {
	r, _ := view.Recommender(domain)
	if r.Common == 0 {
		return nil
	}
	l, theirs := &likeness{Recommender: r}, view.Heard().Vector(domain)
	var ourLength, theirLength float64
	for _, own := range view.Observer().Entries {
		other, ok := theirs.Find(own.Domain)
		if !ok {
			continue
		}
		x, y := view.Params().Said(own.Direct, own.Count), view.Params().Said(other.Direct, other.Count)
		if ourLength, theirLength = math.Hypot(ourLength, x), math.Hypot(theirLength, y); len(l.Dots) < maxDots {
			l.Dots = append(l.Dots, comparedDot{own.Domain, x, y, math.Round(1000*x) / 10, math.Round(1000*(1-y)) / 10, math.Abs(x-y) > trust.Flat})
		}
	}
	scale := 100 / cmp.Or(max(ourLength, theirLength), 1)
	sin, cos := math.Sincos(r.Theta * math.Pi / 180)
	l.Ours, l.Theirs = chart.Point{X: scale * ourLength}, chart.Point{X: scale * theirLength * cos, Y: -scale * theirLength * sin}
	return l
}
