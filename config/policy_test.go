package config

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/troth-node/troth/protocol/trust"
)

func TestAFaultInAPolicyNamesItsLine(t *testing.T) {
	const sound = "roles:\n  - {name: a, trust: [0, 1]}\n"
	for text, want := range map[string]string{
		"roles:\n  - {name: a, trust: [0, 1], includes: [b]}\n  - {name: b, trust: [0, 1], includes: [a]}":  "p:2: the roles form a cycle: a includes b includes a",
		sound + "  - {name: b, trust: [0, 1], includes: [c]}":                                               `p:3: the role b includes the unknown role "c"`,
		sound + "  - {name: b, trust: [0.9, 0.5]}":                                                          "p:3: the trust range [0.9, 0.5] of the role b is reversed",
		sound + "  - {name: a, trust: [0, 1]}":                                                              "p:3: the role a is already defined at line 2",
		sound + "  - {name: b}":                                                                             `p:3: a role needs "trust"`,
		sound + "  - name: b\n    trust: [0, 1]\n    allow:\n      - {service: x, actions: [y]}":            `p:6: the role b names the unknown service "x"`,
		sound + "  - {name: b, trust: [0, 1], allow: [{service: '*', actions: [y], objects: []}]}":          "p:3: objects is empty",
		sound + "services:\n  - {name: x, weight: 9}":                                                       "p:4: the weight 9 of the service x is outside 1 to 5",
		sound + "services:\n  - {name: x, weight: 0}":                                                       "p:4: a weight must be above 0",
		sound + "services:\n  - {name: x, mintrust: 1}":                                                     `p:4: unknown key "mintrust"`,
		sound + "services:\n  - {name: x, min_trust: NaN}":                                                  "p:4: min_trust must be a number",
		sound + "guests:\n  - {domain: x, max_role: b}":                                                     `p:4: the guest rule names the unknown role "b"`,
		sound + "  - {name: b, trust: [0, 1], allow: [{service: '*', actions: [y], when: nobody.id == 1}]}": "p:3: the condition is faulty: undeclared reference",
		sound + "  - {name: b, trust: [0, 1], allow: [{service: '*', actions: [y], when: 1 + 1}]}":          "p:3: the condition is faulty: it gives a int",
		sound + "services:\n  - {name: x, partitions: [a]}\n  - {name: y, partitions: [a]}":                 `p:5: the partition "a" already belongs to the service x`,
		"": "p:1: expected a policy",
	} {
		p, err := ParsePolicy("p", text)
		if err == nil {
			err = InFile("p", p.CheckWeights(trust.Bounds{Min: 1, Max: 5}))
		}
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzPolicy(f *testing.F) {
	f.Add(StarterPolicy(trust.Bounds{Min: 1, Max: 5}))
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := ParsePolicy("p", text); err == nil && (len(p.Roles) == 0 || !p.Roles[0].Holds(p.Roles[0].Middle())) {
			t.Fatalf("accepted %+v", p.Spec)
		}
	})
}

func TestEveryFormOfAYAMLFileReadsTheSame(t *testing.T) {
	const text = "# Å\nroles:\n  - {name: Åsa, trust: [0, 1]}\nservices:\n  - name: x\n    min_trust: 0.5\n"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	for form, saved := range map[string]string{
		"mark": "\ufeff" + text, "UTF-16": wide, "code page": strings.ReplaceAll(text, "Å", "\xc5"), "CRLF": strings.ReplaceAll(text, "\n", "\r\n"),
		"padding": strings.ReplaceAll(text, "\n", "  \n\n"), "decimal comma": strings.Replace(text, "0.5", "0,5", 1), "capitals": strings.Replace(text, "roles", "Roles", 1),
	} {
		read, err := ReadText(strings.NewReader(saved))
		if err != nil {
			t.Fatal(form, err)
		}
		if p, err := ParsePolicy("p", read); err != nil || p.Role("Åsa") == nil || p.Service("x").MinTrust != 0.5 {
			t.Errorf("%s: got %v", form, err)
		}
	}
}
