package rbac

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

func randomPolicy(t *testing.T, random *rand.Rand) *Policy {
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	var spec Spec
	services := []string{Any}
	for i := range random.IntN(4) {
		spec.Services = append(spec.Services, Service{Name: fmt.Sprint("s", i), MinTrust: float64(random.IntN(3)) / 4})
		services = append(services, spec.Services[i].Name)
	}
	for i := range 5 {
		r := Role{Name: fmt.Sprint("r", i), Ceiling: 1}
		for j := range i {
			if random.IntN(4) == 0 {
				r.Includes = append(r.Includes, spec.Roles[j].Name)
			}
		}
		for range random.IntN(4) {
			r.Allow = append(r.Allow, Permission{
				Service: pick(services...), Actions: []string{pick("read", "write", Any), pick("read", "write")}, When: pick("", "", "", "", "", "true"),
				Objects: []string{pick("/a/*", "/a/b", "/c", Any), pick("/a/b", "/c")}[:random.IntN(3)],
			})
		}
		spec.Roles = append(spec.Roles, r)
	}
	p, err := Compile(spec)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// naiveRights spells every right out for every service.
func naiveRights(p *Policy, who Subject) Rights {
	rights := Rights{}
	for _, s := range p.Services {
		if !who.Exempt && who.Trust <= s.MinTrust {
			continue
		}
		for _, perm := range slices.Concat(who.Role.rules[s.Name], who.Role.rules[Any]) {
			for r := range perm.rights() {
				if !slices.Contains(rights[s.Name], r.at(s.Name)) {
					rights[s.Name] = append(rights[s.Name], r.at(s.Name))
				}
			}
		}
	}
	return rights
}

// naiveRelation follows the paper's definitions 6 to 8 word for word.
func naiveRelation(p *Policy, a, b *Role) Relation {
	ofA, ofB := naiveRights(p, Subject{Role: a, Exempt: true}), naiveRights(p, Subject{Role: b, Exempt: true})
	switch aHasAll, bHasAll := len(ofB.Beyond(ofA)) == 0, len(ofA.Beyond(ofB)) == 0; {
	case aHasAll && (!bHasAll || a.Covers(b)):
		return Relation{a.Name, Includes, []string{b.Name}}
	case bHasAll:
		return Relation{b.Name, Includes, []string{a.Name}}
	case slices.ContainsFunc(ofA.Beyond(nil), func(r Right) bool { return slices.ContainsFunc(ofB[r.Service], r.overlaps) }):
		return Relation{b.Name, Intersects, []string{a.Name}}
	}
	return Relation{b.Name, Disjoint, []string{a.Name}}
}

func TestRightsRelationsAndGainsAgreeWithTheirNaiveTwins(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	subjectOf := func(p *Policy) Subject {
		return Subject{Role: &p.Roles[random.IntN(len(p.Roles))], Trust: float64(random.IntN(4)) / 4, Exempt: random.IntN(5) == 0}
	}
	for range 400 {
		old, next := randomPolicy(t, random), randomPolicy(t, random)
		var want []Relation
		for i := range old.Roles {
			for j := range i {
				want = append(want, naiveRelation(old, &old.Roles[i], &old.Roles[j]))
			}
		}
		got, whole := old.BoundedRelations()
		if got = slices.DeleteFunc(got, func(r Relation) bool { return r.Kind == Augments }); !whole || !reflect.DeepEqual(got, want) {
			t.Fatalf("the relations of %+v are\n%v, and not\n%v", old.Spec, got, want)
		}
		comparison := Compare(old, next)
		for range 5 {
			before, after := subjectOf(old), subjectOf(next)
			had, has := naiveRights(old, before), naiveRights(next, after)
			if got, whole := old.SomeRights(before, 1<<20); !whole || !slices.Equal(got, had.Beyond(nil)) || !reflect.DeepEqual(old.Rights(before), had) {
				t.Fatalf("the rights are %v, and not %v", got, had)
			}
			if got := slices.Collect(comparison.Gains(before, after)); !slices.Equal(got, has.Beyond(had)) {
				t.Fatalf("from %v to %v, the gains are %v", had, has, got)
			}
		}
	}
}

func TestAPolicyWithBillionsOfRightsIsDescribedInPart(t *testing.T) {
	names := make([]string, 50_000)
	for i := range names {
		names[i] = fmt.Sprint("n", i)
	}
	allow := func() []Permission { return []Permission{{Service: Any, Actions: names, Objects: names}} }
	p, err := Compile(Spec{Services: []Service{{Name: "s"}}, Roles: []Role{
		{Name: "low", Ceiling: 1, Allow: allow()}, {Name: "high", Ceiling: 1, Includes: []string{"low"}}, {Name: "other", Ceiling: 1, Allow: allow()},
	}})
	if err != nil {
		t.Fatal(err)
	}
	if got, whole := p.BoundedRelations(); whole || !reflect.DeepEqual(got, []Relation{{"high", Includes, []string{"low"}}}) {
		t.Errorf("the relations are %v, and whole is %v", got, whole)
	}
	who, comparison := Subject{Role: p.Role("high"), Trust: 1}, Compare(p, p)
	if got, whole := p.SomeRights(who, 1<<20); whole || len(got) < 10_000 || len(got) > 20_000 {
		t.Errorf("%d rights are listed, and whole is %v", len(got), whole)
	}
	if got := slices.Collect(comparison.Gains(who, who)); len(got) > 0 || !comparison.Exhausted() {
		t.Errorf("a policy gains %d rights over itself", len(got))
	}
}
