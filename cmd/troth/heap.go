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
const headroomPercent, leastHeadroom = 20, 32 << 20

// paceCollector keeps to that until the context ends, unless GOGC is set. Once
// work has ended it gives back what that took, which Go would hold for minutes.
func paceCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	const calmTicks, calmBytes = 30, 400 << 10
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	var before, freedAt uint64
	for percent, calm := 100, 0; ctx.Err() == nil; <-tick.C {
		metrics.Read(samples)
		live, allocated := samples[0].Value.Uint64(), samples[1].Value.Uint64()
		if want := max(headroomPercent, int(100*leastHeadroom/max(live, leastHeadroom/2))); 10*max(want-percent, percent-want) > percent {
			percent = want
			debug.SetGCPercent(percent)
		}
		if calm++; allocated-before > calmBytes {
			calm = 0
		}
		if before = allocated; calm >= calmTicks && allocated-freedAt > leastHeadroom {
			freedAt = allocated
			debug.FreeOSMemory()
		}
	}
}
