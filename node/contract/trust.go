package contract

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// View is one domain's trust in all others.
type View struct {
	Domain  string     `json:"domain"`
	Profile string     `json:"profile"`
	Domains []Standing `json:"domains"`
}

// Standing is what a domain makes of another.
type Standing struct {
	Domain      string   `json:"domain"`
	Direct      *float64 `json:"direct"`      // D
	Dealings    int      `json:"dealings"`    // h
	Reputation  *float64 `json:"reputation"`  // RS
	Credibility *float64 `json:"credibility"` // R, if the domain's vector is held
	Trust       float64  `json:"trust"`       // T
	Disputed    bool     `json:"disputed"`
	// Turned says that its trust is held down, because it serves badly now or has turned repeatedly.
	Turned bool `json:"turned"`
	// Pinned says that the operator has set Trust, and Computed is then what it would be otherwise.
	Pinned   bool     `json:"pinned"`
	Computed *float64 `json:"computed,omitempty"`
	// VectorTime is when the domain signed the vector that is held. A replay has none.
	VectorTime *time.Time `json:"vector_time,omitempty"`
}

// DomainQuery names a domain.
type DomainQuery struct {
	Domain string `json:"domain"`
}

// DomainPin sets the trust in a domain for this one's decisions, or with a nil Trust lets it be computed again.
type DomainPin struct {
	Domain string   `json:"domain"`
	Trust  *float64 `json:"trust"`
	// Reason goes to the log.
	Reason string `json:"reason,omitempty"`
}

// Explanation is a domain's standing term by term.
type Explanation struct {
	Standing
	Observer  string  `json:"observer"`
	Profile   string  `json:"profile"`
	Threshold int     `json:"threshold"` // H
	Lambda    float64 `json:"lambda"`
	Terms     []Term  `json:"recommenders"`
	// Guards lists what has been done to RS, λ and T.
	Guards []Guard `json:"guards,omitempty"`
	// Camps are the two sides, if the domain is disputed.
	Camps []Camp `json:"camps,omitempty"`
	// Turn is set if the domain has turned.
	Turn *Turn `json:"turn,omitempty"`
}

// Term is one recommender's part in a reputation.
type Term struct {
	Domain      string   `json:"domain"`
	Direct      float64  `json:"direct"`
	Dealings    int      `json:"dealings"`
	Common      int      `json:"common"` // the domains that it and the observer have both dealt with
	Theta       *float64 `json:"theta"`
	Alpha       *float64 `json:"alpha"`
	Beta        *float64 `json:"beta"`
	Credibility float64  `json:"credibility"`
	Weight      float64  `json:"weight"` // what its word counts for
	// Score is what it adds to the mean: D, or in the guarded profile D/δ.
	Score float64 `json:"score"`
	// Guards lead from Credibility to Weight.
	Guards []Guard `json:"guards,omitempty"`
}

// Cuts words the factor of each guard on the term's weight.
func (t Term) Cuts() string {
	var cuts []string
	for _, g := range t.Guards {
		if factor := g.To / cmp.Or(g.From, 1); factor >= 0.0001 {
			cuts = append(cuts, fmt.Sprintf("%s ×%.2g", g.Guard, factor))
		} else {
			cuts = append(cuts, g.Guard+" ×0")
		}
	}
	return strings.Join(cuts, ", ")
}

// Guard is what one guard has done to a figure.
type Guard struct {
	Guard string  `json:"guard"`
	From  float64 `json:"from"`
	To    float64 `json:"to"`
	Note  string  `json:"note,omitempty"`
}

// Figure names what a guard of an explanation has changed: RS, λ or T.
func (g Guard) Figure() string {
	switch g.Guard {
	case trust.Sooner.String():
		return "λ"
	case trust.Turn.String():
		return "T"
	}
	return "RS"
}

// Camp is the recommenders on one side of a dispute.
type Camp struct {
	Score   float64  `json:"score"`
	Domains []string `json:"domains"`
}

func guardsOf(effects []trust.Effect) (guards []Guard) {
	for _, e := range effects {
		guards = append(guards, Guard{Guard: e.Guard.String(), From: e.From, To: e.To})
	}
	return guards
}

func known(value float64, is bool) *float64 {
	if !is {
		return nil
	}
	return &value
}

// ViewOf reports a view.
func ViewOf(v *trust.View) View {
	out := View{v.Observer().Domain, string(v.Params().Profile), make([]Standing, len(v.Domains))}
	for i, s := range v.Domains {
		out.Domains[i] = standingOf(v, s)
	}
	return out
}

func standingOf(v *trust.View, s trust.Standing) Standing {
	r, heard := v.Recommender(s.Domain)
	return Standing{
		Domain: s.Domain, Direct: known(s.Direct, s.Dealings > 0), Dealings: s.Dealings,
		Reputation: known(s.Reputation, s.HasReputation), Credibility: known(r.R, heard), Trust: s.Trust, Disputed: s.Dispute != nil,
		Turned: s.Turning != nil, Pinned: s.Pinned, Computed: known(s.Computed(), s.Pinned),
	}
}

// Explain reports one domain of a view term by term, if the view lists it.
func Explain(v *trust.View, domain string) (Explanation, bool) {
	s, listed := v.Standing(domain)
	out := Explanation{
		Standing: standingOf(v, s), Observer: v.Observer().Domain, Profile: string(v.Params().Profile),
		Threshold: s.Threshold(v.Params()), Lambda: s.Lambda, Terms: []Term{}, Guards: guardsOf(s.Guards(v.Params())), Turn: TurnOf(v, s),
	}
	if d := s.Dispute; d != nil {
		out.Camps = []Camp{{d.For.Score, d.For.Domains}, {d.Against.Score, d.Against.Domains}}
	}
	for t := range v.Terms(domain) {
		compared := t.Common > 0
		out.Terms = append(out.Terms, Term{
			Domain: t.Domain, Direct: t.Direct, Dealings: t.Count, Common: t.Common, Credibility: t.R, Weight: t.Weight,
			Score: t.Score, Guards: guardsOf(t.Guards()),
			Theta: known(t.Theta, compared), Alpha: known(t.Alpha, compared), Beta: known(t.Beta, compared),
		})
	}
	return out, listed
}
