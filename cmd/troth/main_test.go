package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
)

// binary is the troth that the tests run.
var binary string

func TestMain(m *testing.M) {
	if binary = os.Getenv("TROTH_TEST_BINARY"); binary != "" { // a test has started itself again
		os.Exit(m.Run())
	}
	dir, err := os.MkdirTemp("", "troth-test-")
	if err != nil {
		panic(err)
	}
	binary = filepath.Join(dir, "troth")
	build := exec.Command("go", "build", "-o", binary, ".")
	build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	status := 1
	if build.Run() == nil {
		status = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// sharedData returns the path of a public data set, and skips the test where it is absent.
func sharedData(t testing.TB, name string) string {
	t.Helper()
	long(t)
	path, err := filepath.Abs(filepath.Join("../../../shared/data", name))
	check(t, err)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("the public data set %s is not here", name)
	}
	return path
}

// long skips a test under -short: a slow one, or one that needs more than Go.
func long(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("this test is slow, and runs without -short")
	}
}

// poll returns nil once try does, or try's last error after the time limit.
func poll(limit time.Duration, try func() error) error {
	deadline, tick := time.Now().Add(limit), time.NewTicker(10*time.Millisecond)
	defer tick.Stop()
	for {
		if err := try(); err == nil || time.Now().After(deadline) {
			return err
		}
		<-tick.C
	}
}

var lastPort = func() *atomic.Int32 {
	var port atomic.Int32
	port.Store(15000 + rand.Int32N(10000))
	return &port
}()

// freePort returns a port below those that the system hands out, so that it stays free over a restart.
func freePort() int {
	for range 1000 {
		port := int(lastPort.Add(1))
		if l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil && l.Close() == nil {
			return port
		}
	}
	panic("no free port")
}

// program is the path of a built troth: today's binary, or a release's.
type program string

func troth(args ...string) (string, error) { return program(binary).run(args...) }

// run runs a command to its end and returns its standard output.
func (troth program) run(args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(string(troth), args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("troth %s: %w: %s", strings.Join(args, " "), err, &stderr)
	}
	return string(out), err
}

func mustTroth(t testing.TB, args ...string) string {
	t.Helper()
	return program(binary).must(t, args...)
}

func (troth program) must(t testing.TB, args ...string) string {
	t.Helper()
	out, err := troth.run(args...)
	check(t, err)
	return out
}

func fromJSON[V any](t testing.TB, text string) (v V) {
	t.Helper()
	check(t, json.Unmarshal([]byte(text), &v))
	return v
}

// process is a "troth run" of its own.
type process struct {
	*client.Client
	dir string
	cmd *exec.Cmd
}

// start makes the folder if it holds no node, with its name as the domain, and waits until the node answers.
func (troth program) start(dir string, initArgs ...string) (*process, error) {
	if !config.Dir(dir).Has(config.ConfigFile) {
		if !strings.Contains(strings.Join(initArgs, " "), "--listen") {
			initArgs = append(initArgs, "--listen", fmt.Sprint("/ip4/127.0.0.1/tcp/", freePort()))
		}
		if _, err := troth.run(append([]string{"init", "--dir", dir, "--domain", filepath.Base(dir), "--api", fmt.Sprint("127.0.0.1:", freePort())}, initArgs...)...); err != nil {
			return nil, err
		}
	}
	log, err := os.Create(dir + ".log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p := &process{dir: dir, cmd: exec.Command(string(troth), "run", "--dir", dir)}
	p.cmd.Stderr = log
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	if err := poll(30*time.Second, func() (err error) {
		if p.Client, err = client.InDir(config.Dir(dir), ""); err == nil {
			_, err = p.Status(context.Background())
		}
		return err
	}); err != nil {
		p.kill()
		text, _ := os.ReadFile(log.Name())
		return nil, fmt.Errorf("%w\n%s", err, text)
	}
	return p, nil
}

func mustStart(t testing.TB, dir string, initArgs ...string) *process {
	t.Helper()
	return program(binary).mustStart(t, dir, initArgs...)
}

func (troth program) mustStart(t testing.TB, dir string, initArgs ...string) *process {
	t.Helper()
	p, err := troth.start(dir, initArgs...)
	check(t, err)
	t.Cleanup(p.kill)
	return p
}

// kill is kill -9.
func (p *process) kill() { _ = p.end(syscall.SIGKILL) }

func (p *process) end(signal os.Signal) error {
	if p.cmd.ProcessState != nil {
		return nil
	}
	return errors.Join(p.cmd.Process.Signal(signal), p.cmd.Wait())
}
