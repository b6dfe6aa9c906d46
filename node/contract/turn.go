package contract

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// Turn explains that a domain with a good history has turned bad, so that the trust in it is limited to Cap.
type Turn struct {
	Cap float64 `json:"cap"`
	// Side is "host" or "home" if the turn is of that side alone.
	Side trust.Side `json:"side,omitempty"`
	// Witnesses are the domains whose recent ratings of it are bad. Raters counts all the domains that rate it.
	Witnesses []Witness `json:"witnesses"`
	Raters    int       `json:"raters"`
	// ProbationUntil is set if the domain's ratings are good again, but it has turned bad before. The cap rises gradually
	// until then.
	ProbationUntil *time.Time `json:"probation_until,omitempty"`
}

// Witness is a domain that has had a bad run of dealings with another.
type Witness struct {
	Domain   string    `json:"domain"`
	Since    time.Time `json:"since"`
	Dealings int       `json:"dealings"`
	Score    float64   `json:"score"` // their mean
}

// TurnOf reports the turn of a domain in a view, or returns nil.
func TurnOf(v *trust.View, s trust.Standing) *Turn {
	t, side := cmp.Or(s.Turning, s.AsHome.Turning), trust.BothSides
	switch host, home := s.AsHost.Turning, s.AsHome.Turning; {
	case host != nil && home == nil:
		t, side = host, trust.AsHost
	case home != nil && host == nil:
		t, side = home, trust.AsHome
	case t == nil:
		return nil
	}
	out := &Turn{Cap: t.Cap, Side: side, Witnesses: []Witness{}, Raters: t.Raters}
	for _, w := range t.Witnesses {
		out.Witnesses = append(out.Witnesses, Witness{Domain: w.Domain, Since: time.UnixMilli(w.Since).UTC(), Dealings: w.Dealings, Score: w.Score})
	}
	if len(t.Witnesses) == 0 {
		out.ProbationUntil = new(v.Params().Start(t.Until).UTC())
	}
	return out
}

// Summary describes the turn, as the rest of a sentence that begins with the domain's name.
func (t Turn) Summary() string {
	as, seen := "", "report bad service"
	if t.Side != trust.BothSides {
		as = " as a " + string(t.Side)
	}
	if t.Side == trust.AsHome {
		seen = "report that its users misbehave"
	}
	if len(t.Witnesses) == 0 {
		until := ""
		if t.ProbationUntil != nil {
			until = " until " + minute(*t.ProbationUntil)
		}
		return fmt.Sprintf("has turned bad more than once. Its ratings are good again, but its trust%s is limited%s, at present to %.2f", as, until, t.Cap)
	}
	// The median date is used, because one lying witness cannot move it far.
	witnesses := slices.SortedFunc(slices.Values(t.Witnesses), func(a, b Witness) int { return a.Since.Compare(b.Since) })
	return fmt.Sprintf("has turned bad: %d of the %d domains that rate it %s, since %s or before. It is trusted at %.2f%s until they rate it well again, or do not rate it for some days",
		len(witnesses), t.Raters, seen, minute(witnesses[len(witnesses)/2].Since), t.Cap, as)
}

func minute(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }
