package node

import (
	"cmp"
	"context"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/wire"
)

// Grants gives grants and says whether they stand.
type Grants struct {
	*core
	Keys    *GrantKeys
	decider decider
	live    *liveGrants
	members *Members
	// refused limits, for each member, the refusals that are written to the journal.
	refused sync.Map // of domain to *rate.Limiter
}

// draft is a request on its way to being a grant or a refusal.
type draft struct {
	id string
	ledger.Grant
	decision decision
	reason   string
	token    string
	// certificate and saml say how the token is wanted.
	certificate string
	saml        bool
}

func (d *draft) decide(verdict decision) {
	d.decision, d.reason, d.Role, d.Trust = verdict, verdict.reason(), verdict.role, verdict.trust
}

func (d *draft) reply() contract.Grant {
	out := contract.Grant{Allowed: d.decision.allowed(), Reason: d.reason}
	if d.decision.role != "" {
		out.Role = &d.decision.role
	}
	if d.decision.known {
		out.Trust = &d.decision.trust
	}
	if out.Allowed {
		out.ID, out.Token, out.Expires = &d.id, &d.token, new(time.Unix(0, d.Expires).UTC())
	}
	return out
}

// Request decides a user's request, here or at the service's host. The outcome is on disk when it returns.
func (gs *Grants) Request(ctx context.Context, caller contract.Caller, r contract.GrantRequest) (contract.Grant, error) {
	user, err := gs.actingUser(caller, r.User)
	if err != nil {
		return contract.Grant{}, err
	}
	service, host, abroad := strings.Cut(r.Service, "@")
	if abroad {
		host, err = wire.ParseDomain(host)
	}
	if err := cmp.Or(err, wire.CheckUser(user), wire.CheckRequest(service, r.Action, r.Object)); err != nil {
		return contract.Grant{}, contract.Invalid.Wrap(err)
	}
	if r.Format != "" && r.Format != "jwt" && r.Format != "saml" {
		return contract.Grant{}, contract.Invalid.Errorf("the format must be jwt or saml")
	}
	id, err := uuid.NewV7()
	if err != nil {
		return contract.Grant{}, err
	}
	d := &draft{id: id.String(), certificate: caller.Certificate, saml: r.Format == "saml", Grant: ledger.Grant{
		User: user, Home: gs.cfg.Domain, Host: cmp.Or(host, gs.cfg.Domain),
		Service: service, Action: r.Action, Object: r.Object, Issued: time.Now().UnixNano(),
	}}
	if refusal, full := gs.live.full(&d.Grant); full {
		d.decide(refusal)
	} else if d.Host == d.Home {
		err = gs.decideHere(d)
	} else {
		gs.live.asked.Store(d.id, true)
		defer gs.live.asked.Delete(d.id)
		err = gs.askHost(ctx, d)
	}
	if err == nil {
		err = gs.record(d)
	}
	return d.reply(), err
}

// decideHere decides a request for one of this domain's services, and signs the grant.
func (gs *Grants) decideHere(d *draft) (err error) {
	service := gs.policy().Service(d.Service)
	if d.decide(gs.decider.again(&d.Grant)); !d.decision.allowed() {
		return nil
	} else if service == nil {
		d.decide(barred("the policy is changing: ask again"))
		return nil
	}
	d.Weight = gs.params().Weights.Clamp(service.Weight)
	d.Expires = time.Unix(0, d.Issued).Add(gs.cfg.Grants.TTL + time.Second - 1).Truncate(time.Second).UnixNano()
	d.token, err = gs.Keys.sign(d, service)
	return err
}

// record stores a grant or a refusal. What would have ended the grant may have
// been committed since the decision, so it is then looked at once more.
func (gs *Grants) record(d *draft) error {
	e := gs.entryOf(ledger.KindRefusal, "", d.Grant)
	e.Reason, e.Role, e.Trust, e.Shadow = wire.Plain(d.reason), d.Role, d.reply().Trust, d.decision.unenforced != nil
	if e.Guest {
		e.ID = entryID("voucher", d.id)
	}
	err := gs.ledger.Update(func(tx *ledger.Tx) error {
		if e.Domain != "" {
			if _, taken := gs.ledger.Grants.Read(tx, d.id); taken || e.Guest && tx.Seen(e.ID) {
				return errReplayed
			}
		}
		if d.decision.allowed() {
			e.Kind, e.Grant = ledger.KindGrant, d.id
			gs.live.put(tx, d.id, d.Grant)
		}
		tx.Record(e)
		return nil
	})
	if err != nil || !d.decision.allowed() {
		return err
	}
	if now := gs.decider.again(&d.Grant); !now.allowed() || gs.overstated(&d.Grant, now) && now.role != d.Role {
		now.barred = cmp.Or(now.barred, "the user's standing changed during the request: ask again")
		d.decide(now)
		return gs.end(d.id, d.reason)
	}
	return nil
}

func (gs *Grants) end(id, reason string) error {
	return gs.ledger.Update(func(tx *ledger.Tx) error {
		if g, ok := gs.ledger.Grants.Read(tx, id); ok && g.Ended == "" {
			return gs.live.end(tx, id, g, reason, true)
		}
		return nil
	})
}

func noGrant(id string) error {
	return contract.NotFound.Errorf("there is no grant %.60q at this node", id)
}

// isParty reports whether a caller is the operator, or the grant's user or service at this node.
func (c *core) isParty(caller contract.Caller, g *ledger.Grant) bool {
	if caller.Kind == contract.UserCaller {
		u, _ := c.ledger.Users.Get(caller.Name)
		return g.Home == c.cfg.Domain && g.User == caller.Name && u.Added <= g.Issued
	}
	return caller.Kind == contract.AdminCaller || g.Host == c.cfg.Domain && caller.ActsAs(contract.ServiceCaller, g.Service)
}

var errNotParty = contract.Forbidden.Errorf("the grant belongs to another user or service")

// Check says whether a grant still stands.
func (gs *Grants) Check(caller contract.Caller, q contract.GrantCheck) (contract.GrantState, error) {
	if (q.ID == "") == (q.Token == "") {
		return contract.GrantState{}, contract.Invalid.Errorf("give either the grant's id or its token")
	} else if q.Token != "" {
		claims, err := gs.Keys.verify(q.Token)
		if err := cmp.Or(err, claims.HeldBy(cmp.Or(q.Certificate, caller.Certificate))); err != nil {
			return contract.GrantState{Reason: err.Error()}, nil
		}
		q.ID = claims.ID
	}
	g := gs.live.get(q.ID)
	live := g != nil
	if !live {
		stored, ok, err := gs.ledger.Grants.Get(q.ID)
		if g = &stored; err != nil || !ok {
			return contract.GrantState{}, cmp.Or(err, noGrant(q.ID))
		}
	}
	if !gs.isParty(caller, g) {
		return contract.GrantState{}, errNotParty
	}
	state := contract.GrantState{
		ID: q.ID, User: g.User, Domain: g.Home, Host: g.Host, Service: g.Service, Action: g.Action, Object: g.Object,
		Expires: new(time.Unix(0, g.Expires).UTC()), Reason: cmp.Or(g.Ended, "the grant has expired"),
	}
	if !live {
		return state, nil
	}
	if d := gs.decider.again(g); d.allowed() {
		state.Active, state.Reason, state.Role, state.Trust = true, "", d.role, &d.trust
	} else {
		state.Reason = d.reason()
	}
	return state, nil
}

// Revoke ends a grant, at the word of the operator or of one of its parties. It can still be rated.
func (gs *Grants) Revoke(caller contract.Caller, which contract.ByID) (contract.GrantState, error) {
	q := contract.GrantCheck{ID: which.ID}
	if _, err := gs.Check(caller, q); err != nil {
		return contract.GrantState{}, err
	}
	if err := gs.end(q.ID, "revoked by the "+string(caller.Kind)); err != nil {
		return contract.GrantState{}, err
	}
	return gs.Check(caller, q)
}
