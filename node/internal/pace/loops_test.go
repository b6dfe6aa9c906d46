package pace

import (
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestALoopRunsOnceForManySignalsAndThenByItsPeriod(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		loops, due := NewLoops(slog.New(slog.DiscardHandler)), NewSignal()
		defer loops.Stop()
		var runs atomic.Int32
		for range 10 {
			due.Raise()
		}
		loops.Repeat(due, time.Minute, func() time.Duration {
			runs.Add(1)
			return time.Second
		})
		for want := range int32(3) {
			if synctest.Wait(); runs.Load() != want+1 {
				t.Fatalf("%d runs after %d minutes", runs.Load(), want)
			}
			<-time.After(time.Minute)
		}
	})
}
