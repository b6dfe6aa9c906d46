package access

import (
	"cmp"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/directory"
)

// NoGrant returns the error for an unknown grant id.
func NoGrant(id string) error {
	return contract.NotFound.Errorf("there is no grant %.60q at this node", id)
}

// ErrNotParty refuses a caller who has no part in a grant.
var ErrNotParty = contract.Forbidden.Errorf("the grant belongs to another user or service")

// IsParty reports whether a caller is the operator, or the grant's user or service at this domain.
func (l *Live) IsParty(caller contract.Caller, g *ledger.Grant) bool {
	if caller.Kind == contract.UserCaller {
		u, _ := l.decider.users.Record(caller.Name)
		return g.Home == l.domain && g.User == caller.Name && madeFor(g, u)
	}
	return caller.Kind == contract.AdminCaller || g.Host == l.domain && caller.ActsAs(contract.ServiceCaller, g.Service)
}

// refuseSuspended returns an error if the caller is a suspended user.
func refuseSuspended(caller contract.Caller, users Users) error {
	if caller.Kind != contract.UserCaller {
		return nil
	}
	if u, _ := users.Record(caller.Name); u.Suspended {
		return directory.ErrSuspended
	}
	return nil
}

// Check says whether a grant is still valid. It decides the grant again, so the answer reflects the user's present
// role and trust.
func (gs *Grants) Check(caller contract.Caller, q contract.GrantCheck) (contract.GrantState, error) {
	if err := refuseSuspended(caller, gs.users); err != nil {
		return contract.GrantState{}, err
	}
	if (q.ID == "") == (q.Token == "") {
		return contract.GrantState{}, contract.Invalid.Errorf("give either the grant's id or its token")
	} else if q.Token != "" {
		claims, err := gs.keys.verify(q.Token)
		if err := cmp.Or(err, claims.HeldBy(cmp.Or(q.Certificate, caller.Certificate))); err != nil {
			return contract.GrantState{Reason: err.Error()}, nil
		}
		q.ID = claims.ID
	}
	g, live, err := gs.find(caller, q.ID)
	if err != nil {
		return contract.GrantState{}, err
	}
	state := stateOf(q.ID, g)
	if !live {
		return state, nil
	}
	if d := gs.decider.grant(g); d.allowed() {
		state.Active, state.Reason, state.Role, state.Trust = true, "", d.role, &d.trust
	} else {
		state.Reason = d.reason()
	}
	return state, nil
}

// find returns a grant if the caller is one of its parties. The grant may be shared, and must not be modified.
func (gs *Grants) find(caller contract.Caller, id string) (g *ledger.Grant, live bool, err error) {
	g = gs.live.get(id)
	live = g != nil
	if !live {
		stored, err := gs.live.Stored(id)
		if err != nil {
			return nil, false, err
		}
		g = &stored
	}
	if !gs.live.IsParty(caller, g) {
		return nil, false, ErrNotParty
	}
	return g, live, nil
}

// stateOf describes a grant as revoked or expired. Check overrides that for a valid grant.
func stateOf(id string, g *ledger.Grant) contract.GrantState {
	return contract.GrantState{
		ID: id, User: g.User, Domain: g.Home, Host: g.Host, Service: g.Service, Action: g.Action, Actions: g.Actions, Object: g.Object,
		Expires: new(time.Unix(0, g.Expires).UTC()), Reason: cmp.Or(g.Ended, "the grant has expired"),
	}
}

// Revoke revokes a grant at the request of the operator, its user or its service. The grant can still be rated
// afterwards.
func (gs *Grants) Revoke(caller contract.Caller, which contract.ByID) (contract.GrantState, error) {
	if which.ID == "" {
		return contract.GrantState{}, contract.Invalid.Errorf("give the grant's id")
	}
	if _, _, err := gs.find(caller, which.ID); err != nil {
		return contract.GrantState{}, err
	}
	g, err := gs.end(directory.ActorOf(caller), which.ID, "revoked by the "+string(caller.Kind))
	if err != nil {
		return contract.GrantState{}, err
	}
	return stateOf(which.ID, &g), nil
}

// end ends a grant unless it has ended before, and returns it.
func (gs *Grants) end(by ledger.Actor, id, reason string) (g ledger.Grant, err error) {
	err = gs.ledger.Update(func(tx *ledger.Tx) error {
		tx.Act(by)
		stored, ok := gs.ledger.Grants.Read(tx, id)
		if !ok {
			return NoGrant(id)
		}
		if stored.Ended == "" {
			if err := gs.live.endAndTell(tx, id, stored, reason); err != nil {
				return err
			}
		}
		g, _ = gs.ledger.Grants.Read(tx, id)
		return nil
	})
	return g, err
}
