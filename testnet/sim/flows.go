package sim

import (
	"time"

	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// This file holds the flows of §3.2 between the domains of a federation. Each step calls the code that a node calls for it.

// site is one domain of a federation in which users ask, and are granted or refused.
type site struct {
	name string
	// view is the one that the site computed when gossip last came.
	view   *trust.View
	guests map[*siteUser]trust.Conduct
}

func newSite(name string) *site { return &site{name: name, guests: map[*siteUser]trust.Conduct{}} }

// siteUser is a user and the user's home.
type siteUser struct {
	*person
	name string
	home *site
}

func (f *federation) newUser(policy *rbac.Policy, home *site, name string) *siteUser {
	u := &siteUser{person: newPerson(f.params, policy, "member"), name: name, home: home}
	u.setAside = func(host string, now time.Time) trust.SetAside {
		s, _ := home.view.Standing(host)
		return s.SetAside(f.params, f.links[home.name][host].Complaints, true, now)
	}
	return u
}

// standing returns one site's judgement of another, from its last view and its own dealings up to now.
func (f *federation) standing(from, of *site) trust.Standing {
	s, _ := from.view.Standing(of.name)
	return s.WithLink(f.params, f.links[from.name][of.name], f.now)
}

// allows decides a user's request at a host, which may be the user's home.
func (f *federation) allows(u *siteUser, host *site, r rbac.Request, now time.Time) bool {
	who := rbac.Subject{Role: u.policy.Role(u.Role), Trust: u.Trust}
	if host != u.home {
		a := u.policy.Admit(f.params, u.home.name, trust.Visit{Home: f.standing(host, u.home), Vouched: u.Trust, Record: host.guests[u]}, now)
		if a.Barred() {
			return false
		}
		who.Role, who.Trust = a.Role, a.Trust
	}
	return u.policy.Decide(who, r).Allowed()
}

// rateUser gives a service's rating of a user to the host, and then to the home.
func (f *federation) rateUser(u *siteUser, host *site, d trust.Dealing) {
	rating := trust.Rating{Dealing: d}
	if host != u.home {
		host.guests[u] = record.Rules{Params: f.params}.ApplyToGuest(host.guests[u], record.Event{Action: record.Rate, Time: d.Time, Rating: rating})
		f.rate(host.name, u.home.name, trust.Contact{Dealing: d, Side: trust.AsHome, Person: u.name})
		link := f.links[u.home.name][host.name]
		link.Complaints = link.Complaints.With(f.params, u.name, d)
		f.setLink(u.home.name, host.name, link)
		rating.From = host.name
	}
	u.rate(rating)
}

// rateHost gives a user's rating of another domain's service to the user's home.
func (f *federation) rateHost(u *siteUser, host *site, d trust.Dealing) {
	if host != u.home {
		f.rate(u.home.name, host.name, trust.Contact{Dealing: d, Side: trust.AsHost, Person: u.name})
	}
}
