package bench

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// sacctFile writes jobs that ended over the last 28 days, in turn for each user.
func sacctFile(b *testing.B, jobs, users int) string {
	file, err := os.Create(filepath.Join(b.TempDir(), "sacct.txt"))
	e2e.Check(b, err)
	w, step := bufio.NewWriter(file), 28*24*time.Hour/time.Duration(jobs)
	fmt.Fprintln(w, "JobID|User|Partition|State|End|ElapsedRaw|TimelimitRaw|ReqMem|MaxRSS")
	for i, at := 0, time.Now().Add(-step*time.Duration(jobs)); i < jobs; i, at = i+1, at.Add(step) {
		fmt.Fprintf(w, "%d|u%d|gpu|COMPLETED|%s|3600|120|8G|\n%[1]d.batch|||COMPLETED||3600|||1G\n", i, i%users, at.Format("2006-01-02T15:04:05"))
	}
	e2e.Check(b, w.Flush(), file.Close())
	return file.Name()
}

func ingestAll(b *testing.B, p *e2e.Process, path string, jobs int) time.Duration {
	start := time.Now()
	if got := e2e.FromJSON[contract.Ingested](b, e2e.MustTroth(b, "ingest", path, "--enroll", "member", "--json", "--dir", p.Dir)); got.Accepted != jobs {
		b.Fatalf("got %+v", got)
	}
	return time.Since(start)
}

// BenchmarkIngest feeds the jobs of 1,000 users to a running node, in turns with Badger's single synced commits.
func BenchmarkIngest(b *testing.B) {
	for _, jobs := range []int{200_000, 2_000_000} {
		b.Run(fmt.Sprint(jobs), func(b *testing.B) {
			path, m := sacctFile(b, jobs, 1000), medians{}
			for b.Loop() {
				commits := syncedCommits(b)
				p := e2e.MustStart(b, filepath.Join(b.TempDir(), "site"))
				rate := float64(jobs) / ingestAll(b, p, path, jobs).Seconds()
				m.add("jobs/s", rate)
				m.add("commits/s", commits)
				m.add("times", rate/commits)
				p.Kill()
			}
			m.report(b)
		})
	}
}

// BenchmarkJudgedJobs feeds the same jobs with CPU times, so that the starter policy judges their waste.
func BenchmarkJudgedJobs(b *testing.B) {
	const jobs = 200_000
	path, m := sacctFile(b, jobs, 1000), medians{}
	text, err := os.ReadFile(path)
	judged := strings.NewReplacer("|MaxRSS\n", "|MaxRSS|AllocCPUS|TotalCPU\n", "|\n", "||8|06:00:00\n", "1G\n", "1G|8|06:00:00\n").Replace(string(text))
	e2e.Check(b, err, os.WriteFile(path, []byte(judged), 0o600))
	for b.Loop() {
		p := e2e.MustStart(b, filepath.Join(b.TempDir(), "site"))
		m.add("jobs/s", jobs/ingestAll(b, p, path, jobs).Seconds())
		p.Kill()
	}
	m.report(b)
}
