package rbac

import (
	"math"
	"slices"
)

// RelationKind says how the permissions of two roles relate, by the paper's definitions 6 to 9.
type RelationKind string

// The relations between roles.
const (
	Disjoint   RelationKind = "disjoint"
	Includes   RelationKind = "includes"
	Intersects RelationKind = "intersects"
	Augments   RelationKind = "augments"
)

// Relation holds between a role and one other, or for Augments several.
type Relation struct {
	Role   string
	Kind   RelationKind
	Others []string
}

// Relations compares every two roles by their permissions, however long that takes.
func (p *Policy) Relations() []Relation {
	relations, _ := p.relations(math.MaxInt)
	return relations
}

// BoundedRelations is Relations within a fraction of a second. If the policy is too large for that, whole
// is false, and it returns only the relations that follow from which roles include which.
func (p *Policy) BoundedRelations() (relations []Relation, whole bool) { return p.relations(maxEffort) }

func (p *Policy) relations(left effort) (relations []Relation, whole bool) {
	links := p.linkByRights(&left)
	for i := range p.Roles {
		a := &p.Roles[i]
		for j := range p.Roles[:i] {
			b := &p.Roles[j]
			aHasAll, bHasAll := links[j].hasAll.has(i), links[i].hasAll.has(j)
			if left.spent() {
				aHasAll, bHasAll = a.Covers(b), b.Covers(a)
			}
			switch {
			case aHasAll && (!bHasAll || a.Covers(b)):
				relations = append(relations, Relation{a.Name, Includes, []string{b.Name}})
			case bHasAll:
				relations = append(relations, Relation{b.Name, Includes, []string{a.Name}})
			case left.spent():
			case links[i].hasSome.has(j):
				relations = append(relations, Relation{b.Name, Intersects, []string{a.Name}})
			default:
				relations = append(relations, Relation{b.Name, Disjoint, []string{a.Name}})
			}
		}
		if len(a.Includes) > 1 {
			relations = append(relations, Relation{a.Name, Augments, a.Includes})
		}
	}
	return relations, !left.spent()
}

// roleSet has a bit for the place of each role in Policy.Roles.
type roleSet [MaxRoles / 64]uint64

func (s roleSet) has(i int) bool { return s[i/64]>>(i%64)&1 != 0 }

func (s roleSet) or(other roleSet) roleSet {
	for i := range s {
		s[i] |= other[i]
	}
	return s
}

func (s roleSet) and(other roleSet) roleSet {
	for i := range s {
		s[i] &= other[i]
	}
	return s
}

// covering returns the roles that include one, or with nil all roles.
func (p *Policy) covering(role *Role) (s roleSet) {
	for i := range p.Roles {
		if role == nil || p.Roles[i].Covers(role) {
			s[i/64] |= 1 << (i % 64)
		}
	}
	return s
}

// sharers are the roles that have all of some rights, and those that have some of them.
type sharers struct{ hasAll, hasSome roleSet }

// heldRight is a right as the policy words it, and the roles that hold it.
type heldRight struct {
	Right
	holders roleSet
}

// linkByRights returns the sharers of each role's rights. It compares each two distinct rights once, and not once for each two roles that inherit them.
func (p *Policy) linkByRights(left *effort) []sharers {
	links, byService := slices.Repeat([]sharers{{hasAll: p.covering(nil)}}, len(p.Roles)), p.heldRights(left)
	for _, rights := range byService {
		for _, r := range rights {
			if !left.spend(8 * len(links)) {
				return links
			}
			found := p.sharersOf(r.Right, byService, left)
			for i, link := range links {
				if r.holders.has(i) {
					links[i] = sharers{link.hasAll.and(found.hasAll), link.hasSome.or(found.hasSome)}
				}
			}
		}
	}
	return links
}

// heldRights returns the distinct rights by the service that they are written for.
func (p *Policy) heldRights(left *effort) map[string][]heldRight {
	holders, byService := map[Right]roleSet{}, map[string][]heldRight{}
	if len(p.Services) == 0 { // a right on Any is then none
		return nil
	}
	for i := range p.Roles {
		above := p.covering(&p.Roles[i])
		for _, perm := range p.Roles[i].Allow {
			for r := range perm.rights() {
				if !left.spendOnLookup(r) || !left.spend(500) {
					return nil
				}
				holders[r] = holders[r].or(above)
			}
		}
	}
	for r, roles := range holders {
		byService[r.Service] = append(byService[r.Service], heldRight{r, roles})
	}
	return byService
}

// sharersOf returns the sharers of one right. A role has all of a right on Any only if it has it on every service.
func (p *Policy) sharersOf(r Right, byService map[string][]heldRight, left *effort) sharers {
	wild := sharersAmong(r, byService[Any], left)
	if r.Service != Any {
		named := sharersAmong(r, byService[r.Service], left)
		return sharers{wild.hasAll.or(named.hasAll), wild.hasSome.or(named.hasSome)}
	}
	found := sharers{hasAll: p.covering(nil), hasSome: wild.hasSome}
	for i := 0; i < len(p.Services) && left.spend(50); i++ {
		named := sharersAmong(r, byService[p.Services[i].Name], left)
		found = sharers{found.hasAll.and(wild.hasAll.or(named.hasAll)), found.hasSome.or(named.hasSome)}
	}
	return found
}

func sharersAmong(r Right, others []heldRight, left *effort) (found sharers) {
	for i := 0; i < len(others) && left.spendOnPair(r, others[i].Right); i++ {
		if other := &others[i]; other.overlaps(r) {
			found.hasSome = found.hasSome.or(other.holders)
			if other.covers(r) {
				found.hasAll = found.hasAll.or(other.holders)
			}
		}
	}
	return found
}
