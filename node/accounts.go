package node

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// accounts moves the trust of users and services, and the users' roles with it.
type accounts struct {
	*core
	live  *liveGrants
	trust *Trust
}

// shadow reports whether decisions follow the assigned role alone.
func (c *core) shadow(p *rbac.Policy) bool { return p.Shadow || !c.cfg.Enforce }

// roleOf returns the role by which a user's requests are decided.
func (c *core) roleOf(p *rbac.Policy, a rbac.Account) string {
	if c.shadow(p) {
		return a.Assigned
	}
	return a.Role
}

func (c *core) subject(p *rbac.Policy, a rbac.Account) rbac.Subject {
	return rbac.Subject{Role: p.Role(c.roleOf(p, a)), Trust: a.Trust, Exempt: c.shadow(p)}
}

// reviewed returns a user's account as it would be now under a policy.
func (c *core) reviewed(p *rbac.Policy, name string, u ledger.User) rbac.Account {
	w, _ := c.ledger.UserWindows.Get(name)
	return p.Review(c.params(), u.Account, w, time.Now())
}

// ratingIn returns the rating in an entry. One of this domain's users or services is rated by the entry's other domain.
func (a *accounts) ratingIn(e ledger.Entry) trust.Rating {
	r := trust.Rating{Dealing: trust.Dealing{Time: e.Dealing.Time, Score: e.Dealing.Score, Weight: e.Dealing.Weight}, From: e.Domain}
	if r.From != "" {
		r.Sender = a.trust.in(r.From, e.Time).Trust
	}
	return r
}

// rateUser records an entry that holds a rating of one of this domain's users.
func (a *accounts) rateUser(tx *ledger.Tx, p *rbac.Policy, e ledger.Entry, u ledger.User) {
	params := a.params()
	e.Dealing.Counts |= ledger.ForUser
	var next rbac.Account
	seq := tx.RecordWith(e, func(e *ledger.Entry) {
		w, _ := a.ledger.UserWindows.Read(tx, e.User)
		next = p.Rate(params, u.Account, w, a.ratingIn(*e), e.Time)
		e.Role, e.Trust = next.Role, new(next.Trust)
	})
	a.move(tx, p, e.User, u, next, "after the rating #"+strconv.FormatUint(seq, 10))
}

// move stores a user's account, and logs a change of role or a new alert.
func (a *accounts) move(tx *ledger.Tx, p *rbac.Policy, name string, u ledger.User, next rbac.Account, cause string) {
	old := u.Account
	u.Account = next
	a.ledger.Users.Put(tx, name, u)
	e := ledger.Entry{Time: time.Now(), User: name, Role: next.Role, Trust: new(next.Trust), Shadow: a.shadow(p)}
	switch {
	case next.Role != old.Role:
		from := p.Role(old.Role)
		e.Kind, e.Reason = ledger.KindRole, fmt.Sprintf("%s to %s %s: the trust %.3f has left [%g, %g]", old.Role, next.Role, cause, next.Trust, from.Floor, from.Ceiling)
		tx.Record(e)
		tx.OnCommit(a.live.urge)
	case next.Stuck && !old.Stuck:
		e.Kind, e.Reason = ledger.KindAlert, stuckReason(p, next)
		tx.Record(e)
	}
	if next.Trust < old.Trust {
		tx.OnCommit(a.live.doubt)
	}
}

func stuckReason(p *rbac.Policy, a rbac.Account) string {
	r, side, way := p.Role(a.Role), "at or below the floor", "lower role fits"
	if r == nil {
		return "the policy is changing"
	} else if a.Trust > r.Ceiling {
		side, way = "above the ceiling", "higher role is open to promotion"
	}
	return fmt.Sprintf("the trust %.3f is %s of the role %s [%g, %g], and no %s", a.Trust, side, r.Name, r.Floor, r.Ceiling, way)
}

// rateService records an entry that holds a rating of one of this domain's services.
func (a *accounts) rateService(tx *ledger.Tx, e ledger.Entry) {
	e.Dealing.Counts |= ledger.ForService
	tx.Record(e)
	s, _ := a.ledger.Services.Read(tx, e.Service)
	w, _ := a.ledger.ServiceWindows.Read(tx, e.Service)
	a.ledger.Services.Put(tx, e.Service, s.With(a.params(), e.User, a.ratingIn(e), e.Time).Review(a.params(), w, e.Time))
}

func (a *accounts) reviewService(tx *ledger.Tx, name string, now time.Time) {
	s, _ := a.ledger.Services.Read(tx, name)
	w, _ := a.ledger.ServiceWindows.Read(tx, name)
	if next := s.Review(a.params(), w, now); next.Trust != s.Trust {
		a.ledger.Services.Put(tx, name, next)
	}
}

// run reviews every account at the start and in each new epoch, as dealings leave the window.
func (a *accounts) run() {
	var reviewed trust.Epoch
	due := newSignal()
	due.raise()
	a.repeat(due, a.epochCheck(), func() time.Duration {
		if epoch := a.cfg.Trust.Epoch(time.Now()); epoch != reviewed {
			err := a.reviewAll("as time has passed")
			if a.report("the users' trust was not brought up to date", err); err == nil {
				reviewed = epoch
			}
		}
		return 0
	})
}

func (a *accounts) reviewAll(cause string) error {
	var names []string
	a.policyUse.RLock()
	services := a.policy().Services
	for name, u := range a.ledger.Users.All() {
		if a.reviewed(a.policy(), name, u).Differs(u.Account) {
			names = append(names, name)
		}
	}
	a.policyUse.RUnlock()
	errs := a.updateEach(len(names)+len(services), func(i int, tx *ledger.Tx, p *rbac.Policy) error {
		if i >= len(names) {
			a.reviewService(tx, services[i-len(names)].Name, time.Now())
		} else if u, ok := a.ledger.Users.Read(tx, names[i]); ok {
			w, _ := a.ledger.UserWindows.Read(tx, names[i])
			a.move(tx, p, names[i], u, p.Review(a.params(), u.Account, w, time.Now()), cause)
		}
		return nil
	})
	return cmp.Or(cmp.Or(errs...), a.forgetGuests(), a.live.review())
}
