package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/troth-node/troth/node/contract"
)

// ScriptParams prepares the scripts in a folder. It puts the binary, and the programs in some more folders, on their PATH.
// The scripts have these commands beside those of testscript:
//
//	start NAME [INIT-FLAGS]   runs the node in the folder NAME, made if need be
//	halt NAME, crash NAME     end it with SIGTERM or SIGKILL
//	hangup NAME               sends it SIGHUP
//	zeros N HOME HOST USER…   gives each user N grants for gpu at the host, which rates them all 0
//	federate INVITER JOINER…  invites and joins
//	await REGEXP ARGS…        repeats a troth command until its output matches
//	exits STATUS ARGS…        runs a troth command that must end with that status
//	capture VAR REGEXP        sets VAR to the first group in the last standard output
//	expand FILE…              replaces variables in files; $NOW is the Unix time
func ScriptParams(dir string, path ...string) testscript.Params {
	return testscript.Params{
		Dir: dir,
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", strings.Join(slices.Concat(path, []string{filepath.Dir(Binary()), env.Getenv("PATH")}), string(os.PathListSeparator)))
			env.Setenv("NOW", fmt.Sprint(time.Now().Unix()))
			env.Setenv("PORT1", fmt.Sprint(FreePort()))
			env.Setenv("PORT2", fmt.Sprint(FreePort()))
			env.Values[nodesKey{}] = map[string]*Process{}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"start": Program(Binary()).ScriptStart, "federate": scriptFederate, "await": scriptAwait,
			"exits": scriptExits, "capture": scriptCapture, "expand": scriptExpand,
			"halt": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Check(nodes(ts)[args[0]].End(syscall.SIGTERM))
			},
			"hangup": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Check(nodes(ts)[args[0]].Cmd.Process.Signal(syscall.SIGHUP))
			},
			"zeros": scriptZeros,
			"crash": func(ts *testscript.TestScript, _ bool, args []string) { nodes(ts)[args[0]].Kill() },
		},
	}
}

type nodesKey struct{}

func nodes(ts *testscript.TestScript) map[string]*Process {
	return ts.Value(nodesKey{}).(map[string]*Process)
}

// ScriptStart is the scripts' command start, for a node of this program.
func (troth Program) ScriptStart(ts *testscript.TestScript, _ bool, args []string) {
	p, err := troth.Start(ts.MkAbs(args[0]), args[1:]...)
	ts.Check(err)
	ts.Defer(p.Kill)
	nodes(ts)[args[0]] = p
}

func scriptFederate(ts *testscript.TestScript, _ bool, args []string) {
	for _, joiner := range args[1:] {
		ts.Check(ts.Exec("troth", "invite", joiner, "--dir", args[0]))
		ts.Check(ts.Exec("troth", "join", ts.ReadFile("stdout"), "--dir", joiner))
	}
}

func scriptAwait(ts *testscript.TestScript, negated bool, args []string) {
	want := regexp.MustCompile("(?m)" + args[0])
	ts.Check(Poll(time.Minute, func() error {
		cmd := exec.Command(Binary(), args[1:]...)
		cmd.Dir = ts.MkAbs(".")
		out, _ := cmd.Output() // the output decides
		if want.Match(out) == negated {
			return fmt.Errorf("gave up waiting for %q in:\n%s", args[0], out)
		}
		_, err := ts.Stdout().Write(out)
		return err
	}))
}

// scriptZeros takes all the grants first, as jobs that are under way when a service goes wrong.
func scriptZeros(ts *testscript.TestScript, _ bool, args []string) {
	n, err := strconv.Atoi(args[0])
	ts.Check(err)
	var ids []string
	for _, user := range slices.Repeat(args[3:], n) {
		g, err := nodes(ts)[args[1]].Grant(context.Background(), contract.GrantRequest{User: user, Service: "gpu@" + args[2], Action: "submit"})
		if ts.Check(err); !g.Allowed {
			ts.Fatalf("%s was refused: %s", user, g.Reason)
		}
		ids = append(ids, *g.ID)
	}
	for _, id := range ids {
		_, err := nodes(ts)[args[2]].Feedback(context.Background(), contract.Feedback{Grant: id, By: contract.ServiceCaller, Score: new(0.0)})
		ts.Check(err)
	}
}

func scriptExits(ts *testscript.TestScript, _ bool, args []string) {
	if err := ts.Exec("troth", args[1:]...); fmt.Sprint(err) != "exit status "+args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

func scriptCapture(ts *testscript.TestScript, _ bool, args []string) {
	m := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if m == nil {
		ts.Fatalf("no match for %q", args[1])
	}
	ts.Setenv(args[0], m[1])
}

func scriptExpand(ts *testscript.TestScript, _ bool, files []string) {
	for _, name := range files {
		text := os.Expand(ts.ReadFile(name), func(variable string) string {
			if ago, ok := strings.CutPrefix(variable, "NOW-"); ok {
				seconds, err := strconv.ParseInt(ago, 10, 64)
				ts.Check(err)
				return fmt.Sprint(time.Now().Unix() - seconds)
			}
			return ts.Getenv(variable)
		})
		ts.Check(os.WriteFile(ts.MkAbs(name), []byte(text), 0o600))
	}
}
