package contract

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// Turn is why a domain that used to serve well is trusted no more than Cap.
type Turn struct {
	Cap float64 `json:"cap"`
	// Side is "host" or "home" if the turn is of that side alone.
	Side trust.Side `json:"side,omitempty"`
	// Witnesses are those of its Raters who see it serve badly now.
	Witnesses []Witness `json:"witnesses"`
	Raters    int       `json:"raters"`
	// ProbationUntil is set if it serves well again, but has turned before. The cap rises until then.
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

// Summary words the turn, to follow the domain's name.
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
	// One witness cannot move the middle date far.
	witnesses := slices.SortedFunc(slices.Values(t.Witnesses), func(a, b Witness) int { return a.Since.Compare(b.Since) })
	return fmt.Sprintf("has turned bad: %d of the %d domains that rate it %s, since %s or before. It is trusted at %.2f%s until they rate it well again, or do not rate it for some days",
		len(witnesses), t.Raters, seen, minute(witnesses[len(witnesses)/2].Since), t.Cap, as)
}

func minute(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }
