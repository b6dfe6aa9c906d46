package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// Between collections the heap may grow by headroomPercent of what is live, and at least by leastHeadroom. No single GOGC serves
// both ends: at 30 a small node ingests a third more slowly, and at 50 a node of 100,000 users passes 250 MB.
const headroomPercent, leastHeadroom = 20, 32 << 20

// paceCollector keeps adjusting the garbage collector to that headroom until the context ends, unless the operator has set GOGC.
func paceCollector(ctx context.Context) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := 0; os.Getenv("GOGC") == "" && ctx.Err() == nil; <-time.After(100 * time.Millisecond) {
		metrics.Read(live)
		if percent := max(headroomPercent, int(100*leastHeadroom/max(live[0].Value.Uint64(), leastHeadroom/2))); percent != current {
			debug.SetGCPercent(percent)
			current = percent
		}
	}
}
