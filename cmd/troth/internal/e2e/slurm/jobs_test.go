package slurm

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet/sim"
)

func TestTheKTHLogSparesThoseWhoKeptTheirLimits(t *testing.T) {
	r := e2e.FromJSON[sim.JobReplay](t, e2e.MustTroth(t, "replay", e2e.SharedData(t, "jobs/KTH-SP2-1996-2.1-cln.swf.gz"), "--json"))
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
		{[]string{e2e.SharedData(t, "jobs/slurm2sql_test-data1.csv")}, map[string]int{"user1": 2}},
		{[]string{e2e.SharedData(t, "jobs/sonar_src_sacct-output.txt"), "--columns", sonar},
			map[string]int{"ec-aaaaa": 7, "ec-bbbbb": 3, "ec-ccccc": 3, "ec-ddddd": 1, "ec-eeeee": 1, "ec313-autotekst": 12, "fffff": 2}},
	} {
		p := e2e.MustStart(t, filepath.Join(t.TempDir(), "site"), "--set", "trust.window=36500d")
		e2e.MustTroth(t, append([]string{"ingest", "--enroll", "member", "--dir", p.Dir}, sample.args...)...)
		for _, args := range [][]string{{"user", "list", "--dir", p.Dir}, append([]string{"replay"}, sample.args...)} {
			got := map[string]int{}
			for _, u := range e2e.FromJSON[contract.Users](t, e2e.MustTroth(t, append(args, "--json")...)).Users {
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

func replayForWaste(t *testing.T, log string) (r sim.JobReplay, demoted map[string]bool) {
	policy := filepath.Join(t.TempDir(), "policy.yaml")
	e2e.Check(t, os.WriteFile(policy, []byte(`
roles: [{name: member, trust: [0.5, 0.9], includes: [restricted]}, {name: restricted, trust: [0, 0.5]}]
services: [{name: batch, weight: 5, partitions: ["*"], min_efficiency: {cpu: 0.3}, budget: {idle_core_hours: 1000, per: 30d, grace: 3d}}]`), 0o600))
	r, demoted = e2e.FromJSON[sim.JobReplay](t, e2e.MustTroth(t, "replay", e2e.SharedData(t, log), "--policy", policy, "--json")), map[string]bool{}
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
		if r := e2e.FromJSON[sim.JobReplay](t, e2e.MustTroth(t, "replay", e2e.SharedData(t, log), "--json")); len(r.Changes) > 0 || r.Jobs == 0 {
			t.Errorf("%s: by the starter policy, %d jobs give %+v", log, r.Jobs, r.Changes)
		}
		if _, demoted := replayForWaste(t, log); len(demoted) > 0 {
			t.Errorf("%s: the demoted are %v", log, demoted)
		}
	}
}

func TestTheMailRecipeWarnsTheUser(t *testing.T) {
	e2e.Long(t)
	e2e.Need(t, "python3", "--version")
	dir := t.TempDir()
	path := func(name string) string { return filepath.Join(dir, name) }
	recipe, err := os.ReadFile(e2e.Path("docs/recipes/slurm/mail.py"))
	e2e.Check(t, err,
		os.WriteFile(path("mail.py"), bytes.Replace(recipe, []byte("/usr/sbin/sendmail"), []byte(path("sendmail")), 1), 0o700),
		os.WriteFile(path("sendmail"), fmt.Appendf(nil, "#!/bin/sh\n{ echo \"$@\"; cat; } >%[1]s.new && mv %[1]s.new %[1]s\n", path("sent")), 0o700),
		os.WriteFile(path("jobs"), fmt.Appendf(nil, "JobID|User|Partition|State|End|ElapsedRaw|AllocCPUS|TotalCPU\n7|ann|gpu|COMPLETED|%d|3600|2000|01:00:00\n", time.Now().Unix()), 0o600))
	p := e2e.MustStart(t, path("site"), "--set", "notify.command="+path("mail.py"))
	e2e.MustTroth(t, "user", "add", "ann", "--role", "member", "--attr", "email=a.lee@example.org", "--dir", p.Dir)
	e2e.MustTroth(t, "ingest", path("jobs"), "--dir", p.Dir)
	var sent []byte
	e2e.Check(t, e2e.Poll(time.Minute, func() (err error) {
		sent, err = os.ReadFile(path("sent"))
		return err
	}))
	for _, want := range []string{"-oi -- a.lee@example.org", "Subject: Your jobs on gpu", "job 7 left 1999 of 2000 core-hours idle", "jobs that you submit after 20"} {
		if !strings.Contains(strings.Join(strings.Fields(string(sent)), " "), want) {
			t.Errorf("the mail lacks %q: %s", want, sent)
		}
	}
}
