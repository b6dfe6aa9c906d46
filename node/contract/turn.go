package contract

import (
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// Turn is why a domain that used to serve well is trusted no more than Cap.
type Turn struct {
	Cap float64 `json:"cap"`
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
	t := s.Turning
	if t == nil {
		return nil
	}
	out := &Turn{Cap: t.Cap, Witnesses: []Witness{}, Raters: t.Raters}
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
	const minutes = "2006-01-02 15:04 UTC"
	if len(t.Witnesses) == 0 {
		until := ""
		if t.ProbationUntil != nil {
			until = " until " + t.ProbationUntil.UTC().Format(minutes)
		}
		return fmt.Sprintf("has turned more than once: it serves well again, but is held back%s, now to %.2f", until, t.Cap)
	}
	// One witness cannot move the middle date far.
	witnesses := slices.SortedFunc(slices.Values(t.Witnesses), func(a, b Witness) int { return a.Since.Compare(b.Since) })
	return fmt.Sprintf("has turned: %d of its %d raters see it serve badly, since %s or before, so it is trusted at %.2f",
		len(witnesses), t.Raters, witnesses[len(witnesses)/2].Since.UTC().Format(minutes), t.Cap)
}
