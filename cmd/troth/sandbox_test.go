package main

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

// isolated runs a test again as the first process of namespaces of its own, and reports whether this is that run. There it has only
// loopback, its own users and its own /run, and every process that it starts ends with it.
func isolated(t *testing.T, programs ...string) bool {
	const mark = "TROTH_TEST_BINARY"
	if os.Getenv(mark) != "" {
		return true
	}
	long(t)
	for _, name := range programs {
		need(t, "sh", "-c", "command -v "+name)
	}
	namespaces := []string{"--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"}
	need(t, append(append([]string{"unshare"}, namespaces...), "true")...)
	t.Parallel()
	cmd := exec.Command("unshare", append(namespaces, os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=6m")...)
	cmd.Env = append(os.Environ(), mark+"="+binary)
	out, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatalf("%v\n%s", err, out)
	}
	t.Logf("%s", out)
	return false
}

// sandbox is the machine as an isolated test has it.
type sandbox struct {
	*testing.T
	dir     string
	started []string
}

// newSandbox must run isolated. Each login gets an account.
func newSandbox(t *testing.T, logins ...string) *sandbox {
	c := &sandbox{T: t, dir: "/run/site"}
	c.must("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run")
	c.must("hostname", "localhost")
	c.must("ip", "link", "set", "lo", "up")
	c.must("ip", "address", "add", "127.0.0.2/8", "dev", "lo") // the resolver finds no name while there is only 127.0.0.1
	check(t, os.Mkdir(c.dir, 0o755))
	passwd := "root:x:0:0::/:/bin/sh\n"
	for i, login := range logins {
		passwd += fmt.Sprintf("%s:x:%d:100::/:/bin/sh\n", login, 5000+i)
	}
	c.replace("/etc/passwd", passwd)
	t.Cleanup(c.showLogs)
	return c
}

// replace gives a file of the machine's another text, within the sandbox alone.
func (c *sandbox) replace(path, text string) {
	c.write(filepath.Base(path), text)
	c.must("mount", "--bind", c.path(filepath.Base(path)), path)
}

func (c *sandbox) path(name string) string { return filepath.Join(c.dir, name) }

func (c *sandbox) write(name, text string) { check(c, os.WriteFile(c.path(name), []byte(text), 0o644)) }

func (c *sandbox) run(program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir = "/"
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", cmd, err, out)
	}
	return string(out), err
}

func (c *sandbox) must(program string, args ...string) string {
	c.Helper()
	out, err := c.run(program, args...)
	check(c, err)
	return out
}

func (c *sandbox) start(program string, args ...string) {
	c.startAs(program, exec.Command(program, args...))
}

// startAs starts a command whose output goes to the file NAME.out.
func (c *sandbox) startAs(name string, cmd *exec.Cmd) *exec.Cmd {
	log, err := os.Create(c.path(name + ".out"))
	cmd.Stdout, cmd.Stderr = log, log
	check(c, err, cmd.Start(), log.Close())
	c.started = append(c.started, name)
	return cmd
}

// laterDebian returns the folder into which .ci/run has unpacked a program of Debian's next suite. Without it, the test skips or in CI fails.
func laterDebian(t *testing.T, program string) (root string) {
	cache, err := exec.Command("go", "env", "GOCACHE").Output()
	check(t, err)
	root = filepath.Join(strings.TrimSpace(string(cache)), "troth-tools", "trixie")
	need(t, "test", "-e", filepath.Join(root, program))
	return root
}

// share gives such a folder the sandbox's /run, devices, names and CAs, so that its programs can run under chroot.
func (c *sandbox) share(root string) {
	for _, dir := range []string{"run", "dev", "proc"} {
		c.must("mount", "--rbind", "/"+dir, filepath.Join(root, dir))
	}
	for _, dir := range []string{"etc", "tmp"} {
		c.must("mount", "-t", "tmpfs", "tmpfs", filepath.Join(root, dir))
	}
	c.must("cp", "--parents", "-L", "/etc/hosts", "/etc/passwd", "/etc/group", "/etc/ssl/certs/ca-certificates.crt", root)
}

// await repeats a command until its output holds some text.
func (c *sandbox) await(text, program string, args ...string) {
	c.Helper()
	check(c, poll(time.Minute, func() error {
		if out, _ := c.run(program, args...); !strings.Contains(out, text) {
			return fmt.Errorf("%s %s has no %q in: %s", program, args, text, out)
		}
		return nil
	}))
}

func (c *sandbox) showLogs() {
	for _, name := range c.started {
		if text, _ := os.ReadFile(c.path(name + ".out")); c.Failed() {
			c.Logf("%s:\n%s", name, text[max(0, len(text)-1500):])
		}
	}
}

// as runs a command as a user.
func (c *sandbox) as(login string, command ...string) (string, error) {
	return c.run("setpriv", append([]string{"--reuid", login, "--regid", "100", "--clear-groups"}, command...)...)
}

func (c *sandbox) expect(what, got, want string) {
	c.Helper()
	if !regexp.MustCompile(want).MatchString(got) {
		c.Errorf("%s: got %q, want %q", what, got, want)
	}
}
