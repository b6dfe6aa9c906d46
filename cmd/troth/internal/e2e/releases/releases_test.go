package releases

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
)

// release is an earlier troth, built from git history.
type release struct {
	commit string
	source string // its tree
	e2e.Program
}

func buildRelease(t *testing.T, commit string) release {
	if exec.Command("git", "cat-file", "-e", commit+"^{commit}").Run() != nil {
		t.Skipf("the history of this checkout does not hold the release %s", commit)
	}
	r := release{commit: commit, source: t.TempDir(), Program: e2e.Program(filepath.Join(t.TempDir(), "released"))}
	archive := filepath.Join(t.TempDir(), "source.tar")
	// A new folder gets nothing from Go's cache, and troth's own packages compile much faster without optimisation.
	build := exec.Command("go", "build", "-C", r.source, "-gcflags=github.com/troth-node/troth/...=-N -l", "-o", string(r.Program), "./cmd/troth")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	for _, step := range []*exec.Cmd{exec.Command("git", "-C", e2e.Path("."), "archive", "-o", archive, commit), exec.Command("tar", "-xf", archive, "-C", r.source), build} {
		_, err := e2e.Output(step, "")
		e2e.Check(t, err)
	}
	return r
}

// TestReleases holds today's troth to every release in .ci/releases.
func TestReleases(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	list, err := os.ReadFile(e2e.Path(".ci/releases"))
	e2e.Check(t, err)
	for line := range strings.Lines(string(list)) {
		if strings.HasPrefix(line, "#") {
			continue
		}
		t.Run(strings.TrimSpace(line), func(t *testing.T) {
			r := buildRelease(t, strings.TrimSpace(line))
			t.Run("commands, flags and settings remain", r.testNamesRemain)
			t.Run("routes and fields remain", r.testRoutesRemain)
			t.Run("ledgers and backups open whole", r.testStoredStateOpens)
			t.Run("scripts", r.testScripts)
		})
	}
}

// completions returns the words with which the release's shell completion continues a command line.
func (r release) completions(t *testing.T, line ...string) (words []string) {
	for completion := range strings.Lines(r.Must(t, append([]string{"__completeNoDesc"}, line...)...)) {
		if !strings.HasPrefix(completion, ":") {
			words = append(words, strings.TrimSpace(completion))
		}
	}
	return words
}

func (r release) testNamesRemain(t *testing.T) {
	today, flags := release{Program: e2e.Program(e2e.Binary())}, 0
	var walk func(path []string)
	walk = func(path []string) {
		for _, start := range []string{"--", ""} {
			line := append(slices.Clone(path), start)
			kept := today.completions(t, line...)
			for _, word := range r.completions(t, line...) {
				switch {
				case !slices.Contains(kept, word):
					t.Errorf("troth %s has lost %s", strings.Join(path, " "), word)
				case start == "--":
					flags++
				case len(path) < 2 && word != "help":
					walk(append(slices.Clone(path), word))
				}
			}
		}
	}
	walk(nil)
	keys := r.completions(t, "run", "--set", "")
	for _, key := range keys {
		if !slices.Contains(config.Keys(), strings.TrimSuffix(key, "=")) {
			t.Errorf("the setting %s is gone", key)
		}
	}
	if flags == 0 || len(keys) == 0 {
		t.Errorf("the release has listed %d flags and %d settings", flags, len(keys))
	}
}

func (r release) testRoutesRemain(t *testing.T) {
	then, err := openapi3.NewLoader().LoadFromFile(filepath.Join(r.source, "docs/openapi.json"))
	e2e.Check(t, err)
	now, err := openapi3.NewLoader().LoadFromFile(e2e.Path("docs/openapi.json"))
	e2e.Check(t, err)
	compared := 0
	for path, item := range then.Paths.Map() {
		for method, old := range item.Operations() {
			if kept := now.Paths.Value(path); kept == nil || kept.GetOperation(method) == nil {
				t.Errorf("the route %s %s is gone", method, path)
				continue
			}
			kept := fieldsOf(now.Paths.Value(path).GetOperation(method))
			for field, kind := range fieldsOf(old) {
				if compared++; kept[field] != kind {
					t.Errorf("%s %s: %s is gone, or is no longer %s", method, path, field, kind)
				}
			}
		}
	}
	if compared < 200 {
		t.Errorf("only %d fields were compared", compared)
	}
}

// fieldsOf returns the type of every parameter of a route, and of every field that it takes or gives, by its path.
func fieldsOf(op *openapi3.Operation) map[string]string {
	fields := map[string]string{}
	var walk func(path string, schema *openapi3.SchemaRef)
	walk = func(path string, schema *openapi3.SchemaRef) {
		if schema == nil {
			return
		}
		fields[path] = fmt.Sprint(schema.Value.Type.Slice())
		walk(path+"[]", schema.Value.Items)
		for _, part := range schema.Value.AllOf {
			walk(path, part)
		}
		for name, field := range schema.Value.Properties {
			walk(path+"."+name, field)
		}
	}
	for _, p := range op.Parameters {
		walk("query."+p.Value.Name, p.Value.Schema)
	}
	if op.RequestBody != nil {
		for _, media := range op.RequestBody.Value.Content {
			walk("request", media.Schema)
		}
	}
	for status, response := range op.Responses.Map() {
		for _, media := range response.Value.Content {
			walk("reply "+status, media.Schema)
		}
	}
	return fields
}

// fileDate is that of admin.token, which a restore writes anew.
var fileDate = regexp.MustCompile(`\{[^{]*"id":"admin"[^}]*\},?`)

// restoreEntry is the one entry that a restore adds to the log.
var restoreEntry = regexp.MustCompile(`^(\{"entries":\[)\{[^{}]*"reason":"restore the node from its backup of [^{}]*\},`)

// reports returns what a node tells the release's commands of all that it stores. They drop the fields that they do not know.
func (r release) reports(t *testing.T, dir string) (all []string) {
	for _, command := range []string{"user list", "user show ann", "service list", "token list", "policy show", "trust", "log --limit 1000"} {
		report := r.Must(t, append(strings.Fields(command), "--json", "--dir", dir)...)
		all = append(all, strings.ReplaceAll(fileDate.ReplaceAllString(report, ""), ",]", "]"))
	}
	return all
}

// testStoredStateOpens fills a node of the release, kills it, and runs today's on its folder and on its backup.
func (r release) testStoredStateOpens(t *testing.T) {
	// Under these settings no figure moves with time, or with a later release's guards.
	dir, still := t.TempDir(), []string{"--set", "trust.profile=paper", "--set", "trust.rho=0", "--set", "trust.window=36500d"}
	a, b := r.MustStart(t, filepath.Join(dir, "a"), still...), r.MustStart(t, filepath.Join(dir, "b"), still...)
	e2e.Federate(t, a, b)
	e2e.AddUser(t, a, "ann")
	e2e.AddUser(t, b, "bob")
	r.Must(t, "key", "rotate", "grant", "--dir", a.Dir)
	token := strings.TrimSpace(r.Must(t, "user", "token", "ann", "--dir", a.Dir))
	ask := func(home *e2e.Process, user, service string) string {
		return *e2e.FromJSON[contract.Grant](t, r.Must(t, "grant", user, service, "read", "--json", "--dir", home.Dir)).ID
	}
	local, abroad, guest, open := ask(a, "ann", "data"), ask(a, "ann", "data@b"), ask(b, "bob", "data@a"), ask(a, "ann", "data")
	r.Must(t, "feedback", local, "--by", "service", "--score", "0.9", "--dir", a.Dir)
	r.Must(t, "feedback", local, "--by", "user", "--score", "0.8", "--dir", a.Dir)
	r.Must(t, "feedback", abroad, "--by", "user", "--score", "0.7", "--dir", a.Dir)
	e2e.AwaitEmptyOutbox(t, a)
	e2e.Check(t, e2e.Poll(time.Minute, func() error {
		if view := r.Must(t, "trust", "--json", "--dir", a.Dir); !strings.Contains(view, "vector_time") {
			return fmt.Errorf("b's vector has not come: %s", view)
		}
		return nil
	}))
	e2e.Check(t, b.End(syscall.SIGTERM))
	a.Kill() // so that nothing is still on its way into the view
	a = r.MustStart(t, a.Dir)
	r.Must(t, "feedback", guest, "--by", "service", "--score", "1", "--dir", a.Dir) // it stays in the outbox
	backup, restored := filepath.Join(dir, "a.backup"), filepath.Join(dir, "restored")
	r.Must(t, "backup", backup, "--dir", a.Dir)
	want := r.reports(t, a.Dir)
	a.Kill()

	e2e.MustTroth(t, "restore", backup, "--dir", restored)
	for _, folder := range []string{restored, a.Dir} {
		e2e.MustTroth(t, "doctor", "--dir", folder)
		a.Kill()
		a = e2e.MustStart(t, folder)
		for i, got := range r.reports(t, folder) {
			if folder == restored {
				got = restoreEntry.ReplaceAllString(got, "$1")
			}
			if got != want[i] {
				t.Errorf("%s now gives\n%sand gave\n%s", folder, got, want[i])
			}
		}
		tokenFile := filepath.Join(dir, "ann.token")
		e2e.Check(t, os.WriteFile(tokenFile, []byte(token), 0o600))
		e2e.MustTroth(t, "check", open, "--token-file", tokenFile, "--dir", folder)
	}
	b = e2e.MustStart(t, b.Dir)
	e2e.AwaitEmptyOutbox(t, a)
	if bob, err := b.User(t.Context(), "bob"); err != nil || bob.Dealings != 1 {
		t.Errorf("the rating in the release's outbox has left bob as %+v (error %v)", bob, err)
	}
}

// testScripts runs the scripts in testdata, and those in its folder that is named after the release.
// In them the release is the program "released", and start-released runs a node of it.
func (r release) testScripts(t *testing.T) {
	for _, folder := range []string{"testdata", "testdata/" + r.commit} {
		params := e2e.ScriptParams(folder, filepath.Dir(string(r.Program)))
		params.Cmds["start-released"] = r.ScriptStart
		testscript.Run(t, params)
	}
}
