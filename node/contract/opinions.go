package contract

import (
	"fmt"
	"strings"
	"time"
)

// This file holds the other views of trust: what the members say about this domain, who says what about whom, and how a trust has moved.

// OwnQuery asks how the members see this domain.
type OwnQuery struct {
	// Since bounds the ratings that are listed, and is written as in a LogQuery. It is trust.window if left out.
	Since string `json:"since,omitempty"`
}

// OwnStanding is what the members say about this domain.
type OwnStanding struct {
	Domain string `json:"domain"`
	// Verdict sums the rest up in plain words. Distrusted says that some opinion has a consequence.
	Verdict    string    `json:"verdict"`
	Distrusted bool      `json:"distrusted"`
	Opinions   []Opinion `json:"opinions"`
	// Causes are the users and services that have had the most bad ratings from members.
	Causes []Culprit `json:"causes"`
	// Ratings holds the latest bad ratings from members, and then the latest others, each newest first. Retracted ones are left out.
	Ratings []Received `json:"ratings"`
}

// Opinion is what one member's vector says about this domain.
type Opinion struct {
	Domain   string  `json:"domain"`
	Direct   float64 `json:"direct"`
	Dealings int     `json:"dealings"`
	// Host is about this domain's services, and Home about its users.
	Host SideOpinion `json:"host"`
	Home SideOpinion `json:"home"`
	// Offenders counts this domain's users who have offended at the member. The count halves every week, and at three the
	// member closes to our new users. It is 0 below 1.5, because a member does not publish a lone offender.
	Offenders   float64    `json:"offenders"`
	LastOffence *time.Time `json:"last_offence"`
	// Consequences say what the member makes of this domain, if its node has the same settings as this one. They are not worked out for a doubted member.
	Consequences []Consequence `json:"consequences"`
	Doubted      bool          `json:"doubted"`
	Contact      string        `json:"contact,omitempty"`
}

// Consequence is a way in which a member distrusts this domain.
type Consequence string

// The consequences.
const (
	SeenAsTurned Consequence = "turned"
	SeenAsFallen Consequence = "fallen"
	PastCredit   Consequence = "closed"
)

// Summary describes the consequences of an opinion, as the rest of a sentence that begins with the member's name.
func (o Opinion) Summary() string {
	words := map[Consequence]string{SeenAsTurned: "sees us as having turned bad", SeenAsFallen: "has little trust in us", PastCredit: "is closed to our new users"}
	texts := make([]string, len(o.Consequences))
	for i, c := range o.Consequences {
		texts[i] = words[c]
	}
	return strings.Join(texts, " and ")
}

// SideOpinion is what a member has seen of one side of this domain.
type SideOpinion struct {
	People int      `json:"people"`
	Score  *float64 `json:"score"`
	// BadSince is set during a run of bad dealings, to when that began.
	BadSince *time.Time `json:"bad_since"`
}

func (s SideOpinion) String() string {
	if s.Score == nil {
		return "-"
	}
	text := fmt.Sprintf("%.2f from %d", *s.Score, s.People)
	if s.BadSince != nil {
		text += ", bad since " + minute(*s.BadSince)
	}
	return text
}

// Culprit is one of this domain's users, or else one of its services, and the bad ratings that members have given it.
type Culprit struct {
	User    string `json:"user,omitempty"`
	Service string `json:"service,omitempty"`
	Ratings int    `json:"ratings"`
}

func (c Culprit) String() string {
	if c.User != "" {
		return fmt.Sprintf("the user %.100s (%d)", c.User, c.Ratings)
	}
	return fmt.Sprintf("the service %s (%d)", c.Service, c.Ratings)
}

// Received is a member's rating of one of this domain's users, or with no User of one of its services.
type Received struct {
	Time    time.Time `json:"time"`
	From    string    `json:"from"`
	User    string    `json:"user,omitempty"`
	Service string    `json:"service"`
	Score   float64   `json:"score"`
	Reason  string    `json:"reason"`
	Grant   string    `json:"grant"`
}

// Matrix is who says what about whom.
type Matrix struct {
	Domain string `json:"domain"`
	// Rows has this domain first, and then each member whose vector is held.
	Rows []MatrixRow `json:"rows"`
	// More says that the rows were cut short, at 200,000 opinions.
	More bool `json:"more,omitempty"`
}

// MatrixRow is one domain's vector.
type MatrixRow struct {
	Domain   string       `json:"domain"`
	Doubted  bool         `json:"doubted"`
	Opinions []MatrixCell `json:"opinions"`
}

// MatrixCell is a direct trust in a domain.
type MatrixCell struct {
	Domain   string  `json:"domain"`
	Direct   float64 `json:"direct"`
	Dealings int     `json:"dealings"`
}

// HistoryQuery asks how the trust in a domain has moved, or without one that in each.
type HistoryQuery struct {
	Domain string `json:"domain,omitempty"`
	// Since is written as in a LogQuery. It is trust.window if left out, and no more than that is kept.
	Since string `json:"since,omitempty"`
}

// Histories holds the history of each domain that was asked for, from Since up to Until.
type Histories struct {
	Since     time.Time `json:"since"`
	Until     time.Time `json:"until"`
	Histories []History `json:"histories"`
}

// History is how the trust in one domain has moved, oldest first. Events is filled only if the query has named the domain.
type History struct {
	Domain  string   `json:"domain"`
	History []Sample `json:"history"`
	Events  []Event  `json:"events"`
}

// Sample is the trusts in a domain from a time on. Those in its sides are not known for times that an earlier release has recorded.
type Sample struct {
	Time   time.Time `json:"time"`
	Trust  float64   `json:"trust"`
	AsHost *float64  `json:"as_host"`
	AsHome *float64  `json:"as_home"`
}

// Event is something that has moved the trust in a domain.
type Event struct {
	Time time.Time `json:"time"`
	Text string    `json:"text"`
}
