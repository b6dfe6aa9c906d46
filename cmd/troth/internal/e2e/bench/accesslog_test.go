package bench

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// writeAccessLog writes a log in the nginx recipe's format. Its lines lie within the last 20 hours, and all the grants take turns.
func writeAccessLog(b *testing.B, grants []string, lines int) string {
	file, err := os.CreateTemp(b.TempDir(), "")
	e2e.Check(b, err)
	out, start := bufio.NewWriter(file), time.Now().Add(-20*time.Hour)
	for i := range lines {
		fmt.Fprintf(out, `{"time":"%s","user":"u%d","grant":"%s","counted":"request","status":"200","received":"912","sent":"%d","client":"127.0.0.1","id":"%016x%016x","request":"GET /projects/x/run%d.root HTTP/1.1"}`+"\n",
			start.Add(time.Duration(i)*(20*time.Hour/time.Duration(lines))).Format(time.RFC3339), i%len(grants), grants[i%len(grants)], i, start.UnixNano(), i, i)
	}
	e2e.Check(b, out.Flush(), file.Close())
	return file.Name()
}

// timed runs a command, and returns its output, its time and its peak resident size in MB.
func timed(b *testing.B, cmd *exec.Cmd) (out string, seconds, peakMB float64) {
	start := time.Now()
	out, err := e2e.Output(cmd, "")
	e2e.Check(b, err)
	return out, time.Since(start).Seconds(), float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6
}

// BenchmarkAccessLog has troth and fail2ban-regex read the same log in turns.
func BenchmarkAccessLog(b *testing.B) {
	needTool(b, "fail2ban-regex")
	p, tokens := startWithGrants(b, e2e.NewSite(b), "plain", `api: {listen: "127.0.0.1:0"}`+"\n")
	var grants []string
	for _, token := range tokens {
		state, err := p.CheckGrant(b.Context(), contract.GrantCheck{Token: token})
		e2e.Check(b, err)
		grants = append(grants, state.ID)
	}
	filter, err := filepath.Abs(e2e.Path("docs/recipes/fail2ban/filter.d/troth-nginx.conf"))
	e2e.Check(b, err)
	m := medians{}
	for b.Loop() {
		for name, lines := range map[string]int{"100k": 100_000, "1M": 1_000_000} {
			log := writeAccessLog(b, grants, lines)
			out, ours, peak := timed(b, exec.Command(e2e.Binary(), "ingest", log, "--format", "nginx", "--dir", p.Dir))
			if !strings.HasPrefix(out, fmt.Sprint(lines, " accepted")) {
				b.Fatal(out)
			}
			_, theirs, _ := timed(b, exec.Command("fail2ban-regex", "--print-no-missed", log, filter))
			m.add(name+"-lines/s", float64(lines)/ours)
			m.add(name+"-fail2ban/s", float64(lines)/theirs)
			m.add(name+"-times-fail2ban", theirs/ours)
			m.add(name+"-MB", peak)
			m.add(name+"-node-MB", anonymousMB(b, p.Cmd.Process.Pid))
			e2e.Check(b, os.Remove(log))
		}
	}
	m.report(b)
}
