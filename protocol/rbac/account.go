package rbac

import (
	"cmp"
	"math"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// Constants of trust.Patience.
const (
	// promotionMargin is how far above its ceiling trust must be to leave a role.
	promotionMargin = 0.05
	// promotionEpochs is how long the trust must stay that high.
	promotionEpochs = 5
	// promotionDealings is how many ratings a user needs to rise above the assigned role.
	promotionDealings = 10
)

// Account is a user's trust and place in the role graph. A node, a replay and a
// simulation all move it with Rate and Review. Its tags are the stored format.
type Account struct {
	// Assigned is the role that the operator gave, and Role the one that trust has led to.
	Assigned string  `cbor:"1,keyasint"`
	Role     string  `cbor:"2,keyasint"`
	Trust    float64 `cbor:"3,keyasint"`
	Pinned   bool    `cbor:"4,keyasint,omitempty"`
	// Stuck is set if the trust is outside the role's range, but there is no other role to move the user to.
	Stuck bool `cbor:"5,keyasint,omitempty"`
	// Conduct is kept under both profiles, so that the operator can switch.
	Conduct trust.Conduct `cbor:"6,keyasint"`
	// Merit is the role that the user would hold if any single host's complaints were ignored, as of the start of the
	// epoch. One host can demote the user to at most one role below it.
	Merit string `cbor:"7,keyasint"`
	// Rising is the time, in Unix milliseconds, since which the trust has been high enough for promotion, or 0.
	Rising int64 `cbor:"8,keyasint,omitempty"`
	// Withheld is set while waste restricts the user. It is the role that comes back when the restriction ends.
	Withheld string `cbor:"9,keyasint,omitempty"`
}

// NewAccount starts a user in the middle of a role's range.
func NewAccount(r *Role) Account {
	return Account{Assigned: r.Name, Role: r.Name, Merit: r.Name, Trust: r.Middle(), Conduct: trust.NewConduct(r.Middle())}
}

// Assign gives a user a role. If the user's trust lies outside the role's range, the next review would undo the
// assignment, so the account then starts afresh and anew is true. A pinned account keeps its trust.
func (a Account) Assign(r *Role) (next Account, anew bool) {
	if !a.Pinned && (a.Trust <= r.Floor || a.Trust > r.Ceiling) {
		return NewAccount(r), true
	}
	a.Assigned, a.Role, a.Merit, a.Rising, a.Withheld = r.Name, r.Name, r.Name, 0, ""
	return a, false
}

// DecisionTrust returns the trust with which a user's requests are decided. A pinned user gets at least the middle of
// the role's range, so that a service's minimum trust does not defeat the pin.
func (p *Policy) DecisionTrust(a Account) float64 {
	if a.Pinned && p.roles[a.Role] != nil {
		return max(a.Trust, p.roles[a.Role].Middle())
	}
	return a.Trust
}

// Differs reports whether two accounts differ in more than the age of their records. A review uses it to avoid
// needless writes.
func (a Account) Differs(b Account) bool {
	return a.Role != b.Role || a.Merit != b.Merit || !a.Conduct.HeedsAlike(b.Conduct) || !a.Conduct.IdlesAlike(b.Conduct) ||
		a.Withheld != b.Withheld || a.Stuck != b.Stuck || a.Rising != b.Rising || math.Abs(a.Trust-b.Trust) > 1e-12
}

// Rate returns an account after a rating. The window w must already include the rating.
func (p *Policy) Rate(params trust.Params, a Account, w trust.Window, r trust.Rating, now time.Time) Account {
	a = p.age(params, a, now)
	a.Conduct = p.WithJob(a.Conduct.With(params, r), r)
	return p.Review(params, a, w, now)
}

// Heed returns an account with each host's complaints counted or set aside. Follow it with Rate or Review.
// A user whom complaints no longer hold down gets the role back at once, without the wait for a promotion.
func (p *Policy) Heed(params trust.Params, a Account, setAside func(host string) trust.SetAside, now time.Time) Account {
	var lifted bool
	if a.Conduct, lifted = a.Conduct.Heeding(params, setAside, now); !lifted || a.Pinned {
		return a
	}
	// The review that follows lowers the role again as far as the remaining evidence calls for.
	for _, name := range []string{a.Assigned, a.Merit} {
		if role := p.roles[name]; role != nil && role.Covers(p.roles[a.Role]) {
			a.Role, a.Rising = name, 0
		}
	}
	a.Merit = a.Role
	return a
}

// Review brings an account's trust up to date, and then its role. By eq. 1, an
// empty window leaves the trust at its last value.
func (p *Policy) Review(params trust.Params, a Account, w trust.Window, now time.Time) Account {
	a = p.age(params, a, now)
	t, dealings := w.Trust(params.Epoch(now))
	if params.Uses(trust.Prior) {
		a.Trust = max(a.Conduct.Trust(params), p.shield(params, a))
	} else if dealings > 0 {
		a.Trust = t
	}
	a = p.restrict(a, now)
	if a.Stuck = false; a.Pinned {
		return a
	}
	role, assigned := p.roles[a.Role], p.roles[a.Assigned]
	if !assigned.Covers(role) && !reachable(role, assigned, true) { // a new policy has closed it to promotion
		role, a.Role, a.Merit = assigned, assigned.Name, assigned.Name
	}
	next, _ := p.Adjust(role, assigned, a.Trust)
	if next != role && next.Covers(role) && params.Uses(trust.Patience) {
		if !a.wait(params, role, now) || dealings < promotionDealings && !assigned.Covers(next) {
			return a
		}
	}
	_, a.Stuck = p.Adjust(next, assigned, a.Trust) // the trust may lie on the new role's floor
	if a.Role, a.Rising = next.Name, 0; next.Covers(p.roles[a.Merit]) {
		a.Merit = next.Name
	}
	return a
}

// wait tracks how long the trust has been high enough for promotion out of a role, and reports whether that is long
// enough.
func (a *Account) wait(params trust.Params, role *Role, now time.Time) bool {
	if a.Trust <= promotionLevel(role) {
		a.Rising = 0
	} else if a.Rising == 0 || a.Rising > now.Add(params.Step()).UnixMilli() { // or the clock has gone back
		a.Rising = now.UnixMilli()
	}
	return a.Rising != 0 && !now.Before(a.promotionTime(params))
}

func promotionLevel(r *Role) float64 { return r.Ceiling + min(promotionMargin, (1-r.Ceiling)/2) }

func (a Account) promotionTime(params trust.Params) time.Time {
	return params.Start(params.Epoch(time.UnixMilli(a.Rising)) + promotionEpochs)
}

// age moves the conduct into the present epoch, and then lowers Merit if a second domain has called for it.
func (p *Policy) age(params trust.Params, a Account, now time.Time) Account {
	merit := p.roles[a.Merit]
	if merit == nil {
		merit = p.roles[a.Role]
	}
	var moved bool
	if a.Conduct, moved = a.Conduct.At(params, now); moved && params.Profile == trust.Guarded {
		if t := a.Conduct.Merit(params); t <= merit.Floor {
			merit, _ = p.Adjust(merit, p.roles[a.Assigned], t)
		}
	}
	a.Merit = merit.Name
	return a
}

// shield returns the lowest trust to which a single host's ratings can take a user. That is the middle of the next
// role down, or the middle of the user's own role if there is no lower one.
func (p *Policy) shield(params trust.Params, a Account) float64 {
	if len(a.Conduct.Hosts) == 0 || !params.Uses(trust.SecondOpinion) {
		return 0
	}
	level := p.levelBelow(p.roles[a.Merit], a)
	return min(cmp.Or(level, p.roles[a.Merit].Middle()), a.Conduct.Merit(params))
}

// levelBelow returns the middle of the next role down from one, or 0 if there is none.
func (p *Policy) levelBelow(role *Role, a Account) (level float64) {
	for _, lower := range role.below {
		if reachable(lower, p.roles[a.Assigned], false) {
			level = max(level, lower.Middle())
		}
	}
	return level
}

// WasteOf returns how a service judges waste. It is zero for a service that the policy lacks.
func (p *Policy) WasteOf(service string) trust.WasteRule {
	if s := p.services[service]; s != nil {
		rule := s.Waste
		rule.Shadow = p.watching
		return rule
	}
	return trust.WasteRule{}
}

// Enforcing returns the policy as it applies with enforcement on, or in shadow mode if enforced is false. A user who
// was warned of waste in shadow mode is warned again when enforcement starts.
func (p *Policy) Enforcing(enforced bool) *Policy {
	applied := *p
	applied.watching = !enforced
	return &applied
}

// WithJob adds the idle core-hours of a rating's job to a record. It returns the record unchanged if the rating is
// not of a job.
func (p *Policy) WithJob(c trust.Conduct, r trust.Rating) trust.Conduct {
	if r.Job == nil {
		return c
	}
	return c.WithJob(r.Service, p.WasteOf(r.Service), *r.Job, r.Time)
}

// CanRestrict reports whether a user can be demoted for waste. A pinned user cannot, nor can a user in the lowest
// role.
func (p *Policy) CanRestrict(a Account) bool {
	role := cmp.Or(p.roles[a.Withheld], p.roles[a.Role])
	return !a.Pinned && role != nil && p.roles[a.Assigned] != nil && p.levelBelow(role, a) > 0
}

// restrict caps the trust of a user who goes on wasting at the middle of the next role down.
// When the restriction ends, the role comes back at once, without the wait for a promotion.
func (p *Policy) restrict(a Account, now time.Time) Account {
	a.Conduct = a.Conduct.ReviewIdle(p.WasteOf, now)
	if !a.Conduct.Restricted() && a.Withheld == "" {
		return a
	}
	withheld := cmp.Or(p.roles[a.Withheld], p.roles[a.Role])
	if !a.Conduct.Restricted() {
		if a.Withheld = ""; !a.Pinned && withheld.Covers(p.roles[a.Role]) {
			a.Role, a.Rising = withheld.Name, 0
		}
		return a
	}
	a.Withheld = withheld.Name
	if level := p.levelBelow(withheld, a); level > 0 {
		a.Trust = min(a.Trust, level)
	}
	return a
}
