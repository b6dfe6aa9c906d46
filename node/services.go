package node

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/node/contract"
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

// Services lists this domain's services, and finds those of all members.
type Services struct {
	*core
	decider decider
	members *Members
}

func (ss *Services) all() []contract.Service {
	list, params := []contract.Service{}, ss.params()
	for _, s := range ss.policy().Services {
		stored, _ := ss.ledger.Services.Get(s.Name)
		w, _ := ss.ledger.ServiceWindows.Get(s.Name)
		_, dealings := w.Trust(params.Epoch(time.Now()))
		list = append(list, contract.Service{
			Name: s.Name, Kind: s.Kind, Weight: params.Weights.Clamp(s.Weight), MinTrust: s.MinTrust, Trust: stored.Trust, Dealings: dealings,
		})
	}
	return list
}

// List returns all services to the operator, and to a service its own record.
func (ss *Services) List(caller contract.Caller) contract.Services {
	return contract.Services{Services: slices.DeleteFunc(ss.all(), func(s contract.Service) bool { return !caller.ActsAs(contract.ServiceCaller, s.Name) })}
}

// offer answers a search by a member, or by this domain itself.
func (ss *Services) offer(to string, request *pb.FindRequest) *pb.FindResponse {
	response := &pb.FindResponse{Open: to == ss.cfg.Domain || ss.policy().TopGuestRole(to) != nil}
	for _, s := range ss.all() {
		if s.Kind == request.Kind {
			response.Offers = append(response.Offers, &pb.Offer{Service: s.Name, Trust: s.Trust, Weight: s.Weight, MinTrust: s.MinTrust})
		}
	}
	return response
}

// Find returns the services of a kind in all member domains. The members do not learn who asks.
func (ss *Services) Find(ctx context.Context, caller contract.Caller, q contract.FindQuery) (contract.Found, error) {
	user, err := ss.actingUser(caller, q.User)
	if _, known := ss.ledger.Users.Get(user); err == nil && user != "" && !known {
		err = noUser(user)
	}
	if err := cmp.Or(err, contract.Invalid.Wrap(wire.CheckLabel("kind", q.Kind))); err != nil {
		return contract.Found{}, err
	}
	request := &pb.FindRequest{Kind: q.Kind}
	found := contract.Found{Services: ss.rank(ss.cfg.Domain, 1, ss.offer(ss.cfg.Domain, request)), Unreachable: []string{}}
	ss.markClosed(user, found.Services)
	ctx, cancel := context.WithTimeout(ctx, hostTimeout)
	defer cancel()
	var mu sync.Mutex
	var asking errgroup.Group
	asking.SetLimit(maxSearching)
	for _, r := range ss.book().Members() {
		asking.Go(func() error {
			response, err := ss.mesh().Ask(ctx, ss.members.address(r.Domain), &pb.Request{Body: &pb.Request_Find{Find: request}})
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				found.Unreachable = append(found.Unreachable, r.Domain)
			}
			found.Services = append(found.Services, ss.rank(r.Domain, ss.decider.trust.in(r.Domain, time.Now()).Trust, response.GetFind())...)
			return nil
		})
	}
	err = asking.Wait()
	slices.Sort(found.Unreachable)
	slices.SortFunc(found.Services, func(a, b contract.Offer) int {
		return cmp.Or(cmp.Compare(b.Trust, a.Trust), cmp.Compare(a.Domain, b.Domain), cmp.Compare(a.Service, b.Service))
	})
	return found, err
}

// rank turns a domain's offers into this domain's figures, and drops those that make no sense.
func (ss *Services) rank(domain string, domainTrust float64, response *pb.FindResponse) []contract.Offer {
	offers := []contract.Offer{}
	for _, o := range response.GetOffers() {
		if wire.CheckLabel("service", o.Service) != nil || !trust.InUnit(o.Trust) || !trust.InUnit(o.MinTrust) || !(o.Weight > 0) ||
			len(offers) == maxOffers && domain != ss.cfg.Domain {
			continue
		}
		offer := contract.Offer{
			Service: o.Service, Domain: domain, Trust: domainTrust * o.Trust, DomainTrust: domainTrust, ServiceTrust: o.Trust,
			Weight: ss.params().Weights.Clamp(o.Weight), MinTrust: o.MinTrust,
		}
		if !response.Open {
			offer.Closed = "it takes no guests from " + ss.cfg.Domain
		}
		offers = append(offers, offer)
	}
	return offers
}

// markClosed says which of this domain's services a user can do nothing with.
func (ss *Services) markClosed(user string, offers []contract.Offer) {
	if user == "" {
		return
	}
	p := ss.policy()
	u, d := ss.decider.user(p, user)
	var rights rbac.Rights
	if d.barred == "" {
		rights = p.Rights(ss.subject(p, u.Account))
	}
	for i, o := range offers {
		if len(rights[o.Service]) == 0 {
			offers[i].Closed = cmp.Or(d.barred, fmt.Sprintf("not for the role %s with the trust %.3f", d.role, d.trust))
		}
	}
}
