package main

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// TestTheQuickstartRunsAsItIsWritten runs every command of the page, as a user who is not root.
func TestTheQuickstartRunsAsItIsWritten(t *testing.T) {
	if !isolated(t, "nginx", "curl", "ip", "setpriv") {
		return
	}
	s := newSandbox(t, "operator")
	page, err := os.ReadFile("../../docs/tutorial-web-service.md")
	check(t, err, os.CopyFS(s.path("try"), os.DirFS("../../docs/recipes/quickstart")))
	script := ""
	for line := range strings.Lines(string(page)) {
		script += when(strings.HasPrefix(line, "    "), line)
	}
	service, err := net.Listen("tcp", "127.0.0.1:8000")
	check(t, err)
	go func() {
		_ = http.Serve(service, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprintln(w, "hello", r.Header.Get("X-Troth-User")) })) // it ends with the test
	}()
	s.must("cp", binary, s.path("troth"))
	s.must("chown", "-R", "operator", s.path("try"))
	shell := exec.Command("timeout", "2m", "setpriv", "--reuid", "operator", "--regid", "100", "--clear-groups", "sh", "-ec", script+"troth grant ann data read --object /projects/x")
	shell.Dir, shell.Env = s.path("try"), []string{"HOME=" + s.path("try"), "PATH=" + s.dir + string(filepath.ListSeparator) + os.Getenv("PATH")}
	check(t, s.startAs("shell", shell).Wait())
	s.expect("the output", s.must("cat", s.path("shell.out")), `(?s)hello ann.*within its budget: 1 of 100000 requests, [\d.]+ k?B of 2 TB.*99999 of 100000 requests.*400 of 200 refused.*Took back`)
}
