package contract

import (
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
	// VectorTime is when the domain signed the vector that is held. A replay has none.
	VectorTime *time.Time `json:"vector_time,omitempty"`
}

// DomainQuery names a domain.
type DomainQuery struct {
	Domain string `json:"domain"`
}

// Explanation is a domain's standing term by term.
type Explanation struct {
	Standing
	Observer  string  `json:"observer"`
	Profile   string  `json:"profile"`
	Threshold int     `json:"threshold"` // H
	Lambda    float64 `json:"lambda"`
	Terms     []Term  `json:"recommenders"`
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
		Reputation: known(s.Reputation, s.HasReputation), Credibility: known(r.R, heard), Trust: s.Trust,
	}
}

// Explain reports one domain of a view term by term, if the view lists it.
func Explain(v *trust.View, domain string) (Explanation, bool) {
	s, listed := v.Standing(domain)
	out := Explanation{
		Standing: standingOf(v, s), Observer: v.Observer().Domain, Profile: string(v.Params().Profile),
		Threshold: v.Params().Threshold, Lambda: s.Lambda, Terms: []Term{},
	}
	for t := range v.Terms(domain) {
		compared := t.Common > 0
		out.Terms = append(out.Terms, Term{
			Domain: t.Domain, Direct: t.Direct, Dealings: t.Count, Common: t.Common, Credibility: t.R, Weight: t.Weight,
			Theta: known(t.Theta, compared), Alpha: known(t.Alpha, compared), Beta: known(t.Beta, compared),
		})
	}
	return out, listed
}
