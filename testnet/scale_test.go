package testnet_test

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
	"github.com/troth-node/troth/node/intake"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/testnet"
)

// peakGB returns the most that the process has had resident since the last call.
func peakGB(b *testing.B) float64 {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		b.Skip("resident memory is read from /proc")
	}
	kB, err := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s+(\d+)`).FindSubmatch(status)[1]), 64)
	debug.FreeOSMemory()
	check(b, err, os.WriteFile("/proc/self/clear_refs", []byte("5"), 0))
	return kB * 1024 / 1e9
}

// burst has each of 200 nodes rate some partners at once, and times that until every view holds every vector.
func burst(b *testing.B, partners int) (took time.Duration, recomputations float64) {
	names := testnet.Names(200)
	net, err := testnet.Up(b.Context(), testnet.Options{Domains: names, Log: os.Stderr})
	check(b, err)
	defer func() { check(b, net.Close()) }()
	var ratings []contract.Rating
	for i, source := range names {
		for j := range partners {
			ratings = append(ratings, contract.Rating{Time: time.Now(), Source: source, Target: names[(i+1+j)%len(names)], Score: 0.9})
		}
	}
	views := func() (mean float64) {
		for _, d := range net.Nodes {
			mean += float64(d.Status().Recomputations) / float64(len(names))
		}
		return mean
	}
	settle()
	before, start := views(), time.Now()
	check(b, net.Rate(ratings), net.Converge(b.Context()))
	return time.Since(start), views() - before
}

// BenchmarkTwoHundredNodes takes turns with plain GossipSub, whose messages are the size of a vector about all others.
func BenchmarkTwoHundredNodes(b *testing.B) {
	figures := map[string][]float64{}
	for b.Loop() {
		peakGB(b)
		took, recomputations := burst(b, 199)
		peak, plain := peakGB(b), plainBurst(b, 200)
		for unit, v := range map[string]float64{
			"troth-s": took.Seconds(), "troth-GB": peak, "views": recomputations, "plain-s": plain.Seconds(), "plain-GB": peakGB(b), "share": took.Seconds() / plain.Seconds(),
		} {
			figures[unit] = append(figures[unit], v)
		}
	}
	for unit, values := range figures {
		slices.Sort(values)
		b.ReportMetric(values[len(values)/2], unit)
	}
}

// gridJobs reads the log of the LHC Computing Grid, in which a partition is a site.
func gridJobs(b *testing.B) (jobs []intake.Job, domains []string) {
	source, err := os.Open("../../shared/data/jobs/LCG.swf.gz")
	if err != nil {
		b.Skip("the public data set jobs/LCG.swf.gz is not here")
	}
	defer source.Close()
	file, err := intake.Open(source, intake.Options{})
	check(b, err)
	for _, job := range file.Jobs() {
		job.Group, job.Partition = "group"+job.Group, "site"+job.Partition
		jobs, domains = append(jobs, job), append(domains, job.Group, job.Partition)
	}
	check(b, file.Err())
	slices.Sort(domains)
	return jobs, slices.Compact(domains)
}

// BenchmarkGrid makes each job of a real grid a grant from its user's group to its site, which then rates it.
func BenchmarkGrid(b *testing.B) {
	operator := contract.Caller{Kind: contract.AdminCaller}
	jobs, domains := gridJobs(b)
	for b.Loop() {
		net, nodes := up(b, testnet.Options{Domains: domains}), map[string]*daemon.Daemon{}
		for _, d := range net.Nodes {
			nodes[d.Config().Domain] = d
		}
		owed := map[[2]string]int{}
		for _, job := range jobs {
			user := [2]string{job.Group, job.User}
			if owed[user]++; owed[user] == 1 {
				_, err := nodes[job.Group].Users.Add(contract.NewUser{Name: job.User, Role: "member"})
				check(b, err)
			}
		}
		var done atomic.Int64
		start, bar := time.Now(), progressbar.NewOptions(len(jobs), progressbar.OptionSetWriter(os.Stderr), progressbar.OptionThrottle(time.Second), progressbar.OptionClearOnFinish())
		running, ctx := errgroup.WithContext(b.Context())
		running.SetLimit(32)
		for _, job := range jobs {
			if ctx.Err() != nil {
				break
			}
			running.Go(func() error {
				g, err := nodes[job.Group].Grants.Request(ctx, operator, contract.GrantRequest{User: job.User, Service: "gpu@" + job.Partition, Action: "submit"})
				if err != nil || !g.Allowed {
					return errors.Join(err, fmt.Errorf("job %s, after %d others: %s", job.ID, done.Load(), g.Reason))
				}
				_, err = nodes[job.Partition].Feedback.Rate(operator, contract.Feedback{Grant: *g.ID, By: contract.ServiceCaller, Score: new(job.Score(trust.Allowance))})
				_ = bar.Set64(done.Add(1))
				return err
			})
		}
		check(b, running.Wait())
		check(b, net.Deliver(b.Context()))
		b.ReportMetric(float64(len(jobs))/time.Since(start).Seconds(), "jobs/s")
		check(b, net.Converge(b.Context()))
		for user, count := range owed {
			u, err := nodes[user[0]].Users.Get(operator, contract.UserQuery{Name: user[1]})
			if changes := nodes[user[0]].Status().Entries["role"]; err != nil || u.Dealings != count || u.Role != "member" || changes > 0 {
				b.Errorf("%s ran %d jobs, and is %+v; its home changed %d roles (%v)", user, count, u, changes, err)
			}
		}
		b.ReportMetric(float64(len(jobs)), "jobs")
		b.ReportMetric(float64(len(owed)), "users")
		b.ReportMetric(float64(len(domains)), "nodes")
		b.ReportMetric(peakGB(b), "GB")
	}
}
