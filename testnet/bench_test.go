package testnet_test

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet"
)

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func up(t testing.TB, opts testnet.Options) *testnet.Net {
	t.Helper()
	opts.Log = os.Stderr
	net, err := testnet.Up(t.Context(), opts)
	check(t, err)
	t.Cleanup(func() { check(t, net.Close()) })
	return net
}

// BenchmarkRatingReachesTwentyViews rates at one node again and again, which is
// the slow case: each vector waits out mesh.coalesce after the one before.
func BenchmarkRatingReachesTwentyViews(b *testing.B) {
	net := up(b, testnet.Options{Domains: testnet.Names(20)})
	var worst time.Duration
	for b.Loop() {
		start := time.Now()
		check(b, net.Rate([]contract.Rating{{Time: start, Source: "node7", Target: "node3", Score: 1}}), net.Converge(b.Context()))
		worst = max(worst, time.Since(start))
	}
	b.ReportMetric(worst.Seconds(), "worst-s")
}
