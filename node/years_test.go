package node_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func diskMB(dir string) (mb float64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // a file may just have been removed
			mb += float64(info.Sys().(*syscall.Stat_t).Blocks) * 512 / 1e6
		}
		return nil
	})
	return mb
}

// BenchmarkTwoYears moves a node's clock by three days at a time. In each step 50 members sign a new vector of 40 kB, and 300 grants
// are given and rated. It reports the most disk and heap of each half year, and the size of all records at the end.
func BenchmarkTwoYears(b *testing.B) {
	const steps, members, partners = 244, 50, 1500
	for b.Loop() {
		n, puppets := newNode(b, "a", "mesh.links=64"), make([]*puppet, members)
		n.enrol("ann")
		for i := range puppets {
			puppets[i] = joinedPuppet(b, fmt.Sprint("p", i), n, nil)
		}
		var disk, heap [4]float64
		tick := time.NewTicker(600 * time.Millisecond) // an author may sign only so fast
		for step := range steps {
			n.clock.Pass(3 * testkit.Day)
			entries := make([]trust.Entry, partners)
			for i := range entries {
				entries[i] = trust.Entry{Domain: fmt.Sprint("partner-", i, ".org"), Direct: 0.5 + float64((step+i)%10)/50, Count: 20}
			}
			for _, p := range puppets {
				vector := p.vector(uint64(step+1), entries...)
				vector.Time = n.Now()
				signed := testkit.Must(vector.Sign(p.key))
				b.ReportMetric(float64(len(signed))/1e3, "vector-kB")
				testkit.Must(p.Ask(b.Context(), p.target, &pb.Request{Body: &pb.Request_Successor{Successor: signed}}))
			}
			n.Trust.View() // which also stores the vectors
			for range 300 {
				n.score(n.ask(b, "ann", "data", "read"), 0.9)
			}
			<-tick.C
			if step%4 == 0 {
				var stats runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&stats)
				half := step * len(disk) / steps
				disk[half], heap[half] = max(disk[half], diskMB(n.dir.Path(config.LedgerDir))), max(heap[half], float64(stats.HeapAlloc)/1e6)
			}
		}
		if s := n.Status(); s.Vectors != members || s.Refused["over_rate"] > 0 {
			b.Fatalf("%d vectors are held, and %v were refused", s.Vectors, s.Refused)
		}
		for half := range disk {
			b.ReportMetric(disk[half], fmt.Sprint("disk-MB-", half+1))
			b.ReportMetric(heap[half], fmt.Sprint("heap-MB-", half+1))
		}
		var backup bytes.Buffer
		testkit.Check(b, n.Backup(&backup))
		b.ReportMetric(float64(testkit.Must(io.Copy(io.Discard, testkit.Must(gzip.NewReader(&backup)))))/1e6, "live-MB")
	}
}
