package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

// anonymousMB returns the resident memory of a process that the kernel cannot take back.
func anonymousMB(b *testing.B, pid int) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		b.Skip("resident memory is read from /proc")
	}
	kB, err := strconv.ParseFloat(string(regexp.MustCompile(`RssAnon:\s+(\d+)`).FindSubmatch(status)[1]), 64)
	e2e.Check(b, err)
	return kB * 1024 / 1e6
}

// watchAnonymousMB samples a process's RssAnon, of which the kernel keeps no peak, until the returned function is called for the highest.
func watchAnonymousMB(b *testing.B, pid int) (peak func() float64) {
	stop, highest := make(chan struct{}), make(chan float64)
	most := anonymousMB(b, pid)
	go func() {
		for {
			select {
			case <-stop:
				highest <- most
				return
			case <-time.After(20 * time.Millisecond):
				most = max(most, anonymousMB(b, pid))
			}
		}
	}()
	return func() float64 {
		close(stop)
		return <-highest
	}
}

// BenchmarkReady times a member of a federation of five from exec to its first
// answer, and then reports its memory after ten idle seconds.
func BenchmarkReady(b *testing.B) {
	dir := b.TempDir()
	p := e2e.MustStart(b, filepath.Join(dir, "a"))
	for _, name := range []string{"b", "c", "d", "e"} {
		e2e.Federate(b, p, e2e.MustStart(b, filepath.Join(dir, name)))
	}
	for b.Loop() {
		b.StopTimer()
		p.Kill()
		b.StartTimer()
		p = e2e.MustStart(b, p.Dir)
	}
	<-time.After(10 * time.Second)
	b.ReportMetric(anonymousMB(b, p.Cmd.Process.Pid), "idle-MB")
}

// medians holds the figures of each turn of a benchmark, by unit.
type medians map[string][]float64

func (m medians) add(unit string, v float64) { m[unit] = append(m[unit], v) }

func (m medians) report(b *testing.B) {
	b.ReportMetric(0, "ns/op")
	for unit, values := range m {
		slices.Sort(values)
		b.ReportMetric((values[len(values)/2]+values[(len(values)-1)/2])/2, unit)
	}
}

// syncedCommits returns how many commits of one small record Badger syncs in a second on this disk.
func syncedCommits(b *testing.B) float64 {
	db, err := badger.Open(badger.DefaultOptions(b.TempDir()).WithSyncWrites(true).WithLogger(nil))
	e2e.Check(b, err)
	defer db.Close()
	n, start := 0, time.Now()
	for ; time.Since(start) < 2*time.Second; n++ {
		e2e.Check(b, db.Update(func(txn *badger.Txn) error { return txn.Set(fmt.Append(nil, n), make([]byte, 100)) }))
	}
	return float64(n) / time.Since(start).Seconds()
}
