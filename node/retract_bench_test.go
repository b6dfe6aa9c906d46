package node_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/rbac"
)

// BenchmarkRetraction takes back 10,000 of a million ratings, ten of each user's, while grants are asked for without a pause.
func BenchmarkRetraction(b *testing.B) {
	const users, batches = 1000, 1000
	n := newNode(b, "a")
	for i := range batches {
		jobs := contract.Jobs{Enroll: "member"}
		for u := range users {
			job := contract.Job{ID: fmt.Sprint(i*users + u), User: fmt.Sprint("u", u), Partition: "data", End: time.Now(), Time: 1, TimeLimit: 10}
			if i%100 == 0 {
				job.Partition, job.Time = "gpu", 1e6
			}
			jobs.Jobs = append(jobs.Jobs, job)
		}
		testkit.Must(n.Ingest.Jobs(jobs))
	}
	n.enrol("ann")
	b.ResetTimer()
	done := make(chan contract.Retracted)
	start := time.Now()
	go func() {
		done <- testkit.Must(n.Feedback.Retract(b.Context(), contract.Retraction{Service: "gpu", Since: "1d", Reason: "wrong"}))
	}()
	var decisions, grants []time.Duration
	for {
		select {
		case out := <-done:
			if out.Ratings != 10*users || n.user("u7").Role != "member" || n.user("u7").Dealings != batches-10 {
				b.Fatalf("%d were taken back, and a user is %+v", out.Ratings, n.user("u7"))
			}
			b.ReportMetric(time.Since(start).Seconds(), "s")
			b.ReportMetric(float64(len(grants))/time.Since(start).Seconds(), "grants/s")
			slices.Sort(grants)
			b.ReportMetric(grants[len(grants)*99/100].Seconds()*1000, "grant-p99-ms")
			b.ReportMetric(slices.Max(grants).Seconds()*1000, "grant-max-ms")
			b.ReportMetric(slices.Max(decisions).Seconds()*1000, "decision-max-ms")
			return
		default:
		}
		asked := time.Now()
		refusal := n.Gate.Evaluate("ann", rbac.Request{Service: "gpu", Action: "submit"})
		decided := time.Now()
		if refusal != "" || !n.ask(b, "ann", "gpu", "submit").Allowed {
			b.Fatal("ann was refused")
		}
		decisions, grants = append(decisions, decided.Sub(asked)), append(grants, time.Since(decided))
	}
}
