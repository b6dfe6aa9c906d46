package rbac

import (
	"fmt"
	"maps"
	"slices"
)

// Right is one thing that a role may do, as the policy words it.
type Right struct{ Service, Action, Object, When string }

func (r Right) String() string {
	text := r.Action + " on " + r.Service
	if r.Object != Any {
		text += fmt.Sprintf(" for %q", r.Object)
	}
	if r.When != "" {
		text += " when " + r.When
	}
	return text
}

func (r Right) covers(other Right) bool {
	return r.Service == other.Service && (r.Action == Any || r.Action == other.Action) && matches(r.Object, other.Object) &&
		(r.When == "" || r.When == other.When)
}

func (r Right) overlaps(other Right) bool {
	return r.Service == other.Service && (r.Action == Any || other.Action == Any || r.Action == other.Action) &&
		(matches(r.Object, other.Object) || matches(other.Object, r.Object))
}

// Rights is a role's rights, by service.
type Rights map[string][]Right

// Rights returns what a subject may do.
func (p *Policy) Rights(who Subject) Rights {
	rights, r := Rights{}, who.Role
	for _, s := range p.Services {
		if r == nil || !who.Exempt && who.Trust <= s.MinTrust {
			continue
		}
		for _, perm := range slices.Concat(r.rules[s.Name], r.rules[Any]) {
			objects := perm.Objects
			if len(objects) == 0 {
				objects = []string{Any}
			}
			for _, action := range perm.Actions {
				for _, object := range objects {
					if right := (Right{s.Name, action, object, perm.When}); !slices.Contains(rights[s.Name], right) {
						rights[s.Name] = append(rights[s.Name], right)
					}
				}
			}
		}
	}
	return rights
}

// Beyond returns the rights that the others do not cover, by service.
func (rights Rights) Beyond(others Rights) []Right {
	var beyond []Right
	for _, service := range slices.Sorted(maps.Keys(rights)) {
		for _, r := range rights[service] {
			if !slices.ContainsFunc(others[service], func(other Right) bool { return other.covers(r) }) {
				beyond = append(beyond, r)
			}
		}
	}
	return beyond
}

func (rights Rights) overlap(others Rights) bool {
	for service, list := range rights {
		for _, r := range list {
			if slices.ContainsFunc(others[service], r.overlaps) {
				return true
			}
		}
	}
	return false
}

// RelationKind is one of the paper's definitions 6 to 9.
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

// Relations compares every two roles by their permissions.
func (p *Policy) Relations() []Relation {
	rights := make([]Rights, len(p.Roles))
	for i := range p.Roles {
		rights[i] = p.Rights(Subject{Role: &p.Roles[i], Exempt: true})
	}
	var relations []Relation
	for i, a := range p.Roles {
		for j, b := range p.Roles[:i] {
			r := Relation{b.Name, Disjoint, []string{a.Name}}
			switch aHasAll, bHasAll := len(rights[j].Beyond(rights[i])) == 0, len(rights[i].Beyond(rights[j])) == 0; {
			case aHasAll && (!bHasAll || a.Covers(&p.Roles[j])):
				r = Relation{a.Name, Includes, []string{b.Name}}
			case bHasAll:
				r.Kind = Includes
			case rights[i].overlap(rights[j]):
				r.Kind = Intersects
			}
			relations = append(relations, r)
		}
		if len(a.Includes) > 1 {
			relations = append(relations, Relation{a.Name, Augments, a.Includes})
		}
	}
	return relations
}
