package packagetest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

const searchPath = "PATH=/usr/sbin:/usr/bin:/sbin:/bin"

// output runs a command, which must succeed, and returns all that it printed.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return strings.TrimSpace(string(out))
}

func run(t *testing.T, command ...string) string {
	t.Helper()
	return output(t, exec.Command(command[0], command[1:]...))
}

func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}

// scratchRoot is a small Debian system whose changes are held in memory.
//
// It looks to the package's scripts as if systemd were running, but its systemctl only records how it is called.
type scratchRoot struct {
	*testing.T
	dir string
}

// newScratchRoot lays a scratch root over the folder base. It must run in a private mount namespace.
func newScratchRoot(t *testing.T, base string) scratchRoot {
	top, err := os.MkdirTemp("/run", "")
	e2e.Check(t, err)
	r := scratchRoot{t, top + "/root"}
	run(t, "mkdir", r.dir, top+"/upper", top+"/work")
	run(t, "mount", "-t", "overlay", "-o", "lowerdir="+base+",upperdir="+top+"/upper,workdir="+top+"/work", "overlay", r.dir)
	run(t, "mount", "-t", "proc", "proc", r.path("/proc"))
	r.write("/dev/null", "")
	run(t, "mount", "--bind", "/dev/null", r.path("/dev/null"))
	r.write("/etc/passwd", "root:x:0:0::/root:/bin/sh\n")
	r.write("/etc/group", "root:x:0:\n")
	r.write("/var/lib/dpkg/status", "Package: passwd\nStatus: install ok installed\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: unpacked by .ci/debian\n")
	r.write("/run/systemd/system/.keep", "")
	r.write("/usr/bin/systemctl", "#!/bin/sh\necho \"$*\" >>/run/systemctl.log\n")
	r.write("/run/systemctl.log", "")
	return r
}

func (r scratchRoot) path(name string) string { return filepath.Join(r.dir, name) }

func (r scratchRoot) write(name, text string) {
	e2e.Check(r.T, os.MkdirAll(filepath.Dir(r.path(name)), 0o755), os.WriteFile(r.path(name), []byte(text), 0o755))
}

func (r scratchRoot) read(name string) string {
	r.Helper()
	text, err := os.ReadFile(r.path(name))
	e2e.Check(r.T, err)
	return string(text)
}

// command returns a command line that runs inside the root as a user.
func (r scratchRoot) command(user, line string) *exec.Cmd {
	args := []string{r.dir, "setpriv", "--reuid", user, "--regid", user, "--clear-groups", "--no-new-privs"}
	cmd := exec.Command("chroot", append(args, strings.Fields(line)...)...)
	cmd.Env = []string{searchPath}
	return cmd
}

func (r scratchRoot) as(user, line string) string {
	r.Helper()
	return output(r.T, r.command(user, line))
}

// expectSystemctl checks the calls of systemctl since the last check.
func (r scratchRoot) expectSystemctl(want ...string) {
	r.Helper()
	got := strings.TrimSpace(strings.ReplaceAll(r.read("/run/systemctl.log"), "--system ", ""))
	if got != strings.Join(want, "\n") {
		r.Errorf("systemctl was called with %q, want %q", got, want)
	}
	r.write("/run/systemctl.log", "")
}

// unit returns the value of a setting in the installed systemd unit.
func (r scratchRoot) unit(key string) string {
	r.Helper()
	for line := range strings.Lines(r.read("/usr/lib/systemd/system/troth.service")) {
		if value, ok := strings.CutPrefix(line, key+"="); ok {
			return strings.TrimSpace(value)
		}
	}
	r.Fatalf("the unit has no %s", key)
	return ""
}

// startService runs the unit's ExecStart as the unit's User, and waits until the node answers.
func (r scratchRoot) startService() (stop func()) {
	r.Helper()
	e2e.Check(r.T, syscall.Access(r.path(r.unit("AssertPathExists")), syscall.F_OK))
	log, err := os.Create(r.path("/run/troth.log"))
	node := r.command(r.unit("User"), r.unit("ExecStart"))
	node.Stdout, node.Stderr = log, log
	e2e.Check(r.T, err, node.Start(), log.Close())
	r.Cleanup(func() { _ = node.Process.Kill() }) // it has already ended, unless the test failed

	if e2e.Poll(time.Minute, func() error { return r.command("root", "troth status --dir /var/lib/troth").Run() }) != nil {
		r.Fatalf("the node does not answer:\n%s", r.read("/run/troth.log"))
	}
	return func() { e2e.Check(r.T, node.Process.Signal(syscall.SIGTERM), node.Wait()) }
}
