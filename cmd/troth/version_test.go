package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestAVersionNamesTheReleaseOrTheCommit(t *testing.T) {
	const notArchived, development = "$Format", nextRelease + "-dev"
	for _, c := range []struct{ module, archived, want string }{
		{"", notArchived, development},
		{"(devel)", notArchived, development},
		{"v1.2.3", notArchived, "v1.2.3"},
		{"v1.2.3-rc.1", notArchived, "v1.2.3-rc.1"},
		{"v1.2.3+dirty", notArchived, "v1.2.3+dirty"},
		{"v0.0.0-20260102030405-0123456789ab", notArchived, development + "+0123456"},
		{"v1.2.4-0.20260102030405-0123456789ab+dirty", notArchived, development + "+0123456-dirty"},
		{"v0.0.0-20260102030405-0123456789ab", strings.Repeat("fe", 20), development + "+fefefef"},
	} {
		if got := versionOf(c.module, c.archived); got != c.want {
			t.Errorf("module %q, archive %q: got %q, want %q", c.module, c.archived, got, c.want)
		}
	}
}

// TestEveryKindOfBuildNamesItsVersion builds the logic of version.go with the real go and git.
// It leaves out the rest of troth, which would take many seconds to link for each build.
func TestEveryKindOfBuildNamesItsVersion(t *testing.T) {
	if testing.Short() {
		t.Skip("this test is slow, and runs without -short")
	}
	if _, err := exec.LookPath("git"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("this test needs git")
	}
	t.Parallel()
	source, err := os.ReadFile("version.go")
	attributes, unread := os.ReadFile("../../.gitattributes")
	if err := errors.Join(err, unread); err != nil {
		t.Fatal(err)
	}
	_, logic, _ := strings.Cut(string(source), "\n)\n")
	logic, _, _ = strings.Cut(logic, "func (c *cli)")
	// This source may itself come from "git archive", which has then replaced the placeholder.
	logic = strings.Replace(logic, `"`+archivedCommit+`"`, `"$Format:%H$"`, 1)

	top := t.TempDir()
	checkout := filepath.Join(top, "checkout")
	for name, text := range map[string]string{
		".gitattributes":       string(attributes),
		"go.mod":               "module example.org/troth\n\ngo 1.26\n",
		"cmd/troth/version.go": `package main; import ("regexp"; "runtime/debug"; "strings")` + logic,
		"cmd/troth/main.go":    `package main; func main() { print(buildVersion()) }`,
	} {
		path := filepath.Join(checkout, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	shell := func(script string) string {
		t.Helper()
		cmd := exec.Command("sh", "-ec", script)
		cmd.Dir = checkout
		cmd.Env = append(os.Environ(), "GOFLAGS=-buildvcs=auto -modcacherw", "GOWORK=off", "GOBIN="+top, "GOMODCACHE="+top+"/modules",
			"GOPROXY=file://"+top+"/proxy", "GOSUMDB=off", "GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_NOSYSTEM=1")
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v: %s", script, err, out)
		}
		return strings.TrimSpace(string(out))
	}
	shell("git init -q; git add .; git -c user.name=test -c user.email=test@example.org commit -qm test")
	commit := shell("git rev-parse HEAD")

	// install serves the checkout from a module proxy in a folder. Go's module archives ignore export-subst.
	install := func(version string) string {
		return "v=" + version + `; at=../proxy/example.org/troth/@v; mkdir -p $at .git/info
			echo $v >$at/list; echo '{"Version":"'$v'"}' >$at/$v.info; cp go.mod $at/$v.mod
			echo '* -export-subst' >.git/info/attributes
			git archive --prefix=example.org/troth@$v/ -o $at/$v.zip HEAD; rm .git/info/attributes
			go install example.org/troth/cmd/troth@$v >../log 2>&1 || { cat ../log; exit 1; }; ../troth`
	}
	development := nextRelease + "-dev"
	withCommit := development + "+" + commit[:7]
	for _, c := range []struct{ script, want string }{
		{"go build -o .. ./cmd/troth; ../troth", withCommit},
		{"go install ./cmd/troth; ../troth", withCommit},
		{"go run ./cmd/troth", development},
		{"go build -buildvcs=false -o .. ./cmd/troth; ../troth", development},
		{"git archive --prefix=archive/ HEAD | tar -x -C ..; cd ../archive; go run ./cmd/troth", withCommit},
		{install("v1.2.3"), "v1.2.3"},
		{install("v0.0.0-20260102030405-" + commit[:12]), withCommit},
		{"touch edit; go build -o .. ./cmd/troth; rm edit; ../troth", withCommit + "-dirty"},
		{"git tag v1.4.0; go build -o .. ./cmd/troth; ../troth", "v1.4.0"},
	} {
		if got := shell(c.script); got != c.want {
			t.Errorf("%s: got %q, want %q", c.script, got, c.want)
		}
	}
}
