package bench

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// grantMany has 64 clients ask for grants, and returns how fast they came and their ids.
func grantMany(b *testing.B, p *e2e.Process, token string, span time.Duration) (rate float64, ids []string) {
	l := load{p.URL() + "/v1/grants", token, nil, 64}
	for u := range siteUsers {
		l.bodies = append(l.bodies, fmt.Sprintf(`{"user":"u%d","service":"s%d","action":"use"}`, u, u%10))
	}
	r := l.run(b, span)
	for query := (contract.LogQuery{Kind: "grant", Limit: 10_000}); len(ids) < r.requests; {
		page, err := p.Log(b.Context(), query)
		for _, e := range page.Entries {
			ids = append(ids, e.Grant)
		}
		if e2e.Check(b, err); page.Next == 0 && len(ids) < r.requests {
			b.Fatalf("%d of %d requests were granted", len(ids), r.requests)
		}
		query.Before = page.Next
	}
	ids = ids[:r.requests]
	slices.Reverse(ids)
	return r.rate, ids
}

// BenchmarkRatings has 64 clients rate grants, in turns with Badger's single synced commits.
func BenchmarkRatings(b *testing.B) {
	m := medians{}
	for b.Loop() {
		p, token := startSite(b)
		grants, ids := grantMany(b, p, token, 10*time.Second)
		l := load{p.URL() + "/v1/feedback", token, nil, 64}
		for _, id := range ids {
			l.bodies = append(l.bodies, `{"grant":"`+id+`","by":"service","score":0.9}`)
		}
		commits, r := syncedCommits(b), l.run(b, 4*time.Second)
		if status, err := p.Status(b.Context()); err != nil || int(status.Entries["rating"]) < r.requests {
			b.Fatalf("of %d ratings, %d were new (%v)", r.requests, status.Entries["rating"], err)
		}
		m.add("grants/s", grants)
		m.add("ratings/s", r.rate)
		m.add("commits/s", commits)
		m.add("times", r.rate/commits)
		p.Kill()
	}
	m.report(b)
}

// BenchmarkDecisionsAmongRatings decides while 2,000 ratings a second come in, and then as many reads.
func BenchmarkDecisionsAmongRatings(b *testing.B) {
	const span, perSecond = 4 * time.Second, 2000
	p, token := startSite(b)
	bodies, _ := evaluations(20_000)
	among := func(ids []string, call func(ctx context.Context, id string) error) float64 {
		var calls errgroup.Group
		calls.Go(func() error {
			tick := time.NewTicker(10 * time.Millisecond)
			defer tick.Stop()
			for some := range slices.Chunk(ids[:perSecond*span/time.Second], perSecond/100) {
				for _, id := range some {
					calls.Go(func() error { return call(b.Context(), id) })
				}
				<-tick.C
			}
			return nil
		})
		r := load{p.URL() + "/access/v1/evaluation", token, bodies, 32}.run(b, span)
		e2e.Check(b, calls.Wait())
		return r.p99
	}
	m := medians{}
	for b.Loop() {
		_, ids := grantMany(b, p, token, 2*time.Second)
		reads := among(ids, func(ctx context.Context, id string) error {
			_, err := p.CheckGrant(ctx, contract.GrantCheck{ID: id})
			return err
		})
		ratings := among(ids, func(ctx context.Context, id string) error {
			_, err := p.Feedback(ctx, contract.Feedback{Grant: id, By: contract.ServiceCaller, Score: new(0.9)})
			return err
		})
		m.add("reads-p99-ms", reads)
		m.add("ratings-p99-ms", ratings)
		m.add("times", ratings/reads)
	}
	m.report(b)
}

// BenchmarkGrantAbroad asks one node for a service of another, one request at a time.
func BenchmarkGrantAbroad(b *testing.B) {
	dir := b.TempDir()
	home, host := e2e.MustStart(b, filepath.Join(dir, "home")), e2e.MustStart(b, filepath.Join(dir, "host"))
	e2e.Federate(b, home, host)
	e2e.AddUser(b, home, "ann")
	var took []time.Duration
	for b.Loop() {
		start := time.Now()
		if g, err := home.Grant(b.Context(), contract.GrantRequest{User: "ann", Service: "gpu@host", Action: "submit"}); err != nil || !g.Allowed {
			b.Fatal(g.Reason, err)
		}
		took = append(took, time.Since(start))
	}
	slices.Sort(took)
	b.ReportMetric(took[len(took)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(took[len(took)*99/100].Seconds()*1000, "p99-ms")
}

// BenchmarkGrowth gives each user ten dealings, kills the node, and starts it again.
func BenchmarkGrowth(b *testing.B) {
	for _, users := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(users), func(b *testing.B) {
			path, m := sacctFile(b, 10*users, users), medians{}
			for b.Loop() {
				p := e2e.MustStart(b, filepath.Join(b.TempDir(), "site"))
				peak := watchAnonymousMB(b, p.Cmd.Process.Pid)
				m.add("ingest-s", ingestAll(b, p, path, 10*users).Seconds())
				m.add("ingest-peak-MB", peak())
				p.Kill()
				start := time.Now()
				p = e2e.MustStart(b, p.Dir)
				m.add("ready-s", time.Since(start).Seconds())
				peak = watchAnonymousMB(b, p.Cmd.Process.Pid)
				<-time.After(20 * time.Second) // for the compaction that the kill has cut short
				m.add("settled-MB", anonymousMB(b, p.Cmd.Process.Pid))
				m.add("peak-MB", peak())
				p.Kill()
			}
			m.report(b)
		})
	}
}
