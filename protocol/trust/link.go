package trust

import (
	"iter"
	"slices"
	"strings"
)

// Side says which part a domain played in a dealing: the host of the service, or the home of the user. The
// values are stored in the journal, so they never change.
type Side string

// The sides.
const (
	// BothSides is for a rating that does not say, and for figures that cover all dealings.
	BothSides Side = ""
	// AsHost is for a rating of how the domain's services serve.
	AsHost Side = "host"
	// AsHome is for a rating of how the domain's users behave.
	AsHome Side = "home"
)

// Contact is a dealing with another domain.
type Contact struct {
	Dealing
	// Side is the part that the other domain played.
	Side Side
	// Person is the user in the dealing. The user belongs to this domain if the other domain was the host, and
	// otherwise to the other domain. If Person is empty, the dealing counts as if a separate person had made
	// it.
	Person string
}

// Link is all that a domain remembers of its dealings with one other domain. It is a value, and its tags are the stored format.
type Link struct {
	// Window and Recent hold all dealings, whichever side the other domain was.
	Window Window `cbor:"2,keyasint"`
	Recent Recent `cbor:"3,keyasint,omitempty"`
	// Host and Home are nil until the first dealing that has a side.
	Host *linkSide `cbor:"4,keyasint,omitempty"`
	Home *linkSide `cbor:"5,keyasint,omitempty"`
	// Complaints holds the other domain's ratings of this domain's users.
	Complaints Complaints `cbor:"6,keyasint,omitzero"`
}

// linkSide holds the dealings in which the other domain was on one side.
type linkSide struct {
	All     Window `cbor:"1,keyasint"`
	Unnamed Window `cbor:"2,keyasint"`
	People  people `cbor:"3,keyasint,omitempty"`
	Recent  Recent `cbor:"4,keyasint,omitempty"`
}

// With returns the link with one more of this domain's ratings, and without what has expired by now.
func (l Link) With(p Params, c Contact, now Epoch) Link {
	if c.Side != BothSides && l.Host == nil {
		l.Host = &linkSide{All: l.Window, Unnamed: l.Window, Recent: l.Recent}
		l.Home = l.Host
	}
	if l.Host != nil && c.Side != AsHome {
		l.Host = l.Host.with(p, c, now)
	}
	if l.Home != nil && c.Side != AsHost {
		l.Home = l.Home.with(p, c, now)
	}
	if c.Person != "" {
		c.Person = string(c.Side) + ":" + c.Person // the two domains may have users of one name
	}
	l.Window, l.Recent = l.Window.With(p, c.Dealing, now), l.Recent.With(c.Dealing, c.Person)
	return l
}

func (s linkSide) with(p Params, c Contact, now Epoch) *linkSide {
	// Limit each person's recent dealings, so that it takes two users to see a host turn bad, and three guests
	// to make a home turn bad.
	perPerson := perGuest
	if c.Side == AsHome {
		perPerson = 1
	}
	s.All, s.Recent = s.All.With(p, c.Dealing, now), s.Recent.with(c.Dealing, c.Person, perPerson)
	if c.Person == "" {
		s.Unnamed = s.Unnamed.With(p, c.Dealing, now)
	} else {
		s.People = s.People.with(p, c.Person, c.Dealing, now, byShare)
	}
	return &s
}

// WithoutGuest returns the link after the operator has reset one of the other domain's users, who then counts as no offender.
func (l Link) WithoutGuest(name string) Link {
	if l.Home != nil {
		l.Home = new(*l.Home)
		l.Home.People = l.Home.People.without(personID(name))
	}
	return l
}

// Expired reports whether nothing in the link counts any more.
func (l Link) Expired(now Epoch) bool {
	_, dealings := l.Window.Trust(now)
	return dealings == 0 && !slices.ContainsFunc(l.Complaints.People, func(u person) bool { return !u.Last.Expired(now) })
}

// Opinion is what a domain's own dealings say about one side of another domain.
type Opinion struct {
	// People counts the users in the dealings with that side. Score is their mean score, in which each user
	// has one vote.
	People int
	Score  float64
	// Fresh and Sighting are as in an Entry.
	Fresh    bool
	Sighting Sighting
}

// opinion returns what this domain's people have seen of one side. It does not set Fresh and Sighting.
func (l Link) opinion(p *Params, side Side, now Epoch) Opinion {
	s := l.Host
	if side == AsHome {
		s = l.Home
	}
	if s == nil {
		s = &linkSide{Unnamed: l.Window}
	}
	direct, count := s.Unnamed.Trust(now)
	sum := meanScore(direct, count) * float64(count)
	for i := range s.People {
		if u := &s.People[i]; !u.Last.Expired(now) {
			score := min(1, float64(u.Scored/u.Weight))
			if side == AsHome { // harmless uses do not bury an attack
				score = min(score, 1-u.blame(p, now))
			}
			sum, count = sum+score, count+1
		}
	}
	return Opinion{People: count, Score: sum / float64(max(1, count))}
}

// offenders counts the other domain's users who have offended here.
func (l Link) offenders(p *Params, now Epoch) (o Offenders, heads int) {
	if l.Home == nil {
		return Offenders{}, 0
	}
	return l.Home.People.offenders(p, now)
}

// Entry returns the entry about the other domain in this domain's vector. Its Count is 0 if the window is empty.
func (l Link) Entry(p Params, domain string, now Epoch) Entry {
	e := Entry{Domain: domain}
	if e.Direct, e.Count = l.Window.Trust(now); e.Count == 0 {
		return e
	}
	e.Fresh, e.Sighting = l.Recent.watch(p, l.Window.past(now), now)
	if l.Host == nil {
		return e
	}
	watched := func(s *linkSide, side Side) Opinion {
		o := l.opinion(&p, side, now)
		if o.People > 0 {
			o.Fresh, o.Sighting = s.Recent.watch(p, s.All.past(now), now)
		}
		return o
	}
	e.Host, e.Home = watched(l.Host, AsHost), watched(l.Home, AsHome)
	if o, _ := l.offenders(&p, now); o.At(p, now) >= severalOffenders {
		e.Offenders = o
	}
	return e
}

// VectorOf returns a domain's vector from its links with all partners. D is eq. 3, and the rest is for the guarded profile.
func VectorOf(p Params, domain string, links iter.Seq2[string, Link], now Epoch) Vector {
	v := Vector{Domain: domain}
	for partner, link := range links {
		if e := link.Entry(p, partner, now); e.Count > 0 && partner != domain {
			v.Entries = append(v.Entries, e)
		}
	}
	slices.SortFunc(v.Entries, func(a, b Entry) int { return strings.Compare(a.Domain, b.Domain) })
	return v
}
