package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

// load is requests that wrk sends in turn.
type load struct {
	url, token  string
	bodies      []string
	connections int
}

// bearing returns a load of GETs as nginx asks about them, each with one of some grants.
func bearing(url string, grants []string) load {
	return load{url: url, bodies: grants, connections: 32}
}

type loadResult struct {
	requests  int
	rate, p99 float64 // a second, and in milliseconds
}

const wrkScript = `
local requests, i = {}, 0
function init(args)
  for body in io.lines(args[1]) do
    if args[2] == "" then
      requests[#requests + 1] = wrk.format("GET", nil, {
        Authorization = "Bearer " .. body, ["X-Original-Host"] = "data.example.org", ["X-Original-Method"] = "GET", ["X-Original-URI"] = "/projects/x/readme"})
    else
      requests[#requests + 1] = wrk.format("POST", nil, {["Content-Type"] = "application/json", Authorization = "Bearer " .. args[2]}, body)
    end
  end
end
function request()
  i = i % #requests + 1
  return requests[i]
end
function done(s, latency)
  local e = s.errors
  print("result", s.requests, s.duration, latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout)
end`

func needTool(b *testing.B, name string) {
	if _, err := exec.LookPath(name); err != nil {
		b.Skipf("this benchmark needs %s on the PATH", name)
	}
}

func (l load) run(b *testing.B, span time.Duration) (r loadResult) {
	needTool(b, "wrk")
	dir := b.TempDir()
	script, bodies := filepath.Join(dir, "load.lua"), filepath.Join(dir, "bodies")
	e2e.Check(b, os.WriteFile(script, []byte(wrkScript), 0o600), os.WriteFile(bodies, []byte(strings.Join(l.bodies, "\n")), 0o600))
	out, err := exec.Command("wrk", "-t1", fmt.Sprint("-c", l.connections), fmt.Sprint("-d", span), "-s", script, l.url, "--", bodies, l.token).Output()
	e2e.Check(b, err)
	_, figures, _ := strings.Cut(string(out), "result")
	var micros, failures float64
	if _, err := fmt.Sscan(figures, &r.requests, &micros, &r.p99, &failures); err != nil || failures > 0 {
		b.Fatalf("wrk said %s", out)
	}
	r.rate, r.p99 = float64(r.requests)/micros*1e6, r.p99/1000
	return r
}

// runAndCost also returns the processor time that the server's process has taken for a request, in microseconds.
func (l load) runAndCost(b *testing.B, span time.Duration, pid int) (r loadResult, micros float64) {
	before := processorTime(b, pid)
	r = l.run(b, span)
	return r, float64((processorTime(b, pid) - before).Microseconds()) / float64(r.requests)
}

func processorTime(b *testing.B, pid int) time.Duration {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		b.Skip("processor time is read from /proc")
	}
	var user, system time.Duration // in hundredths of a second
	_, err = fmt.Sscan(strings.Join(strings.Fields(string(stat))[13:15], " "), &user, &system)
	e2e.Check(b, err)
	return (user + system) * 10 * time.Millisecond
}
