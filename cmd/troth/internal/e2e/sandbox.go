package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// Isolated runs a test again as the first process of namespaces of its own, and reports whether this is that run. There it has only
// loopback, its own users and its own /run, and every process that it starts ends with it.
func Isolated(t *testing.T, programs ...string) bool {
	if os.Getenv(binaryVariable) != "" {
		return true
	}
	Long(t)
	for _, name := range programs {
		Need(t, "sh", "-c", "command -v "+name)
	}
	namespaces := []string{"--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"}
	Need(t, append(append([]string{"unshare"}, namespaces...), "true")...)
	t.Parallel()
	cmd := exec.Command("unshare", append(namespaces, os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=6m")...)
	cmd.Env = append(os.Environ(), binaryVariable+"="+Binary())
	out, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatalf("%v\n%s", err, out)
	}
	t.Logf("%s", out)
	return false
}

// Sandbox is the machine as an isolated test has it.
type Sandbox struct {
	*testing.T
	Dir     string
	started []string
}

// NewSandbox prepares the namespaces of a test that [Isolated] has started again. Each login gets an account.
func NewSandbox(t *testing.T, logins ...string) *Sandbox {
	c := &Sandbox{T: t, Dir: "/run/site"}
	c.Must("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run")
	c.Must("hostname", "localhost")
	c.Must("ip", "link", "set", "lo", "up")
	c.Must("ip", "address", "add", "127.0.0.2/8", "dev", "lo") // the resolver finds no name while there is only 127.0.0.1
	Check(t, os.Mkdir(c.Dir, 0o755))
	passwd := "root:x:0:0::/:/bin/sh\n"
	for i, login := range logins {
		passwd += fmt.Sprintf("%s:x:%d:100::/:/bin/sh\n", login, 5000+i)
	}
	c.Replace("/etc/passwd", passwd)
	t.Cleanup(c.showLogs)
	return c
}

// Replace gives a file of the machine's another text, within the sandbox alone.
func (c *Sandbox) Replace(path, text string) {
	c.Write(filepath.Base(path), text)
	c.Must("mount", "--bind", c.Path(filepath.Base(path)), path)
}

// Path returns the path of a file in the sandbox's own folder.
func (c *Sandbox) Path(name string) string { return filepath.Join(c.Dir, name) }

// Write makes a file in the sandbox's own folder.
func (c *Sandbox) Write(name, text string) { Check(c, os.WriteFile(c.Path(name), []byte(text), 0o644)) }

// Exec runs a command, and returns all that it has printed.
func (c *Sandbox) Exec(program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir = "/"
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", cmd, err, out)
	}
	return string(out), err
}

// Must runs a command, and ends the test if the command fails.
func (c *Sandbox) Must(program string, args ...string) string {
	c.Helper()
	out, err := c.Exec(program, args...)
	Check(c, err)
	return out
}

// Start starts a server, whose output goes to the file PROGRAM.out.
func (c *Sandbox) Start(program string, args ...string) {
	c.StartAs(program, exec.Command(program, args...))
}

// StartAs starts a command whose output goes to the file NAME.out.
func (c *Sandbox) StartAs(name string, cmd *exec.Cmd) *exec.Cmd {
	log, err := os.Create(c.Path(name + ".out"))
	cmd.Stdout, cmd.Stderr = log, log
	Check(c, err, cmd.Start(), log.Close())
	c.started = append(c.started, name)
	return cmd
}

// LaterDebian returns the folder into which .ci/run has unpacked a program of Debian's next suite. Without it, the test skips or in CI fails.
func LaterDebian(t *testing.T, program string) (root string) {
	cache, err := exec.Command("go", "env", "GOCACHE").Output()
	Check(t, err)
	root = filepath.Join(strings.TrimSpace(string(cache)), "troth-tools", "trixie")
	Need(t, "test", "-e", filepath.Join(root, program))
	return root
}

// Share gives such a folder the sandbox's /run, devices, names and CAs, so that its programs can run under chroot.
func (c *Sandbox) Share(root string) {
	for _, dir := range []string{"run", "dev", "proc"} {
		c.Must("mount", "--rbind", "/"+dir, filepath.Join(root, dir))
	}
	for _, dir := range []string{"etc", "tmp"} {
		c.Must("mount", "-t", "tmpfs", "tmpfs", filepath.Join(root, dir))
	}
	c.Must("cp", "--parents", "-L", "/etc/hosts", "/etc/passwd", "/etc/group", "/etc/ssl/certs/ca-certificates.crt", root)
}

// Await repeats a command until its output holds some text.
func (c *Sandbox) Await(text, program string, args ...string) {
	c.Helper()
	Check(c, Poll(time.Minute, func() error {
		if out, _ := c.Exec(program, args...); !strings.Contains(out, text) {
			return fmt.Errorf("%s %s has no %q in: %s", program, args, text, out)
		}
		return nil
	}))
}

func (c *Sandbox) showLogs() {
	for _, name := range c.started {
		if text, _ := os.ReadFile(c.Path(name + ".out")); c.Failed() {
			c.Logf("%s:\n%s", name, text[max(0, len(text)-1500):])
		}
	}
}

// As runs a command as a user.
func (c *Sandbox) As(login string, command ...string) (string, error) {
	return c.Exec("setpriv", append([]string{"--reuid", login, "--regid", "100", "--clear-groups"}, command...)...)
}

// Expect fails the test unless some text matches a regular expression.
func (c *Sandbox) Expect(what, got, want string) {
	c.Helper()
	if !regexp.MustCompile(want).MatchString(got) {
		c.Errorf("%s: got %q, want %q", what, got, want)
	}
}
