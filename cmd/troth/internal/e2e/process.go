package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
)

// Program is the path of a built troth: today's binary, or a release's.
type Program string

// Troth runs a command of today's troth, as [Program.Run] does.
func Troth(args ...string) (string, error) { return Program(Binary()).Run(args...) }

// Run runs a command to its end and returns its standard output.
func (troth Program) Run(args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(string(troth), args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("troth %s: %w: %s", strings.Join(args, " "), err, &stderr)
	}
	return string(out), err
}

// MustTroth runs a command of today's troth, as [Program.Must] does.
func MustTroth(t testing.TB, args ...string) string {
	t.Helper()
	return Program(Binary()).Must(t, args...)
}

// Must runs a command, and ends the test if the command fails.
func (troth Program) Must(t testing.TB, args ...string) string {
	t.Helper()
	out, err := troth.Run(args...)
	Check(t, err)
	return out
}

// Process is a node that runs as a process of its own, with a client for its API.
type Process struct {
	*client.Client
	Dir string
	Cmd *exec.Cmd
}

// Start makes the folder if it holds no node, with its name as the domain, and waits until the node answers.
func (troth Program) Start(dir string, initArgs ...string) (*Process, error) {
	if !config.Dir(dir).Has(config.ConfigFile) {
		if !strings.Contains(strings.Join(initArgs, " "), "--listen") {
			initArgs = append(initArgs, "--listen", fmt.Sprint("/ip4/127.0.0.1/tcp/", FreePort()))
		}
		if _, err := troth.Run(append([]string{"init", "--dir", dir, "--domain", filepath.Base(dir), "--api", fmt.Sprint("127.0.0.1:", FreePort())}, initArgs...)...); err != nil {
			return nil, err
		}
	}
	log, err := os.Create(dir + ".log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p := &Process{Dir: dir, Cmd: exec.Command(string(troth), "run", "--dir", dir)}
	p.Cmd.Stderr = log
	if err := p.Cmd.Start(); err != nil {
		return nil, err
	}
	if err := Poll(30*time.Second, func() (err error) {
		if p.Client, err = client.InDir(config.Dir(dir), ""); err == nil {
			_, err = p.Status(context.Background())
		}
		return err
	}); err != nil {
		p.Kill()
		text, _ := os.ReadFile(log.Name())
		return nil, fmt.Errorf("%w\n%s", err, text)
	}
	return p, nil
}

// MustStart starts a node of today's troth, as [Program.MustStart] does.
func MustStart(t testing.TB, dir string, initArgs ...string) *Process {
	t.Helper()
	return Program(Binary()).MustStart(t, dir, initArgs...)
}

// MustStart starts a node that is killed when the test ends.
func (troth Program) MustStart(t testing.TB, dir string, initArgs ...string) *Process {
	t.Helper()
	p, err := troth.Start(dir, initArgs...)
	Check(t, err)
	t.Cleanup(p.Kill)
	return p
}

// Kill ends the node with SIGKILL.
func (p *Process) Kill() { _ = p.End(syscall.SIGKILL) }

// End sends the node a signal, and waits until it has exited.
func (p *Process) End(signal os.Signal) error {
	if p.Cmd.ProcessState != nil {
		return nil
	}
	return errors.Join(p.Cmd.Process.Signal(signal), p.Cmd.Wait())
}

// Output runs a command with some input, and returns its trimmed standard output. An error holds all that the command has printed.
func Output(cmd *exec.Cmd, input string) (string, error) {
	var stderr strings.Builder
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out)), err
}

// Background starts a server that is stopped when the test ends. If the test fails, the server's log is shown.
func Background(t testing.TB, cmd *exec.Cmd) {
	var log strings.Builder
	cmd.Stderr = &log
	Check(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have failed by itself
		if _ = cmd.Wait(); t.Failed() {
			t.Log(log.String())
		}
	})
}
