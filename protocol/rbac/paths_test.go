package rbac

import (
	"math/rand/v2"
	"strings"
	"testing"
)

// storage returns whether one permission allows a path, and whether it allows a scope for it.
func storage(t *testing.T, service Service, objects, when string) func(object string, below bool) bool {
	service.Name = "data"
	r := role("member", 0, 1)
	r.Allow = []Permission{{Service: "data", Actions: []string{"read"}, Objects: strings.Fields(objects), When: when}}
	p, err := Compile(Spec{Roles: []Role{r}, Services: []Service{service}})
	if err != nil {
		t.Fatal(err)
	}
	ann := Subject{Role: p.Role("member"), Trust: 0.7, Attrs: map[string]string{"login": "ann"}}
	return func(object string, below bool) bool {
		return p.Decide(ann, Request{Service: "data", Action: "read", Object: object, Below: below}).Allowed()
	}
}

const notSecret, ownHome = `!resource.id.startsWith("/secret/")`, `resource.id.startsWith("/home/" + user.attrs.login + "/")`

func TestAPathIsDecidedInItsCleanForm(t *testing.T) {
	for _, kind := range []string{StorageKind, "web"} {
		allows := storage(t, Service{Kind: kind}, "", notSecret)
		for _, object := range []string{"/secret/x", "//secret/x", "/./secret/x", "/secret/.", "/a/../secret/x"} {
			if allows(object, false) {
				t.Errorf("%s: %s is allowed", kind, object)
			}
		}
		allows = storage(t, Service{Kind: kind}, "/home/*/pub", "")
		if allows("/home/./pub", false) || allows("/home//pub", false) || !allows("/home/.ann/pub", false) || allows("//home/ann/pub", false) != (kind == StorageKind) {
			t.Errorf("%s: the pattern fits the wrong paths", kind)
		}
	}
}

func TestWhichObjectsGiveAScope(t *testing.T) {
	for _, c := range []struct {
		objects, when string
		always, exact string // give one; give one only with exact scopes
		never         string
	}{
		{always: "/ /a /a/", never: "a /a/../b"},
		{objects: "/projects/*", always: "/projects/x /projects/x/ //projects/x /projects/å", exact: "/projects/", never: "/ /proj"},
		{objects: "/home/*/pub", never: "/home/ann/pub"},
		{objects: "/home/*/pub/*", always: "/home/ann/pub/x", exact: "/home/ann/pub/"},
		{objects: "/å/* /a:b/*", exact: "/å/x /a:b/x"},
		{when: notSecret, always: "/public /secrets", exact: "/se", never: "/ /secret /secret/x"},
		{when: ownHome, always: "/home/ann/x", never: "/home /home/anna/x"},
		{when: `resource.id != "/a/key"`, always: "/b /a/keys", never: "/a /a/key /a/key/"},
		{when: `"/a/key" != resource.id`, never: "/a"},
		{when: `!(resource.id in ["/a/key"])`, never: "/a"},
		{when: `!resource.id.endsWith(".key")`, never: "/a"},
		{when: `!resource.id.matches("key")`, never: "/a"},
		{when: `!resource["id"].startsWith("/a/b")`, never: "/a"},
		{when: `size(resource.id) < 5`, never: "/a"},
		{when: `!has(resource.id)`, never: "/"},
		{when: `resource.id.contains("/pub/")`, always: "/a/pub/x", never: "/a"},
		{when: `user.trust > 0.5 || resource.id.endsWith(".txt")`, always: "/ /a"},
		{when: `["/a/", "/b/"].exists(p, resource.id.startsWith(p))`, always: "/b/x", never: "/c /"},
	} {
		for _, exact := range []bool{false, true} {
			allows := storage(t, Service{Kind: StorageKind, ExactScopes: exact}, c.objects, c.when)
			for objects, want := range map[string]bool{c.always: true, c.exact: exact, c.never: false} {
				for object := range strings.FieldsSeq(objects) {
					if allows(object, true) != want {
						t.Errorf("%s%s, exact %t: a scope for %s should be %t", c.objects, c.when, exact, object, want)
					}
				}
			}
		}
	}
}

func TestAScopeOpensNoPathThatThePolicyRefuses(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	text := func(parts ...string) (s string) {
		for range random.IntN(4) {
			s += parts[random.IntN(len(parts))]
		}
		return s
	}
	path := func() string { return "/" + text("a", "b", "/", "a/", "./") }
	test := func() string {
		return []string{"", "!"}[random.IntN(2)] + "(resource.id" + []string{".startsWith", ".endsWith", ".contains", " == ", " != "}[random.IntN(5)] + `("` + path() + `"))`
	}
	given := 0
	for range 400 {
		service := Service{Kind: StorageKind, ExactScopes: random.IntN(2) == 0}
		objects, when := text(" /a*", " /*/b*", " /b/*", " /a/b"), []string{"", test(), test() + " && " + test(), test() + " || " + test()}[random.IntN(4)]
		allows := storage(t, service, objects, when)
		for range 10 {
			if object := path(); allows(object, true) {
				given++
				for range 20 {
					if opened := cleanPath(service.Opened(object)[0] + text("a", "b", "/", "/a")); !allows(opened, false) {
						t.Fatalf("%s, %s: a scope for %s opens %s", objects, when, object, opened)
					}
				}
			}
		}
	}
	if given < 400 {
		t.Errorf("only %d scopes were given", given)
	}
}

func TestWhichRefusalsAreRoutine(t *testing.T) {
	p, err := Compile(Spec{
		Roles:    []Role{{Name: "member", Ceiling: 1, Allow: []Permission{{Service: "data", Actions: []string{"read"}, Objects: []string{"/store/projects/*"}}}}},
		Services: []Service{{Name: "data"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	for c, want := range map[[2]string]bool{
		{"/store/projects/x", "/favicon.ico"}: true, {"/store/projects/x", "/robots.txt?a"}: true, {"/store/projects/x", "/store/"}: true, {"", "/store/projects"}: true,
		{"/store/projects/x", "/store/projects/x/a;1"}: true, {"/store/projects/x", "/store/projects/x/100%25"}: true,
		{"/store/projects/x", "/store/projects/y"}: false, {"/store/projects/x", "/sto"}: false, {"", "/secret"}: false,
		{"/store/projects/x", "/secret/favicon.ico"}: false, {"/store/projects/x", "/store/projects/x/../../../etc/passwd"}: false,
		{"/store/projects/x", "/%2e%2E%2fetc"}: false, {"/store/projects/x", "/store/projects/x/%252e%252e"}: true,
	} {
		if got := p.IsRoutineTarget("data", c[0], c[1]); got != want {
			t.Errorf("%s with a grant for %q is routine: %t", c[1], c[0], got)
		}
	}
}
