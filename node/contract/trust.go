package contract

import (
	"cmp"
	"fmt"
	"slices"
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

// Standing is one domain's trust in another, with the figures that it is computed from: own experience (Direct), the
// other members' reports (Reputation), and how far the domain's own reports are believed (Credibility). The letters
// are those of docs/model.md.
type Standing struct {
	Domain      string   `json:"domain"`
	Direct      *float64 `json:"direct"`      // D
	Dealings    int      `json:"dealings"`    // h
	Reputation  *float64 `json:"reputation"`  // RS
	Credibility *float64 `json:"credibility"` // R, if the domain's vector is held
	Trust       float64  `json:"trust"`       // T
	Disputed    bool     `json:"disputed"`
	// Weight is how much the domain's reports count: its Credibility, reduced where they contradict this domain's own
	// experience. Doubted is set if they count for very little.
	Weight  *float64 `json:"weight"`
	Doubted bool     `json:"doubted"`
	// AsHost is the trust in the domain's services, and ranks them in a search. AsHome is the trust in its users, and
	// decides whether they get in as guests.
	AsHost float64 `json:"as_host"`
	AsHome float64 `json:"as_home"`
	// Turned is set if one of the trust figures is limited, because the domain has turned bad now or repeatedly in the
	// past.
	Turned bool `json:"turned"`
	// Closed is set, to the reason, if this domain is closed to the other's new users. A replay leaves it empty.
	Closed string `json:"closed,omitempty"`
	// SetAside says why its complaints about this domain's users do not count here, if that is so.
	SetAside string `json:"set_aside,omitempty"`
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

// Explanation is a domain's Standing together with every term that went into it.
type Explanation struct {
	Standing
	// Verdict says in plain words what this domain makes of the other, and why.
	Verdict string `json:"verdict"`
	// Contact says how its operator is reached, if that is known.
	Contact string `json:"contact,omitempty"`
	// Offenders counts the domain's users who have offended here recently. The count halves every week, and at three this
	// domain closes to the other's new users.
	Offenders float64 `json:"offenders"`
	Observer  string  `json:"observer"`
	Profile   string  `json:"profile"`
	Threshold int     `json:"threshold"` // H
	Lambda    float64 `json:"lambda"`
	Terms     []Term  `json:"recommenders"`
	// Guards lists the guards that have changed the reputation or the trust.
	Guards []Guard `json:"guards,omitempty"`
	// Camps are the two sides, if the domain is disputed.
	Camps []Camp `json:"camps,omitempty"`
	// Turn is set if the domain has turned. If it has done so on one side only, this is that side's turn.
	Turn *Turn `json:"turn,omitempty"`
	// Host and Home say what AsHost and AsHome rest on. The paper's profile has neither.
	Host *Side `json:"host,omitempty"`
	Home *Side `json:"home,omitempty"`
}

// HeldDown reports whether a turn caps T itself, and not only the trust in one side.
func (e Explanation) HeldDown() bool {
	return slices.ContainsFunc(e.Guards, func(g Guard) bool { return g.Guard == trust.Turn.String() })
}

// Side holds the evidence behind the trust in a domain as a host, or as a home.
type Side struct {
	// People counts the people involved in this domain's own ratings of that side, and Score is the mean of their
	// ratings.
	People int      `json:"people"`
	Score  *float64 `json:"score"`
	// Heard is the mean of the other domains' reports, and HeardPeople is how many people that counts for.
	Heard       *float64 `json:"heard"`
	HeardPeople float64  `json:"heard_people"`
	Turned      bool     `json:"turned"`
	// Up and Down count a host's services by what their probes find at present.
	Up   int `json:"up,omitempty"`
	Down int `json:"down,omitempty"`
}

// Basis says in words what a side's trust rests on.
func (s Side) Basis() string {
	text := "no ratings have been given here"
	if s.People == 1 {
		text = fmt.Sprintf("the ratings here involve 1 person and average %.2f", *s.Score)
	} else if s.People > 1 {
		text = fmt.Sprintf("the ratings here involve %d people and average %.2f", s.People, *s.Score)
	}
	if s.Heard != nil {
		text += fmt.Sprintf(", and other domains report %.2f", *s.Heard)
	}
	if s.Up+s.Down > 0 {
		text += fmt.Sprintf("; probes find %d of %d services up", s.Up, s.Up+s.Down)
	}
	if s.Turned {
		text += ", but it has turned bad"
	}
	return text
}

func sideOf(s trust.SideTrust) *Side {
	return &Side{
		People: s.Own.People, Score: known(s.Own.Score, s.Own.People > 0), Heard: known(s.Heard, s.HeardPeople > 0), HeardPeople: s.HeardPeople,
		Turned: s.Turning != nil, Up: s.Probes.Up, Down: s.Probes.Down,
	}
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

// Cuts lists each guard that has changed the term's weight, with its factor. It names guards, so show it only among
// details.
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

// Figure returns the symbol of the figure that a guard has changed: "RS" for the reputation or "T" for the trust.
func (g Guard) Figure() string {
	if g.Guard == trust.Turn.String() {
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

// doubtedWeight is the weight below which a domain is marked as doubted. A domain whose first report has just arrived
// has 0.5.
const doubtedWeight = 0.2

// StandingOf reports one domain of a view.
func StandingOf(v *trust.View, domain string) Standing {
	s, _ := v.Standing(domain)
	return standingOf(v, s)
}

func standingOf(v *trust.View, s trust.Standing) Standing {
	r, heard := v.Recommender(s.Domain)
	return Standing{
		Domain: s.Domain, Direct: known(s.Direct, s.Dealings > 0), Dealings: s.Dealings,
		Reputation: known(s.Reputation, s.HasReputation), Credibility: known(r.R, heard), Trust: s.Trust, Disputed: s.Dispute != nil,
		Weight: known(r.Voice, heard), Doubted: heard && (r.Voice < doubtedWeight || s.Doubted),
		AsHost: s.AsHost.Trust, AsHome: s.AsHome.Trust, Turned: cmp.Or(s.Turning, s.AsHost.Turning, s.AsHome.Turning) != nil, Pinned: s.Pinned, Computed: known(s.Computed(), s.Pinned),
	}
}

// Explain reports one domain of a view term by term, if the view lists it.
func Explain(v *trust.View, domain string) (Explanation, bool) {
	s, listed := v.Standing(domain)
	out := Explanation{
		Standing: standingOf(v, s), Observer: v.Observer().Domain, Profile: string(v.Params().Profile),
		Threshold: s.Threshold(v.Params()), Lambda: s.Lambda, Terms: []Term{}, Guards: guardsOf(s.Guards(v.Params())), Turn: TurnOf(v, s),
	}
	if v.Params().Profile == trust.Guarded {
		out.Host, out.Home = sideOf(s.AsHost), sideOf(s.AsHome)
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
	out.Verdict = out.Judge()
	return out, listed
}
