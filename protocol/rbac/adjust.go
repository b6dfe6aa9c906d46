package rbac

import (
	"cmp"
	"math"
	"slices"
)

// Adjust returns the role for a user whose trust is now t, by the paper's §3.3. It searches the role graph outwards
// from the present role for the nearest role whose range holds t. If there is none, the user keeps the role and stuck
// is true.
func (p *Policy) Adjust(role, assigned *Role, t float64) (next *Role, stuck bool) {
	if t > role.Floor && t <= role.Ceiling {
		return role, false
	}
	up := t > role.Ceiling
	seen := map[*Role]bool{}
	for level := []*Role{role}; len(level) > 0; {
		var further []*Role
		for _, r := range level {
			neighbours := r.below
			if up {
				neighbours = r.above
			}
			for _, n := range neighbours {
				if !seen[n] {
					seen[n], further = true, append(further, n)
				}
			}
		}
		open := slices.DeleteFunc(slices.Clone(further), func(r *Role) bool { return !reachable(r, assigned, up) })
		if next := nearest(open, t); next != nil {
			return next, false
		}
		level = further
	}
	return role, true
}

// reachable reports whether a user with an assigned role may move up or down to the role r. A move stays within the
// assigned role's branch of the graph. A promotion also never gains a manual role's permissions, unless the operator
// has assigned them. A demotion needs no such check, because it only takes permissions away.
func reachable(r, assigned *Role, up bool) bool {
	if !up {
		return r.Covers(assigned) || assigned.Covers(r)
	}
	for included := range r.includes {
		if included.Manual && (included == r || !assigned.Covers(included)) {
			return false
		}
	}
	return r.Covers(assigned) || assigned.Covers(r)
}

// nearest returns, of the roles whose range holds t, the one whose middle is nearest, or nil.
func nearest(roles []*Role, t float64) (best *Role) {
	// Distances are rounded, so that floating-point error cannot break a tie. Ties are broken by name.
	distance := func(r *Role) float64 { return math.Round(math.Abs(r.Middle()-t) * 1e12) }
	for _, r := range roles {
		if r.Holds(t) && (best == nil || cmp.Or(cmp.Compare(distance(r), distance(best)), cmp.Compare(r.Name, best.Name)) < 0) {
			best = r
		}
	}
	return best
}

func (p *Policy) guestRoles(domain string) []*Role {
	if roles := p.guests[domain]; roles != nil {
		return roles
	}
	return p.guests[Any]
}

// TopGuestRole returns the highest role that a domain's guests can hold, or nil if they have no entry.
func (p *Policy) TopGuestRole(domain string) (top *Role) {
	for _, r := range p.guestRoles(domain) {
		if top == nil || r.Covers(top) || !top.Covers(r) && r.Ceiling > top.Ceiling {
			top = r
		}
	}
	return top
}

// GuestRole returns the role that its trust gives a guest, or nil for no entry.
func (p *Policy) GuestRole(domain string, t float64) *Role {
	if top := p.TopGuestRole(domain); top != nil && t > top.Ceiling {
		return top
	}
	return nearest(p.guestRoles(domain), t)
}
