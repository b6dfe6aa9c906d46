package rbac

import "testing"

func role(name string, floor, ceiling float64, includes ...string) Role {
	return Role{Name: name, Floor: floor, Ceiling: ceiling, Includes: includes}
}

// twoBranches has a manual role on top of two branches that share their base, and a role above that.
func twoBranches(t *testing.T) *Policy {
	admin := role("admin", 0.9, 0.95, "senior", "audit")
	admin.Manual = true
	p, err := Compile(Spec{
		Roles: []Role{
			role("root", 0.95, 1, "admin"), admin,
			role("senior", 0.7, 0.9, "junior"), role("junior", 0.4, 0.7, "base"), role("audit", 0.4, 0.8, "base"), role("base", 0.1, 0.4),
		},
		Guests: []GuestRule{{Domain: Any, MaxRole: "junior"}, {Domain: "Friend", MaxRole: "admin"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestAdjustFollowsSection33(t *testing.T) {
	p := twoBranches(t)
	for why, c := range map[string]struct {
		role, assigned string
		trust          float64
		want           string
		stuck          bool
	}{
		"the ceiling is inside":             {"junior", "junior", 0.7, "junior", false},
		"the floor is outside":              {"junior", "junior", 0.4, "base", false},
		"one level up":                      {"junior", "junior", 0.71, "senior", false},
		"two levels down":                   {"senior", "senior", 0.2, "base", false},
		"the nearest middle":                {"base", "base", 0.5, "junior", false},
		"a tie goes by name":                {"base", "base", 0.575, "audit", false},
		"not into another branch":           {"base", "junior", 0.69, "junior", false},
		"not to a manual role":              {"senior", "senior", 0.92, "senior", true},
		"nor back to one":                   {"senior", "admin", 0.92, "senior", true},
		"nor past one, to its permissions":  {"senior", "senior", 0.99, "senior", true},
		"but above one that was assigned":   {"admin", "admin", 0.99, "root", false},
		"at the end of the graph, an alert": {"junior", "junior", 0.05, "junior", true},
	} {
		if got, stuck := p.Adjust(p.Role(c.role), p.Role(c.assigned), c.trust); got.Name != c.want || stuck != c.stuck {
			t.Errorf("%s: got %s, stuck %v", why, got.Name, stuck)
		}
	}
}

func TestAGuestsTrustPicksARoleUpToTheRules(t *testing.T) {
	p := twoBranches(t)
	for _, c := range []struct {
		domain string
		trust  float64
		want   *Role
	}{{"x", 0.99, p.Role("junior")}, {"x", 0.3, p.Role("base")}, {"x", 0.05, nil}, {"friend", 0.92, p.Role("senior")}} {
		if got := p.GuestRole(c.domain, c.trust); got != c.want {
			t.Errorf("%s at %g: got %+v", c.domain, c.trust, got)
		}
	}
}

func TestDecide(t *testing.T) {
	lower, upper := role("lower", 0, 0.5), role("upper", 0.5, 1, "lower")
	lower.Allow = []Permission{{Service: "data", Actions: []string{"write"}, Objects: []string{"/projects/*", "/home/*/tmp/*.log"}}}
	p, err := Compile(Spec{Roles: []Role{lower, upper}, Services: []Service{{Name: "data", MinTrust: 0.6}}})
	if err != nil {
		t.Fatal(err)
	}
	for object, want := range map[string]bool{
		"/projects/a/b": true, "/projects/a..b": true, "/home/ann/tmp/x.log": true,
		"": false, "/projects": false, "/projects/../etc": false, `/projects/a\..\..`: false, "/home/ann/tmp/x.logs": false,
	} {
		if v := p.Decide(Subject{Role: p.Role("upper"), Trust: 0.7}, Request{Service: "data", Action: "write", Object: object}); v.Allowed() != want {
			t.Errorf("%q: %s", object, v.Reason())
		}
	}
	if v := p.Decide(Subject{Role: p.Role("upper"), Trust: 0.6}, Request{Service: "data", Action: "write", Object: "/projects/a"}); v.Rule != TooLittleTrust {
		t.Errorf("a trust equal to the minimum: %s", v.Reason())
	}
}

func TestNoObjectClimbsOutOfACondition(t *testing.T) {
	r := role("r", 0, 1)
	r.Allow = []Permission{{Service: "data", Actions: []string{Any}, When: `resource.id.startsWith("/home/" + subject.id + "/")`}}
	p, err := Compile(Spec{Roles: []Role{r}, Services: []Service{{Name: "data"}}})
	if err != nil {
		t.Fatal(err)
	}
	for object, want := range map[string]bool{"/home/ann/a..b": true, "/home/ann/../bob": false} {
		if v := p.Decide(Subject{ID: "ann", Role: p.Role("r"), Trust: 1}, Request{Service: "data", Action: "read", Object: object}); v.Allowed() != want {
			t.Errorf("%q: %s", object, v.Reason())
		}
	}
}
