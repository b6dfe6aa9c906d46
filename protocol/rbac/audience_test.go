package rbac

import (
	"strings"
	"testing"
)

func TestAComputeServiceWhoseTokensStorageAcceptsIsWarnedOf(t *testing.T) {
	for audience, warned := range map[string]bool{"": false, "https://ce.example.org": false, "https://data.example.org": true, AnyAudience: true} {
		p, fault := Compile(Spec{
			Roles:    []Role{{Name: "member", Floor: 0, Ceiling: 1}},
			Services: []Service{{Name: "data", Kind: StorageKind, Audience: "https://data.example.org"}, {Name: "ce", Kind: "compute", Audience: audience}},
		})
		if fault != nil {
			t.Fatal(fault)
		}
		if got := len(p.Warnings) == 1 && strings.Contains(p.Warnings[0].Error(), "an audience of its own"); got != warned {
			t.Errorf("with the audience %q, the warnings are %v", audience, p.Warnings)
		}
	}
}
