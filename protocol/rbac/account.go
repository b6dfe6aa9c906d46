package rbac

import (
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// Account is a user's trust and place in the role graph. A node, a replay and a
// simulation all move it with Rate and Review. Its tags are the stored format.
type Account struct {
	// Assigned is the role that the operator gave, and Role the one that trust has led to.
	Assigned string  `cbor:"1,keyasint"`
	Role     string  `cbor:"2,keyasint"`
	Trust    float64 `cbor:"3,keyasint"`
	Pinned   bool    `cbor:"4,keyasint,omitempty"`
	// Stuck says that the trust is outside the role's range, and no other role fits.
	Stuck bool `cbor:"5,keyasint,omitempty"`
}

// NewAccount starts a user in the middle of a role's range.
func NewAccount(r *Role) Account { return Account{Assigned: r.Name, Role: r.Name, Trust: r.Middle()} }

// Assign gives a user a role. Trust that lies outside its range would undo that
// at once, so unless the role is pinned the account then starts anew.
func (a Account) Assign(r *Role) (next Account, anew bool) {
	if !a.Pinned && (a.Trust <= r.Floor || a.Trust > r.Ceiling) {
		return NewAccount(r), true
	}
	a.Assigned, a.Role = r.Name, r.Name
	return a, false
}

// Review brings an account's trust up to date by eq. 1, and then its role. With
// an empty window the trust keeps its last value.
func (p *Policy) Review(params trust.Params, a Account, w trust.Window, now time.Time) Account {
	if t, m := w.Trust(params.Epoch(now)); m > 0 {
		a.Trust = t
	}
	if a.Stuck = false; !a.Pinned {
		role, _ := p.Adjust(p.roles[a.Role], p.roles[a.Assigned], a.Trust)
		_, a.Stuck = p.Adjust(role, p.roles[a.Assigned], a.Trust) // the trust may lie on the new role's floor
		a.Role = role.Name
	}
	return a
}
