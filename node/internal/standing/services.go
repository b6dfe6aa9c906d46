package standing

import (
	"cmp"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/trust"
)

// Services keeps the trust of this domain's services.
type Services struct{ cfg *Config }

// All returns the services of the policy in force.
func (ss *Services) All() []contract.Service {
	list, params := []contract.Service{}, ss.cfg.Params()
	now := params.Epoch(ss.cfg.Clock.Steady())
	for _, s := range ss.cfg.Rulebook.Rules().Services {
		stored, _ := ss.cfg.Ledger.Services.Get(s.Name)
		w, _ := ss.cfg.Ledger.ServiceWindows.Get(s.Name)
		_, dealings := w.Trust(now)
		list = append(list, contract.Service{
			Name: s.Name, Kind: s.Kind, Weight: params.Weights.Clamp(s.Weight), MinTrust: s.MinTrust, Trust: stored.Trust, Dealings: dealings,
		})
	}
	return list
}

// rate records a user's rating of a service.
func (ss *Services) rate(tx *ledger.Tx, rules *policy.Rules, e ledger.Entry) {
	s, _ := ss.cfg.Ledger.Services.Read(tx, e.Service)
	e.Leap = ss.cfg.Clock.LeapOf(e.Time)
	if ss.cfg.needsCheckpoint(tx, ledger.Party{Kind: ledger.ServiceParty, Name: e.Service}, s.LastRated(), &e) {
		e.Before = &ledger.Before{Reviews: &s}
	}
	tx.Record(e)
	w, _ := ss.cfg.Ledger.ServiceWindows.Read(tx, e.Service)
	ss.cfg.Ledger.Services.Put(tx, e.Service, ss.cfg.rulesFor(tx, rules).ApplyToService(s, w, eventOf(&e)))
}

// reviewAll stores every record that a review changes.
func (ss *Services) reviewAll() error {
	rules, review := ss.cfg.Rulebook.Rules(), reviewAt(ss.cfg.Clock.Steady())
	return cmp.Or(ss.cfg.Ledger.UpdateEach(len(rules.Services), func(i int, tx *ledger.Tx) error {
		name := rules.Services[i].Name
		s, _ := ss.cfg.Ledger.Services.Read(tx, name)
		w, _ := ss.cfg.Ledger.ServiceWindows.Read(tx, name)
		if next := ss.cfg.rulesFor(tx, rules).ApplyToService(s, w, review); next.Trust != s.Trust {
			ss.cfg.Ledger.Services.Put(tx, name, next)
		}
		return nil
	})...)
}

// Adopt gives each new service of a policy a record, which starts at the mean trust of the other services.
// Such a record is not shown before the policy is in force. Call undo if the policy never comes into force.
func (ss *Services) Adopt(rules *policy.Rules) (undo func(), err error) {
	var fresh []string
	sum, known := 0.0, 0
	for _, s := range rules.Services {
		if stored, ok := ss.cfg.Ledger.Services.Get(s.Name); ok {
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
		ss.cfg.Ledger.UpdateEach(len(fresh), func(i int, tx *ledger.Tx) error {
			ss.cfg.Ledger.Services.Delete(tx, fresh[i])
			return nil
		})
	}
	return undo, cmp.Or(ss.cfg.Ledger.UpdateEach(len(fresh), func(i int, tx *ledger.Tx) error {
		ss.cfg.Ledger.Services.Put(tx, fresh[i], start)
		return nil
	})...)
}
