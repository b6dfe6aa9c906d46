package directory

import (
	"cmp"
	"slices"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/trust"
)

// Services keeps the trust of this domain's services.
type Services struct {
	ledger   *ledger.Ledger
	clock    *clock.Clock
	params   func() trust.Params
	standing func(domain string) trust.Standing
	rulebook *Rulebook
}

// All returns the services of the policy in force.
func (ss *Services) All() []contract.Service {
	list, params := []contract.Service{}, ss.params()
	now := params.Epoch(ss.clock.Steady())
	for _, s := range ss.rulebook.Rules().Services {
		stored, _ := ss.ledger.Services.Get(s.Name)
		w, _ := ss.ledger.ServiceWindows.Get(s.Name)
		_, dealings := w.Trust(now)
		list = append(list, contract.Service{
			Name: s.Name, Kind: s.Kind, Weight: params.Weights.Clamp(s.Weight), MinTrust: s.MinTrust, Trust: stored.Trust, Dealings: dealings,
		})
	}
	return list
}

// List returns all services to the operator, and to a service its own record.
func (ss *Services) List(caller contract.Caller) contract.Services {
	return contract.Services{Services: slices.DeleteFunc(ss.All(), func(s contract.Service) bool { return !caller.Reads(contract.ServiceCaller, s.Name) })}
}

// RateService records an entry that holds a rating of one of this domain's services.
func (ss *Services) RateService(tx *ledger.Tx, e ledger.Entry) {
	e.Dealing.Counts |= ledger.ForService
	params, now := ss.params(), ss.clock.Steady()
	s, _ := ss.ledger.Services.Read(tx, e.Service)
	noteSender(params, &e, ss.standing)
	if needsBefore(tx, params, ledger.Party{Kind: ledger.ServiceParty, Name: e.Service}, s.LastRated(), now) {
		e.Before = &ledger.Before{Reviews: &s}
	}
	tx.Record(e)
	w, _ := ss.ledger.ServiceWindows.Read(tx, e.Service)
	ss.ledger.Services.Put(tx, e.Service, s.With(params, e.User, ratingIn(e, ss.standing), now).Review(params, w, now))
}

func (ss *Services) reviewAll() error {
	services, params, now := ss.rulebook.Rules().Services, ss.params(), ss.clock.Steady()
	return cmp.Or(ss.ledger.UpdateEach(len(services), func(i int, tx *ledger.Tx) error {
		name := services[i].Name
		s, _ := ss.ledger.Services.Read(tx, name)
		w, _ := ss.ledger.ServiceWindows.Read(tx, name)
		if next := s.Review(params, w, now); next.Trust != s.Trust {
			ss.ledger.Services.Put(tx, name, next)
		}
		return nil
	})...)
}

// adopt gives each new service of a policy a record, at the mean trust of the others.
// Such a record shows only once the policy is in force. If it never is, undo removes them.
func (ss *Services) adopt(rules *Rules) (undo func(), err error) {
	var fresh []string
	sum, known := 0.0, 0
	for _, s := range rules.Services {
		if stored, ok := ss.ledger.Services.Get(s.Name); ok {
			sum, known = sum+stored.Trust, known+1
		} else {
			fresh = append(fresh, s.Name)
		}
	}
	start := trust.NewReviews(0.5)
	if known > 0 {
		start = trust.NewReviews(sum / float64(known))
	}
	undo = func() {
		ss.ledger.UpdateEach(len(fresh), func(i int, tx *ledger.Tx) error {
			ss.ledger.Services.Delete(tx, fresh[i])
			return nil
		})
	}
	return undo, cmp.Or(ss.ledger.UpdateEach(len(fresh), func(i int, tx *ledger.Tx) error {
		ss.ledger.Services.Put(tx, fresh[i], start)
		return nil
	})...)
}
