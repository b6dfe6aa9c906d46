package main

import (
	"bufio"
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet/sim"
)

func TestTheKTHLogSparesThoseWhoKeptTheirLimits(t *testing.T) {
	r := fromJSON[sim.JobReplay](t, mustTroth(t, "replay", sharedData(t, "jobs/KTH-SP2-1996-2.1-cln.swf.gz"), "--json"))
	regular, low := 0, 0
	for _, u := range r.Users {
		if u.Trust <= 0.5 && u.Overruns == 0 {
			t.Errorf("%+v kept every limit", u)
		}
		if u.Jobs >= 10 {
			if regular++; u.Trust <= 0.5 {
				low++
			}
		}
	}
	if len(r.Users) != 214 || r.Jobs != 28476 || regular != 141 || 50*low > regular {
		t.Errorf("got %d jobs of %d users; %d of the %d with ten jobs or more end at 0.5 or less", r.Jobs, len(r.Users), low, regular)
	}
}

// The counts were taken with awk.
func TestTheSacctSamples(t *testing.T) {
	const sonar = "JobID,JobIDRaw,User,Account,State,Start,End,AveCPU,AveDiskRead,AveDiskWrite,AveRSS,AveVMSize,ElapsedRaw,ExitCode,Layout,MaxRSS,MaxVMSize,MinCPU," +
		"ReqCPUS,ReqMem,ReqNodes,Reservation,Submit,Suspended,SystemCPU,TimelimitRaw,UserCPU,NodeList,Partition,AllocTRES,Priority,JobName"
	for _, sample := range []struct {
		args []string
		jobs map[string]int
	}{
		{[]string{sharedData(t, "jobs/slurm2sql_test-data1.csv")}, map[string]int{"user1": 2}},
		{[]string{sharedData(t, "jobs/sonar_src_sacct-output.txt"), "--columns", sonar},
			map[string]int{"ec-aaaaa": 7, "ec-bbbbb": 3, "ec-ccccc": 3, "ec-ddddd": 1, "ec-eeeee": 1, "ec313-autotekst": 12, "fffff": 2}},
	} {
		p := mustStart(t, filepath.Join(t.TempDir(), "site"), "--set", "trust.window=36500d")
		mustTroth(t, append([]string{"ingest", "--enroll", "member", "--dir", p.dir}, sample.args...)...)
		for _, args := range [][]string{{"user", "list", "--dir", p.dir}, append([]string{"replay"}, sample.args...)} {
			got := map[string]int{}
			for _, u := range fromJSON[contract.Users](t, mustTroth(t, append(args, "--json")...)).Users {
				if got[u.Name] = u.Dealings; u.Trust <= 0.7 {
					t.Errorf("%s: %+v passed no limit", args[0], u)
				}
			}
			if !maps.Equal(got, sample.jobs) {
				t.Errorf("%s: got %v, want %v", args, got, sample.jobs)
			}
		}
	}
}

// sacctFile writes jobs that ended over the last 28 days, in turn for each user.
func sacctFile(b *testing.B, jobs, users int) string {
	file, err := os.Create(filepath.Join(b.TempDir(), "sacct.txt"))
	check(b, err)
	w, step := bufio.NewWriter(file), 28*24*time.Hour/time.Duration(jobs)
	fmt.Fprintln(w, "JobID|User|Partition|State|End|ElapsedRaw|TimelimitRaw|ReqMem|MaxRSS")
	for i, at := 0, time.Now().Add(-step*time.Duration(jobs)); i < jobs; i, at = i+1, at.Add(step) {
		fmt.Fprintf(w, "%d|u%d|gpu|COMPLETED|%s|3600|120|8G|\n%[1]d.batch|||COMPLETED||3600|||1G\n", i, i%users, at.Format("2006-01-02T15:04:05"))
	}
	check(b, w.Flush(), file.Close())
	return file.Name()
}

func ingestAll(b *testing.B, p *process, path string, jobs int) time.Duration {
	start := time.Now()
	if got := fromJSON[contract.Ingested](b, mustTroth(b, "ingest", path, "--enroll", "member", "--json", "--dir", p.dir)); got.Accepted != jobs {
		b.Fatalf("got %+v", got)
	}
	return time.Since(start)
}

// BenchmarkIngest feeds the jobs of 1,000 users to a running node, in turns with Badger's single synced commits.
func BenchmarkIngest(b *testing.B) {
	for _, jobs := range []int{200_000, 2_000_000} {
		b.Run(fmt.Sprint(jobs), func(b *testing.B) {
			path, m := sacctFile(b, jobs, 1000), medians{}
			for b.Loop() {
				commits := syncedCommits(b)
				p := mustStart(b, filepath.Join(b.TempDir(), "site"))
				rate := float64(jobs) / ingestAll(b, p, path, jobs).Seconds()
				m.add("jobs/s", rate)
				m.add("commits/s", commits)
				m.add("times", rate/commits)
				p.kill()
			}
			m.report(b)
		})
	}
}

// BenchmarkJudgedJobs feeds the same jobs with CPU times, so that the starter policy judges their waste.
func BenchmarkJudgedJobs(b *testing.B) {
	const jobs = 200_000
	path, m := sacctFile(b, jobs, 1000), medians{}
	text, err := os.ReadFile(path)
	judged := strings.NewReplacer("|MaxRSS\n", "|MaxRSS|AllocCPUS|TotalCPU\n", "|\n", "||8|06:00:00\n", "1G\n", "1G|8|06:00:00\n").Replace(string(text))
	check(b, err, os.WriteFile(path, []byte(judged), 0o600))
	for b.Loop() {
		p := mustStart(b, filepath.Join(b.TempDir(), "site"))
		m.add("jobs/s", jobs/ingestAll(b, p, path, jobs).Seconds())
		p.kill()
	}
	m.report(b)
}

func replayForWaste(t *testing.T, log string) (r sim.JobReplay, demoted map[string]bool) {
	policy := filepath.Join(t.TempDir(), "policy.yaml")
	check(t, os.WriteFile(policy, []byte(`
roles: [{name: member, trust: [0.5, 0.9], includes: [restricted]}, {name: restricted, trust: [0, 0.5]}]
services: [{name: batch, weight: 5, partitions: ["*"], min_efficiency: {cpu: 0.3}, budget: {idle_core_hours: 1000, per: 30d, grace: 3d}}]`), 0o600))
	r, demoted = fromJSON[sim.JobReplay](t, mustTroth(t, "replay", sharedData(t, log), "--policy", policy, "--json")), map[string]bool{}
	for _, c := range r.Changes {
		demoted[c.User] = true
	}
	return r, demoted
}

func TestTheSDSCLogRestrictsThoseWhoIdleAndSparesTheEfficient(t *testing.T) {
	r, demoted := replayForWaste(t, "jobs/SDSC-DS-2004-2.1-cln.swf.gz")
	idle, efficient := map[bool]int{}, map[bool]int{}
	for _, u := range r.Users {
		switch {
		case u.CPUEfficiency == nil:
		case u.CoreHours >= 5000 && *u.CPUEfficiency < 0.2:
			if idle[demoted[u.Name]]++; !u.Warned {
				t.Errorf("%+v was never warned", u)
			}
		case u.CoreHours >= 1000 && *u.CPUEfficiency > 0.8:
			efficient[demoted[u.Name]]++
		}
	}
	if idle[true] < 11 || idle[true]+idle[false] != 14 || 99*efficient[true] > efficient[false] || r.Cost.MedianDays > 10 || r.Cost.Restricted != len(demoted) {
		t.Errorf("by whether they were demoted, the idle are %v and the efficient %v, at a cost of %+v", idle, efficient, r.Cost)
	}
}

// Neither log has CPU time.
func TestTheKTHAndLCGLogsDemoteNobody(t *testing.T) {
	for _, log := range []string{"jobs/KTH-SP2-1996-2.1-cln.swf.gz", "jobs/LCG.swf.gz"} {
		if r := fromJSON[sim.JobReplay](t, mustTroth(t, "replay", sharedData(t, log), "--json")); len(r.Changes) > 0 || r.Jobs == 0 {
			t.Errorf("%s: by the starter policy, %d jobs give %+v", log, r.Jobs, r.Changes)
		}
		if _, demoted := replayForWaste(t, log); len(demoted) > 0 {
			t.Errorf("%s: the demoted are %v", log, demoted)
		}
	}
}

func TestTheMailRecipeWarnsTheUser(t *testing.T) {
	long(t)
	need(t, "python3", "--version")
	dir := t.TempDir()
	path := func(name string) string { return filepath.Join(dir, name) }
	recipe, err := os.ReadFile("../../docs/recipes/slurm/mail.py")
	check(t, err,
		os.WriteFile(path("mail.py"), bytes.Replace(recipe, []byte("/usr/sbin/sendmail"), []byte(path("sendmail")), 1), 0o700),
		os.WriteFile(path("sendmail"), fmt.Appendf(nil, "#!/bin/sh\n{ echo \"$@\"; cat; } >%[1]s.new && mv %[1]s.new %[1]s\n", path("sent")), 0o700),
		os.WriteFile(path("jobs"), fmt.Appendf(nil, "JobID|User|Partition|State|End|ElapsedRaw|AllocCPUS|TotalCPU\n7|ann|gpu|COMPLETED|%d|3600|2000|01:00:00\n", time.Now().Unix()), 0o600))
	p := mustStart(t, path("site"), "--set", "notify.command="+path("mail.py"))
	mustTroth(t, "user", "add", "ann", "--role", "member", "--attr", "email=a.lee@example.org", "--dir", p.dir)
	mustTroth(t, "ingest", path("jobs"), "--dir", p.dir)
	var sent []byte
	check(t, poll(time.Minute, func() (err error) {
		sent, err = os.ReadFile(path("sent"))
		return err
	}))
	for _, want := range []string{"-oi -- a.lee@example.org", "Subject: Your jobs on gpu", "job 7 left 1999 of 2000 core-hours idle", "jobs that you submit after 20"} {
		if !strings.Contains(strings.Join(strings.Fields(string(sent)), " "), want) {
			t.Errorf("the mail lacks %q: %s", want, sent)
		}
	}
}
