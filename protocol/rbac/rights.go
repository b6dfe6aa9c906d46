package rbac

import (
	"fmt"
	"iter"
	"maps"
	"math"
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

// covers and overlaps compare two rights on one service.
func (r Right) covers(other Right) bool {
	return (r.Action == Any || r.Action == other.Action) && matches(r.Object, other.Object) &&
		(r.When == "" || r.When == other.When)
}

func (r Right) overlaps(other Right) bool {
	return (r.Action == Any || other.Action == Any || r.Action == other.Action) &&
		(matches(r.Object, other.Object) || matches(other.Object, r.Object))
}

// Rights is a role's rights, by service.
type Rights map[string][]Right

// Rights returns what a subject may do. For a large policy that can be millions of rights; SomeRights is bounded.
func (p *Policy) Rights(who Subject) Rights {
	rights := Rights{}
	for r := range p.eachRight(who, new(effort(math.MaxInt))) {
		rights[r.Service] = append(rights[r.Service], r)
	}
	return rights
}

// SomeRights lists what a subject may do, by service, until their text fills about maxBytes. It reports whether the list is whole.
func (p *Policy) SomeRights(who Subject, maxBytes int) (rights []Right, whole bool) {
	left := maxEffort
	for r := range p.eachRight(who, &left) {
		if maxBytes -= r.size(); maxBytes < 0 {
			return rights, false
		}
		rights = append(rights, r)
	}
	return rights, !left.spent()
}

// MayUse reports whether a subject has any right on a service.
func (p *Policy) MayUse(who Subject, service string) bool {
	s := p.services[service]
	return s != nil && who.Role != nil && (who.Exempt || who.Trust > s.MinTrust) && len(who.Role.rules[service])+len(who.Role.rules[Any]) > 0
}

func (p *Policy) eachRight(who Subject, left *effort) iter.Seq[Right] {
	return func(yield func(Right) bool) {
		written := writtenRights(who.Role, left)
		for _, service := range slices.Sorted(maps.Keys(p.services)) {
			if !p.MayUse(who, service) {
				continue
			}
			for r := range written.on(service) {
				if !yield(r) {
					return
				}
			}
		}
	}
}

// Beyond returns the rights that the others do not cover, by service.
func (rights Rights) Beyond(others Rights) []Right {
	var beyond []Right
	for _, service := range slices.Sorted(maps.Keys(rights)) {
		for _, r := range rights[service] {
			if !slices.ContainsFunc(others[service], func(other Right) bool { return other.Service == r.Service && other.covers(r) }) {
				beyond = append(beyond, r)
			}
		}
	}
	return beyond
}

// size is about how many bytes a right takes in a reply.
func (r Right) size() int { return 48 + len(r.Service) + len(r.Action) + len(r.Object) + len(r.When) }

func (r Right) at(service string) Right {
	r.Service = service
	return r
}

// effort is the work that may still go into listing or comparing rights, in units of about a nanosecond. A policy of one
// megabyte can state billions of rights, so that work is bounded, and each function says when it has stopped short.
type effort int

const maxEffort effort = 400_000_000

func (e *effort) spent() bool { return *e < 0 }

func (e *effort) spend(work int) (enough bool) {
	*e -= effort(work)
	return !e.spent()
}

// spendOnLookup charges for putting a right into a map or finding it there, and reports whether any effort is left.
func (e *effort) spendOnLookup(r Right) bool { return e.spend(100 + r.size()) }

// spendOnPair pays for comparing two rights, which is quick unless their actions fit.
func (e *effort) spendOnPair(a, b Right) bool {
	if a.Action != b.Action && a.Action != Any && b.Action != Any {
		return e.spend(20)
	}
	return e.spend(a.size() + b.size())
}

// rights yields each action of a permission on each of its objects. The service is as it is written, and may be Any.
func (perm *Permission) rights() iter.Seq[Right] {
	objects := perm.Objects
	if len(objects) == 0 {
		objects = []string{Any}
	}
	return func(yield func(Right) bool) {
		for _, action := range perm.Actions {
			for _, object := range objects {
				if !yield(Right{perm.Service, action, object, perm.When}) {
					return
				}
			}
		}
	}
}

// rightSet holds rights as the policy words them, so that a right on Any stands once and not once for each service.
type rightSet struct {
	byService Rights
	has       map[Right]bool
}

// writtenRights returns the rights of a role, which may be nil. The set is not whole if the effort runs out.
func writtenRights(role *Role, left *effort) rightSet {
	set := rightSet{Rights{}, map[Right]bool{}}
	if role == nil {
		return set
	}
	for _, service := range slices.Sorted(maps.Keys(role.rules)) {
		for _, perm := range role.rules[service] {
			for r := range perm.rights() {
				if !left.spendOnLookup(r) {
					return set
				} else if !set.has[r] {
					set.has[r], set.byService[service] = true, append(set.byService[service], r)
				}
			}
		}
	}
	return set
}

// on yields the rights on one service: those that name it, and then those on Any.
func (set rightSet) on(service string) iter.Seq[Right] {
	return func(yield func(Right) bool) {
		for _, r := range set.byService[service] {
			if !yield(r) {
				return
			}
		}
		for _, r := range set.byService[Any] {
			if r = r.at(service); !set.has[r] && !yield(r) {
				return
			}
		}
	}
}

// covers reports whether a right follows from those in the set that are written for one service, or for Any.
func (set rightSet) covers(r Right, writtenFor string, left *effort) bool {
	candidates := set.byService[writtenFor]
	if len(candidates) == 0 || !left.spendOnLookup(r) {
		return false
	}
	return set.has[r.at(writtenFor)] || slices.ContainsFunc(candidates, func(other Right) bool { return left.spendOnPair(r, other) && other.covers(r) })
}
