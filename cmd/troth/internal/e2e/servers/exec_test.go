package servers

import (
	"bufio"
	"fmt"
	"os"
	ossignal "os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// signedIn returns ann, signed in at a new node by a token.
func signedIn(t *testing.T, initArgs ...string) (researcher, *e2e.Process) {
	ann, p := newResearcher(t), e2e.MustStart(t, filepath.Join(t.TempDir(), "a"), initArgs...)
	e2e.AddUser(t, p, "ann")
	_, err := e2e.Output(ann.command(e2e.Binary(), "login", p.URL()), e2e.MustTroth(t, "user", "token", "ann", "--dir", p.Dir))
	e2e.Check(t, err)
	return ann, p
}

func TestAResearcherNamesNeitherTheNodeNorHerself(t *testing.T) {
	t.Parallel()
	ann, p := signedIn(t)
	ann.gets(`(?s)user +ann.*trust +0.700.*data +write +/projects/\*`, "whoami")
	ann.gets("role +member", "user", "show")
	ann.gets("^Allowed", "grant", "data", "read")
	ann.gets("^Allowed.*read and write", "grant", "data", "read", "write", "--object", "/projects/x")
	ann.gets("^Allowed", "grant", "ann", "data", "read")
	ann.gets("^The user's rating of 1 has been recorded", "exec", "data", "read", "--", "sh", "-c", "$0 feedback $TROTH_GRANT --score 1", e2e.Binary())
	ann.gets("not allowed with a token of the kind user", "user", "list")
	ann.gets("ann +member", "user", "list", "--dir", p.Dir)
	ann.gets("no valid token", "login", p.URL(), "--token-file", filepath.Join(p.Dir, "api.url"))
	ann.gets("user +ann", "whoami")

	operator := newResearcher(t, "TROTH_NODE="+p.URL())
	operator.gets("needs --token-file, or first", "status")
	operator.gets("ann +member", "user", "list", "--token-file", filepath.Join(p.Dir, "admin.token"))
	// The default folder stays the operator's, though he has signed in too.
	e2e.Check(t, os.Symlink(p.Dir, filepath.Join(strings.TrimPrefix(ann.env[0], "HOME="), ".troth")))
	ann.gets("ann +member", "user", "list")
	ann.gets("user +ann", "whoami")
}

func TestExecPassesOnTheStatusAndSignals(t *testing.T) {
	t.Parallel()
	ann, p := signedIn(t)
	for script, want := range map[string]string{"exit 2": "^exit status 2$", "exit 3": "^exit status 3$", "kill -9 $$": "^exit status 137$", "ls -l $BEARER_TOKEN_FILE": "^-rw------- "} {
		ann.gets(want, "exec", "data", "read", "--", "sh", "-c", script)
	}
	ann.gets("not found.*\nexit status 127$", "exec", "data", "read", "--", "no-such-program")
	ann.gets("(?s)then -- and the command to run.*exit status 2$", "exec", "data", "read", "true")
	ann.gets("^Refused: .*\nIf you need this access.*\nexit status 3$", "exec", "data", "write", "--", "echo", "ran")
	ann.gets("^Warning: a storage server will not accept this grant to write.*\nran", "exec", "data", "write", "--object", "/projects/", "--", "echo", "ran")

	if out, err := e2e.Output(ann.command("sh", "-c", `trap '' INT; $0 exec data read -- sh -c 'kill -INT $$; echo alive'`, e2e.Binary()), ""); out != "alive" {
		t.Errorf("an ignored signal is not inherited: %v", err)
	}
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT, syscall.SIGUSR1} {
		if signal == syscall.SIGINT && ossignal.Ignored(signal) {
			continue // the test itself runs in the background
		}
		cmd := ann.command(e2e.Binary(), "exec", "data", "read", "--", "sh", "-c", `trap 'exit 42' TERM INT USR1; echo $TROTH_GRANT $BEARER_TOKEN_FILE; read line`)
		cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // away from any terminal
		_, inErr := cmd.StdinPipe()
		out, err := cmd.StdoutPipe()
		e2e.Check(t, inErr, err, cmd.Start())
		var id, file string
		_, err = fmt.Fscan(out, &id, &file)
		e2e.Check(t, err, cmd.Process.Signal(signal))
		err = cmd.Wait()
		_, kept := os.Stat(file)
		if state, _ := p.CheckGrant(t.Context(), contract.GrantCheck{ID: id}); cmd.ProcessState.ExitCode() != 42 || kept == nil || state.Active {
			t.Errorf("after %s: %v; the file gives %v, and the grant is %+v", signal, err, kept, state)
		}
	}
}

func TestABatchJobRenewsOneGrantThroughAnOutage(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	ann, p := signedIn(t, "--api", fmt.Sprint("127.0.0.1:", e2e.FreePort()))
	inherited, err := e2e.Output(ann.command(e2e.Binary(), "exec", "data", "read", "--ttl", "2s", "--for", "1h", "--", "sh", "-c", "env | grep ^TROTH_"), "")
	e2e.Check(t, err)
	ann.gets("^Warning: the grant can be renewed for only 7d.*\nThe grant \\S+ can be renewed until", "exec", "data", "read", "--for", "29d", "--", "true")
	ann.gets("until .*\nnone\n$", "exec", "data", "read", "--for", "1h", "--", e2e.Binary(), "exec", "gpu", "submit", "--", "sh", "-c", "echo ${TROTH_RENEWAL-none}")
	job := newResearcher(t, strings.Fields(inherited)...)
	job.gets(`(?s)troth exec -- COMMAND.*exit status 2`, "exec", "gpu", "submit", "--", "true")

	cmd := job.command(e2e.Binary(), "exec", "--", "sh", "-c", "echo $TROTH_GRANT; read line")
	in, inErr := cmd.StdinPipe()
	out, err := cmd.StdoutPipe()
	cmd.Stderr = cmd.Stdout
	e2e.Check(t, inErr, err, cmd.Start())
	lines := bufio.NewScanner(out)
	told := func(want string) {
		t.Helper()
		if lines.Scan(); !regexp.MustCompile(want).MatchString(lines.Text()) {
			t.Fatalf("got %q, want %q", lines.Text(), want)
		}
	}
	told(`^[\w-]{36}$`)
	id := lines.Text()
	p.Kill()
	told("could not be renewed, and troth will keep trying")
	p = e2e.MustStart(t, p.Dir)
	told("renewed again")
	ann.gets("The grant is not valid", "revoke", id)
	told("can no longer be renewed.*revoked by the user")
	fmt.Fprintln(in)
	e2e.Check(t, cmd.Wait())
	job.gets("^Refused: the grant is no longer valid.*\nexit status 3", "exec", "--", "true")
	if grants := e2e.MustTroth(t, "log", "--kind", "grant", "--json", "--dir", p.Dir); strings.Count(grants, id) != 1 {
		t.Errorf("the grants are %s", grants)
	}
}
