package bench

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// BenchmarkGrantRelayed asks a host that can be dialled and one that cannot, in turns.
func BenchmarkGrantRelayed(b *testing.B) {
	nodes := e2e.StartFirewalled(b, "/ip4/127.0.0.1/tcp/0")
	home, took := nodes["node3"], map[string][]time.Duration{}
	e2e.AddUser(b, home, "ann")
	ask := func(host string) error {
		g, err := home.Grant(b.Context(), contract.GrantRequest{User: "ann", Service: "gpu@" + host, Action: "submit"})
		if err == nil && !g.Allowed {
			err = errors.New(g.Reason)
		}
		return err
	}
	e2e.Check(b, e2e.Poll(time.Minute, func() error { return errors.Join(ask("node2"), ask("node4")) }))
	<-time.After(20 * time.Second) // for the probes and the reservations
	idle := max(anonymousMB(b, home.Cmd.Process.Pid), anonymousMB(b, nodes["node1"].Cmd.Process.Pid))
	for b.Loop() {
		for kind, host := range map[string]string{"direct": "node2", "relayed": "node4"} {
			start := time.Now()
			e2e.Check(b, ask(host))
			took[kind] = append(took[kind], time.Since(start))
		}
	}
	for kind, times := range took {
		slices.Sort(times)
		b.ReportMetric(times[len(times)/2].Seconds()*1000, kind+"-ms")
		b.ReportMetric(times[len(times)*99/100].Seconds()*1000, kind+"-p99-ms")
	}
	b.ReportMetric(idle, "idle-MB")
}
