package probes

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// This file sums up this node's own probes and the members' into one status for each service.

// sharedResultLife is how long a member's probe results count after the date of its last vector. By default a node
// signs a new vector every ten minutes.
const sharedResultLife = time.Hour

// summary holds the status of each service that is known to be up or down, and how many of each domain's are up and down.
type summary struct {
	statuses map[target]contract.ServiceStatus
	domains  map[string]trust.Availability
}

// allListings yields the listings of this domain and of each member.
func (p *Probes) allListings(yield func(domain string, listings []wire.Listing) bool) {
	if !yield(p.cfg.Settings.Domain, p.Listings()) {
		return
	}
	for _, m := range p.cfg.Book().Members() {
		if d := p.cfg.Document(wire.KindRoster, m.Domain); d != nil && !yield(m.Domain, d.Roster.Listings) {
			return
		}
	}
}

// sumUp gives each listed service a status. This node's own probe decides if there is one; otherwise the
// majority of the members' results decides.
func (p *Probes) sumUp() {
	now, own, votes := p.cfg.Clock.Now(), *p.own.Load(), p.votes()
	next := &summary{statuses: map[target]contract.ServiceStatus{}, domains: map[string]trust.Availability{}}
	for domain, listings := range p.allListings {
		for _, l := range listings {
			t, counted := target{domain, l.Service}, next.domains[domain]
			up, probed := own[t]
			switch {
			case l.Probe == "", l.InMaintenance(now), !probed && votes[t] == 0:
				continue
			case up || !probed && votes[t] > 0:
				next.statuses[t] = contract.Up
				counted.Up++
			default:
				next.statuses[t] = contract.Down
				counted.Down++
			}
			next.domains[domain] = counted
		}
	}
	if last := p.summary.Swap(next); !maps.Equal(last.domains, next.domains) {
		p.cfg.Changed()
	}
}

// votes returns, for each service, how many more members see it up than down. A host's report that its own
// service is up can cancel one vote against the service, but never counts in its favour.
func (p *Probes) votes() map[target]int {
	var selfReportedUp []target
	votes, now := map[target]int{}, p.cfg.Clock.Now()
	for _, m := range p.cfg.Book().Members() {
		d := p.cfg.Document(wire.KindVector, m.Domain)
		if d == nil || len(d.Probes) == 0 || now.Sub(d.Time) > sharedResultLife || p.cfg.Doubted(m.Domain) {
			continue
		}
		for _, r := range d.Probes {
			switch t := (target{r.Domain, r.Service}); {
			case !r.Up:
				votes[t]--
			case r.Domain == m.Domain:
				selfReportedUp = append(selfReportedUp, t)
			default:
				votes[t]++
			}
		}
	}
	for _, t := range selfReportedUp {
		votes[t] = max(votes[t], min(0, votes[t]+1))
	}
	return votes
}

// Availability returns how many of a domain's services are up and down. It reads only memory.
func (p *Probes) Availability(domain string) trust.Availability {
	return p.summary.Load().domains[domain]
}

// Status returns the status of a service, and its downtime if that is under way or to come.
func (p *Probes) Status(domain, service string) (contract.ServiceStatus, *contract.Downtime) {
	var listing wire.Listing
	if domain == p.cfg.Settings.Domain {
		listing = p.listingOf(service)
	} else if d := p.cfg.Document(wire.KindRoster, domain); d != nil {
		if i := slices.IndexFunc(d.Roster.Listings, func(l wire.Listing) bool { return l.Service == service }); i >= 0 {
			listing = d.Roster.Listings[i]
		}
	}
	status, now := cmp.Or(p.summary.Load().statuses[target{domain, service}], contract.Unknown), p.cfg.Clock.Now()
	if listing.InMaintenance(now) {
		status = contract.Maintenance
	}
	return status, downtimeOf(listing, now)
}

func downtimeOf(l wire.Listing, now time.Time) *contract.Downtime {
	if !l.HasDowntime(now) {
		return nil
	}
	return &contract.Downtime{From: time.Unix(l.DownFrom, 0).UTC(), Until: time.Unix(l.DownUntil, 0).UTC(), Reason: wire.Plain(l.DownReason)}
}
