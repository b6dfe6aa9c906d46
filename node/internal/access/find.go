package access

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Limits of a search.
const (
	maxOffers    = 256 // taken from one domain
	maxSearching = 64  // domains asked at a time
)

// Finder finds the services of all members.
type Finder struct {
	domain   string
	clock    *clock.Clock
	rulebook *policy.Rulebook
	users    Users
	services Services
	members  Members
	links    Links
	trust    Trust
	decider  *decider
	statuses Statuses
}

// Offer lists this domain's services in answer to a search by a member, or by this domain itself.
func (f *Finder) Offer(to string, request *pb.FindRequest) *pb.FindResponse {
	rules := f.rulebook.Rules()
	response := &pb.FindResponse{Open: to == f.domain || rules.OpenTo(to, f.trust.Standing(to, f.clock.Steady()).AsHome.Trust), KnowsAnyKind: true}
	for _, s := range f.services.All() {
		if written := rules.Service(s.Name); written != nil && s.Kind == cmp.Or(request.Kind, s.Kind) && (to == f.domain || len(response.Offers) < maxOffers) {
			response.Offers = append(response.Offers, &pb.Offer{
				Service: s.Name, Kind: s.Kind, Trust: s.Trust, Weight: s.Weight, MinTrust: s.MinTrust, Url: written.URL, Description: written.Description,
			})
		}
	}
	return response
}

// List returns all of this domain's services to the operator, and to a service its own record.
func (f *Finder) List(caller contract.Caller) contract.Services {
	rules := f.rulebook.Rules()
	list := slices.DeleteFunc(f.services.All(), func(s contract.Service) bool { return !caller.Reads(contract.ServiceCaller, s.Name) })
	for i, s := range list {
		written := cmp.Or(rules.Service(s.Name), &rbac.Service{})
		list[i].Listing = f.listingOf(f.domain, s.Name, written.URL, written.Description)
	}
	return contract.Services{Services: list}
}

// listingOf returns a service's address, description and status. It drops an invalid address, because the address may
// come from another domain.
func (f *Finder) listingOf(domain, service, url, description string) (l contract.Listing) {
	if wire.CheckServiceURL(url) == nil {
		l.URL = &url
	}
	if description != "" {
		l.Description = new(wire.Plain(description))
	}
	l.Status, l.Downtime = f.statuses.Status(domain, service)
	return l
}

// Find returns the services in all member domains, or those of a kind. The members do not learn who asks.
func (f *Finder) Find(ctx context.Context, caller contract.Caller, q contract.FindQuery) (contract.Found, error) {
	user, err := f.users.Reading(caller, q.User)
	if _, known := f.users.Record(user); err == nil && user != "" && !known {
		err = directory.NoUser(user)
	}
	if err := cmp.Or(refuseSuspended(caller, f.users), err, contract.Invalid.Wrap(wire.CheckLabel("kind", cmp.Or(q.Kind, rbac.Any)))); err != nil {
		return contract.Found{}, err
	}
	request := &pb.FindRequest{Kind: q.Kind}
	found := contract.Found{Services: f.rank(f.domain, q.Kind, trust.Standing{AsHost: trust.SideTrust{Trust: 1}}, f.Offer(f.domain, request)), Unreachable: []string{}}
	f.markClosed(user, found.Services)
	ctx, cancel := context.WithTimeout(ctx, hostTimeout)
	defer cancel()
	var mu sync.Mutex
	var asking errgroup.Group
	asking.SetLimit(maxSearching)
	for _, r := range f.members.Book().Members() {
		asking.Go(func() error {
			response, err := f.links.Ask(ctx, r.Domain, &pb.Request{Body: &pb.Request_Find{Find: request}})
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				found.Unreachable = append(found.Unreachable, r.Domain)
			} else if q.Kind == "" && !response.GetFind().GetKnowsAnyKind() {
				found.NeedKind = append(found.NeedKind, r.Domain)
			}
			found.Services = append(found.Services, f.rank(r.Domain, q.Kind, f.trust.Standing(r.Domain, f.clock.Steady()), response.GetFind())...)
			return nil
		})
	}
	err = asking.Wait()
	slices.Sort(found.Unreachable)
	slices.Sort(found.NeedKind)
	place := map[contract.ServiceStatus]int{contract.Maintenance: 1, contract.Down: 2}
	slices.SortFunc(found.Services, func(a, b contract.Offer) int {
		return cmp.Or(place[a.Status]-place[b.Status], cmp.Compare(b.Trust, a.Trust), cmp.Compare(a.Domain, b.Domain), cmp.Compare(a.Service, b.Service))
	})
	return found, err
}

// rank weighs the services that a domain offers by this domain's trust in that host, and drops invalid offers.
func (f *Finder) rank(domain, kind string, standing trust.Standing, response *pb.FindResponse) []contract.Offer {
	offers := []contract.Offer{}
	for _, o := range response.GetOffers() {
		if wire.CheckLabel("service", o.Service) != nil || !trust.InUnit(o.Trust) || !trust.InUnit(o.MinTrust) || !(o.Weight > 0) ||
			len(offers) == maxOffers && domain != f.domain {
			continue
		}
		offer := contract.Offer{
			Service: o.Service, Domain: domain, Trust: standing.AsHost.Trust * o.Trust, DomainTrust: standing.AsHost.Trust, Pinned: standing.Pinned, ServiceTrust: o.Trust,
			Weight: f.members.Params().Weights.Clamp(o.Weight), MinTrust: o.MinTrust,
			Kind: cmp.Or(kind, wire.Plain(o.Kind)), Listing: f.listingOf(domain, o.Service, o.Url, o.Description),
		}
		if !response.Open {
			offer.Closed = "it does not accept guests from " + f.domain
		}
		offers = append(offers, offer)
	}
	return offers
}

// markClosed marks those of this domain's services on which a user has no permission at all.
func (f *Finder) markClosed(user string, offers []contract.Offer) {
	if user == "" {
		return
	}
	rules := f.rulebook.Rules()
	u, d := f.decider.user(rules, user)
	for i, o := range offers {
		if d.barred != "" || !rules.MayUse(rules.Subject(u.Account), o.Service) {
			offers[i].Closed = cmp.Or(d.barred, fmt.Sprintf("not open to the role %s with a trust of %.3f", d.role, d.trust))
		}
	}
}
