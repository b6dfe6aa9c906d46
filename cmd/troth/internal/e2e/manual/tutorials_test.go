package manual

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

// step is a page's fenced block of shell commands. If a block of text follows it directly, that is the output that the page shows.
type step struct{ commands, output string }

var stepPattern = regexp.MustCompile("(?ms)^```sh\n(.*?)^```\n(?:\n*```text\n(.*?)^```\n)?")

func stepsOf(t *testing.T, page string) (steps []step) {
	text, err := os.ReadFile(e2e.Path(page))
	e2e.Check(t, err)
	for _, m := range stepPattern.FindAllStringSubmatch(string(text), -1) {
		steps = append(steps, step{m[1], m[2]})
	}
	if len(steps) < 2 {
		t.Fatalf("%s has %d blocks of commands", page, len(steps))
	}
	return steps
}

// varying matches what differs between two runs: an id, a date, a number, or something that the page has left out.
// A trust figure matches too, so that it is kept whole and compared exactly.
var varying = regexp.MustCompile(`\b[01]\.\d{2,3}\b|[0-9a-f]{8}-[0-9a-f-]{27}|\d+ (Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*|\d+(\.\d+)?|\.\.\.|\s+`)

// patternFor returns the pattern that the real output must match where a page shows a line.
func patternFor(line string) *regexp.Regexp {
	pattern, rest := "", 0
	for _, span := range varying.FindAllStringIndex(line, -1) {
		pattern += regexp.QuoteMeta(line[rest:span[0]])
		rest = span[1]
		switch part := line[span[0]:span[1]]; {
		case strings.TrimSpace(part) == "":
			pattern += `\s+`
		case part == "...":
			pattern += `.*`
		case len(part) > 3 && part[1] == '.':
			pattern += regexp.QuoteMeta(part)
		case strings.Contains(part, " "):
			pattern += `\d+ \w+`
		case strings.Contains(part, "-"):
			pattern += `[0-9a-f-]+`
		default:
			pattern += `[\d.]+`
		}
	}
	return regexp.MustCompile(pattern + regexp.QuoteMeta(line[rest:]))
}

// missingLine returns the first line that a page shows and the real output lacks, or "" if the output has them all in that order.
func missingLine(shown, printed string) string {
	for line := range strings.Lines(shown) {
		line = strings.TrimSpace(line)
		if line == "" || line == "..." {
			continue
		}
		found := patternFor(line).FindStringIndex(printed)
		if found == nil {
			return line
		}
		printed = printed[found[1]:]
	}
	return ""
}

func TestShownOutputMayDifferOnlyInWhatVaries(t *testing.T) {
	const shown = "trust  0.633 since 3 May 10:15\n...\nid 01a2ab2d-b7fd-79fb-8439-245e6d7e5bc1\n"
	for printed, missing := range map[string]bool{
		"trust 0.633 since 25 Dec 04:01\nmore\nid 01a2ab2d-0000-79fb-8439-245e6d7e5bc1\n": false,
		"trust 0.634 since 25 Dec 04:01\nid 01a2ab2d-0000-79fb-8439-245e6d7e5bc1\n":       true,
		"trust 0.633 until 25 Dec 04:01\nid 01a2ab2d-0000-79fb-8439-245e6d7e5bc1\n":       true,
		"id 01a2ab2d-0000-79fb-8439-245e6d7e5bc1\ntrust 0.633 since 25 Dec 04:01\n":       true,
	} {
		if line := missingLine(shown, printed); (line != "") != missing {
			t.Errorf("in %q, the missing line is %q", printed, line)
		}
	}
}

// follow types the steps into one shell, as a user who is not root and has only a copy of docs/, and compares the output with the page's.
// It returns all that was printed.
func follow(t *testing.T, steps []step) string {
	const divider = "--- end of step ---\n"
	s := e2e.NewSandbox(t, "operator")
	e2e.Check(t, os.CopyFS(s.Path("home/docs"), os.DirFS(e2e.Path("docs"))))
	s.Must("cp", e2e.Binary(), s.Path("troth"))
	s.Must("chown", "-R", "operator", s.Path("home"))
	script := ""
	for _, step := range steps {
		script += step.commands + "printf %s '" + divider + "'\n"
	}
	shell := exec.Command("timeout", "3m", "setpriv", "--reuid", "operator", "--regid", "100", "--clear-groups", "sh", "-ec", script)
	shell.Dir, shell.Env = s.Path("home"), []string{"HOME=" + s.Path("home"), "PATH=" + s.Dir + ":/usr/local/bin:/usr/bin:/bin"}
	e2e.Check(t, s.StartAs("shell", shell).Wait())
	all := s.Must("cat", s.Path("shell.out"))
	printed := strings.Split(all, divider)
	for i, step := range steps {
		if line := missingLine(step.output, printed[i]); line != "" {
			t.Errorf("the page shows %q after\n%sbut the output is\n%s", line, step.commands, printed[i])
		}
	}
	return all
}

func TestTheFederationTutorial(t *testing.T) {
	if e2e.Isolated(t, "ip", "setpriv") {
		follow(t, stepsOf(t, "docs/tutorial-federation.md"))
	}
}

func TestTheWebServiceTutorial(t *testing.T) {
	if e2e.Isolated(t, "ip", "setpriv", "nginx", "curl", "/usr/bin/python3") {
		follow(t, stepsOf(t, "docs/tutorial-web-service.md"))
	}
}

func TestTheJobLogTutorial(t *testing.T) {
	if e2e.Isolated(t, "ip", "setpriv") {
		follow(t, stepsOf(t, "docs/tutorial-job-log.md"))
	}
}

// The README's first block needs Go and the source, so the next test runs it.
func TestTheREADMERunsANode(t *testing.T) {
	if !e2e.Isolated(t, "ip", "setpriv") {
		return
	}
	if printed := follow(t, stepsOf(t, "README.md")[1:]); !regexp.MustCompile(`(?s)Allowed.*mined coins.*/ui/`).MatchString(printed) {
		t.Errorf("the output is\n%s", printed)
	}
}

func TestTheREADMEsFirstCommands(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	demo, test, _ := strings.Cut(stepsOf(t, "README.md")[0].commands, "\n")
	e2e.DependOnSource()
	shell := exec.Command("sh", "-ec", demo)
	shell.Dir = e2e.Path(".")
	if out, err := e2e.Output(shell, ""); err != nil || !strings.Contains(out, "refused") {
		t.Errorf("%s printed %s (error %v)", demo, out, err)
	}
	// The second command runs this very test, so it is left to CI, which has to type it in the same way.
	test, _, _ = strings.Cut(test, "#")
	if ci, err := os.ReadFile(e2e.Path(".ci/run")); !strings.Contains(string(ci), "\n"+strings.TrimSpace(test)+"\n") {
		t.Errorf(".ci/run does not run %q (error %v)", test, err)
	}
}
