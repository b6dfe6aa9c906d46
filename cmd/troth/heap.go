package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// The heap may grow by a share of what is live, and by leastHeadroom at least. Go's
// default of doubling collects a small heap many times a second, and wastes a large one.
const headroomPercent, leastHeadroom = 30, 32 << 20

// paceCollector keeps to that until the context ends, unless GOGC is set.
func paceCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	tick := time.NewTicker(250 * time.Millisecond)
	defer tick.Stop()
	live, percent := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}, 100
	for ctx.Err() == nil {
		metrics.Read(live)
		if want := max(headroomPercent, int(100*leastHeadroom/max(live[0].Value.Uint64(), leastHeadroom/2))); 10*max(want-percent, percent-want) > percent {
			percent = want
			debug.SetGCPercent(percent)
		}
		<-tick.C
	}
}
