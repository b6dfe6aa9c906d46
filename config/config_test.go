package config

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

var update = flag.Bool("update", false, "rewrite the table in docs/configuration.md")

func load(t *testing.T, text string, overrides ...Value) (Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "config.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	values, err := FromFile(path)
	if err != nil {
		return Config{}, err
	}
	return Build(append(values, overrides...))
}

func TestTheTemplateReadsBackAsItsValues(t *testing.T) {
	values, _ := FromFlags([]string{"domain=null", "trust.window=1d12h", "mesh.listen=/ip6/::1/tcp/1,/ip4/127.0.0.1/udp/2/quic-v1", "api.listen=[::1]:9"})
	want, err := Build(values)
	if err != nil || want.Trust.Window != 36*time.Hour || len(want.Mesh.Listen) != 2 {
		t.Fatalf("got %+v, %v", want, err)
	}
	if got, err := load(t, Template(values)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestTheDefaultsAreTheModels(t *testing.T) {
	if c, err := Build(nil); err != nil || c.Trust != trust.Defaults(c.Trust.Profile) {
		t.Errorf("got %+v, %v", c.Trust, err)
	}
}

func TestTheEnvironmentOverridesTheFile(t *testing.T) {
	env := FromEnvironment([]string{"TROTH_TRUST_ANGLE_SCALE=0.25", "TROTH_DIR=x", "TROTH_SERVICE_HOST=x", "DOMAIN=other"})
	if c, err := load(t, "domain: A\ntrust: {angle_scale: 1}", env...); err != nil || c.Trust.AngleScale != 0.25 || c.Domain != "a" {
		t.Errorf("got %+v, %v", c, err)
	}
	if _, err := Build(FromEnvironment([]string{"TROTH_TRUST_RO=1"})); err == nil || !strings.Contains(err.Error(), "TROTH_TRUST_RO") {
		t.Errorf("got %v", err)
	}
}

func TestAFaultNamesItsLineAndWhatIsAllowed(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	for i := range 30 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	for text, want := range map[string]string{
		"trust:\n  windw: 3d":                 `:2: unknown setting "trust.windw"; the settings are trust.profile, trust.window`,
		"trust:\n\n  rho: 1.5":                `:3: trust.rho must be a number from 0 to 1, not "1.5"`,
		"trust:\n  rho: NaN":                  `:2: trust.rho must be a number`,
		"trust:\n  rho:":                      `:2: trust.rho must be a number`,
		"trust:\n  rho: [0, 5]":               `:2: trust.rho must be a number`,
		"trust:\n  window: 30":                `:2: trust.window must be a duration from 1s to 36500d`,
		"trust:\n  profile: strict":           `:2: trust.profile must be .*paper`,
		"trust:\n  weight_min: 9":             `:2: trust.weight_min: the weights cannot range from 9 to 5`,
		"api:\n  listen: 0.0.0.0:80":          `:2: api.listen: other machines can reach this address, so tokens would cross the network unencrypted`,
		"mesh:\n  listen: [/ip4/1.2.3.4/udp]": `:2: mesh.listen must be up to 16 addresses`,
		"domain: a\ndomain: b":                `:2: .*already defined`,
		"domain: [a":                          `:1: `,
		"domain: a\n---\ndomain: b":           `:3: a second YAML document`,
		strings.Repeat("[", 100_000):          `:1: nested deeper`,
		bomb:                                  `: aliases expand`,
	} {
		if _, err := load(t, text); err == nil || !regexp.MustCompile(`config.yaml.*`+want).MatchString(err.Error()) {
			t.Errorf("%.40q: got %v, want %s", text, err, want)
		}
	}
}

func TestTheDocsListEverySetting(t *testing.T) {
	const path, header = "../docs/configuration.md", "| key | default | allowed | meaning |\n| --- | --- | --- | --- |\n"
	table := header
	for _, s := range settings {
		preset := ""
		if s.preset != "" {
			preset = "`" + strings.ReplaceAll(s.preset, ",", "`, `") + "`"
		}
		table += fmt.Sprintf("| `%s` | %s | %s | %s |\n", s.key, preset, s.allowed, s.about)
	}
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	want := regexp.MustCompile(regexp.QuoteMeta(header)+`(\|.*\n)*`).ReplaceAllLiteralString(string(page), table)
	if *update {
		err = os.WriteFile(path, []byte(want), 0o644)
	} else if want != string(page) || !strings.Contains(want, table) {
		t.Error("docs/configuration.md is out of date: run go test ./config -update")
	}
	if err != nil {
		t.Fatal(err)
	}
}
