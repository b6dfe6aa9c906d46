// Package e2e is the harness of the end-to-end tests, which drive the built troth binary as its users do.
// Only tests import it. The tests are in the folders below this one, a package for each topic, so that no package comes near Go's time limit.
//
// A [Program] is a built troth, and a [Process] is a node that runs from one. A [Site] has the certificates that the recipes name.
// A [Sandbox] is a set of private namespaces for servers that would otherwise change the machine.
package e2e

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// binaryVariable hands the binary to a test that has started itself again in a sandbox.
const binaryVariable = "TROTH_TEST_BINARY"

// buildDir is where [Binary] builds troth.
var buildDir string

// Main runs a package's tests, and removes the binary afterwards. Call it from TestMain.
func Main(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "troth-test-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

// Binary returns the path of today's troth. It is built at the first call, so a package whose tests all skip builds nothing.
var Binary = sync.OnceValue(func() string {
	if path := os.Getenv(binaryVariable); path != "" {
		return path
	}
	DependOnSource()
	path := filepath.Join(buildDir, "troth")
	if err := build(path); err != nil {
		panic(err)
	}
	return path
})

// DependOnSource makes Go repeat a test after any change to the checkout. Go otherwise uses a cached result unless a file
// or folder that the test itself has read has changed, and it does not see what a build reads.
func DependOnSource() {
	_ = filepath.WalkDir(Path("."), func(_ string, entry fs.DirEntry, err error) error { // the build reports what is missing
		if err == nil && entry.Name() == ".git" && entry.IsDir() {
			return fs.SkipDir
		}
		return err
	})
}

// build builds troth without cgo, as it is released. Under -short it keeps Go's defaults, so that nothing that the tests themselves import is compiled twice.
func build(path string) error {
	// Test packages run side by side. They build in turns, so that the later ones find the compiled packages in Go's cache.
	lock, err := os.Open(Path("cmd/troth/internal/e2e"))
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return err
	}
	cmd := exec.Command("go", "build", "-C", Path("."), "-o", path, "./cmd/troth")
	if !testing.Short() {
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	}
	_, err = Output(cmd, "")
	return err
}

// Path returns the absolute path of a file that is named from the root of the checkout.
func Path(name string) string { return filepath.Join(checkout(), name) }

var checkout = sync.OnceValue(func() string {
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	panic("the test does not run in a checkout")
})

// SharedData returns the path of a public data set, and skips the test where it is absent.
func SharedData(t testing.TB, name string) string {
	t.Helper()
	Long(t)
	path := Path(filepath.Join("../shared/data", name))
	if _, err := os.Stat(path); err != nil {
		t.Skipf("the public data set %s is not here", name)
	}
	return path
}

// Long skips a test under -short. It is for tests that are slow, or that need more than Go.
func Long(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("this test is slow, and runs without -short")
	}
}

// Need skips the test where a command does not work. In CI it fails the test instead.
func Need(t testing.TB, command ...string) {
	t.Helper()
	Long(t)
	if err := exec.Command(command[0], command[1:]...).Run(); err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("CI needs %s: %v", strings.Join(command, " "), err)
	} else if err != nil {
		t.Skipf("this test needs %s: %v", strings.Join(command, " "), err)
	}
}

// Check ends the test if any of the errors is not nil.
func Check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// Second returns the error of a call whose result does not matter.
func Second[First any](_ First, err error) error { return err }

// When returns the text if a condition holds, and otherwise nothing.
func When(holds bool, text string) string {
	if holds {
		return text
	}
	return ""
}

// FromJSON decodes a command's output.
func FromJSON[V any](t testing.TB, text string) (v V) {
	t.Helper()
	Check(t, json.Unmarshal([]byte(text), &v))
	return v
}

// Poll repeats try until it returns nil. After the time limit it returns the last error.
// The pause between tries grows, because a try may start a process, and would take the processor from the nodes that it waits for.
func Poll(limit time.Duration, try func() error) error {
	const shortestPause, longestPause = 10 * time.Millisecond, 500 * time.Millisecond
	for start := time.Now(); ; {
		err := try()
		if err == nil || time.Since(start) > limit {
			return err
		}
		<-time.After(min(shortestPause+time.Since(start)/5, longestPause))
	}
}
