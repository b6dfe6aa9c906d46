package rbac

import (
	"strings"
	"testing"
)

func policyOf(t *testing.T, allow ...Permission) *Policy {
	t.Helper()
	r := role("r", 0, 1)
	for _, perm := range allow {
		perm.Service, perm.Line = "gpu", 7
		if perm.Actions == nil {
			perm.Actions = []string{"submit"}
		}
		r.Allow = append(r.Allow, perm)
	}
	p, err := Compile(Spec{Roles: []Role{r}, Services: []Service{{Name: "gpu"}}})
	if err != nil {
		t.Fatalf("%+v: %v", allow, err)
	}
	return p
}

func submit(p *Policy, object, context string) Verdict {
	return p.Decide(Subject{ID: "ann", Role: p.Role("r"), Trust: 0.75}, Request{Service: "gpu", Action: "submit", Object: object, Facts: Facts{Context: []byte(context)}})
}

func TestAnIntThatMeetsADoubleCountsAsOne(t *testing.T) {
	for _, when := range []string{
		"context.n + 1 == 4", "1 + context.n <= 5", "context.n - 1 == 2.0", "10 - context.n == 7", "context.n * 2 * 1.5 == 9.0",
		"context.n / 2 == 1.5", "context.n % 2 == 1", "context.n % context.n == 0", "int(context.n + 1) == 4", "user.trust * 100 == 75",
		"size(context.l) * context.n == 6", "size(context.l) * 0.5 == 1.0", "context.l.map(x, x + 1) == [2, 3]", "context.n + 1 in [4, 8]",
		// These are plain CEL.
		"context.n * 1.5 <= 6.0", "context.n / 2.0 == 1.5", "context.n / context.l[1] == 1.5", "int(context.n) / 2 == 1", "7 % 4 == 3", "1.0 / 0.0 > 9.0",
		`subject.id + "x" == "annx"`, "size(context.l + [1]) == 3", `timestamp("2026-01-01T00:00:00Z") + duration("1h") - duration("1m") > timestamp(0)`,
	} {
		if v := submit(policyOf(t, Permission{When: when}), "", `{"n":3,"l":[1,2]}`); !v.Allowed() {
			t.Errorf("%s: %s", when, v.Reason())
		}
	}
}

func TestAConditionThatFailsRefusesAndSaysWhy(t *testing.T) {
	context := `{"n":3,"zero":0,"text":"2","long":"` + strings.Repeat("x", 200_000) + `"}`
	for when, want := range map[string]string{
		"context.n + 1 > 5":              "which does not hold",
		"context.gpus < 5":               `cannot be evaluated (line 7 of the policy): "no such key: gpus"`,
		"!(context.text + 1 > 5)":        "no such overload",
		"!(context.text * 2 > 5)":        "no such overload",
		"100 / context.zero > 10":        "division by zero",
		"context.n % 0 != 1":             "modulus by zero",
		"9223372036854775807 + 1 != 0":   "overflow",
		"context.n":                      "it gives a double, not true or false",
		"context[context.long]":          "no such key: xxx",
		`size(context.long + "x") > 0`:   "cost limit exceeded",
		`resource.id.startsWith("/pub")`: "it tests the object, and the request names none",
	} {
		if v := submit(policyOf(t, Permission{When: when}), "", context); v.Rule != Unmet || !strings.Contains(v.Reason(), want) || len(v.Reason()) > 300 {
			t.Errorf("%s: got %.400s, want %s", when, v.Reason(), want)
		}
	}
	failing := Permission{When: "context.gpus < 5"}
	if v := submit(policyOf(t, failing, Permission{When: "true"}), "", ""); !v.Allowed() {
		t.Errorf("a failing condition hid one that holds: %s", v.Reason())
	}
	if v := submit(policyOf(t, Permission{When: "false"}, failing, Permission{When: "false"}), "", ""); !strings.Contains(v.Reason(), "no such key") {
		t.Errorf("a false condition hid one that fails: %s", v.Reason())
	}
}

func TestAnUnknownFieldIsAWarningThatCheckConditionsRefuses(t *testing.T) {
	for when, want := range map[string]string{
		"user.trsut > 0.5":                          `"user.trsut": the fields of user are attrs, fqans, role, trust`,
		`user["trsut"] > 0.5`:                       `"user.trsut"`,
		"!has(user.atrs.banned)":                    `"user.atrs"`,
		`subject.name == "ann"`:                     `"subject.name": the fields of subject are id, properties, type`,
		"resource.gpus < 5":                         `"resource.gpus"`,
		`context.l.all(x, action.id == x)`:          `"action.id"`,
		`user.groups.exists(user, user == "a")`:     `"user.groups"`,
		`context.l.exists(user, user.name == "a")`:  "",
		`user.attrs.any == resource.properties.any`: "",
		`context.any == user[context.key]`:          "",
		`context[subject.id] == resource.id`:        "",
		`action.name in user.fqans && has(subject.properties.a) && resource.type == subject.type + user.role`: "",
	} {
		p := policyOf(t, Permission{When: when})
		if err := p.CheckConditions(); want == "" && (err != nil || len(p.Warnings) > 0) || want != "" && (err == nil || !strings.Contains(err.Error(), want) || len(p.Warnings) != 1) {
			t.Errorf("%s: got %v and the warnings %v, want %s", when, err, p.Warnings, want)
		}
	}
}

func TestARequestWithoutAnObjectIsToldWhichAreAllowed(t *testing.T) {
	objects := func(patterns string) Permission { return Permission{Objects: strings.Fields(patterns)} }
	for _, c := range []struct {
		allow        []Permission
		object, want string
	}{
		{[]Permission{objects("/a/* /b"), objects("/a/*")}, "", `may submit on gpu only for some objects: name one (--object) that fits "/a/*" or "/b"`},
		{[]Permission{objects("a b c d e f g")}, "", `fits "a", "b", "c", "d", "e" or another of the role's patterns`},
		{[]Permission{objects(strings.Repeat("x", 999))}, "", `fits "` + strings.Repeat("x", 80) + `"…`},
		{[]Permission{objects("/a/*"), {When: "false"}}, "", `does not hold; or name an object (--object) that fits "/a/*"`},
		{[]Permission{objects("/a/*")}, "/b", `has no permission to submit on gpu for "/b"`},
		{[]Permission{{Actions: []string{"cancel"}, Objects: []string{"/a/*"}}}, "", "has no permission to submit on gpu"},
	} {
		if v := submit(policyOf(t, c.allow...), c.object, ""); v.Allowed() || !strings.HasSuffix(v.Reason(), c.want) {
			t.Errorf("got %s, want %s", v.Reason(), c.want)
		}
	}
}
