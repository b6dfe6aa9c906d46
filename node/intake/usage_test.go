package intake

import (
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/trust"
)

func TestWhatAJobHeldAndUsed(t *testing.T) {
	const header = "JobID|User|State|End|ElapsedRaw|AllocTRES|NTasks|TotalCPU|MaxRSS|TRESUsageInTot\n"
	job := func(allocated, cpu string) string {
		return header + "7|ann|COMPLETED|2026-03-01T11:00:00|3600|" + allocated + "||" + cpu + "||\n"
	}
	step := func(id, rest string) string { return "7." + id + "||COMPLETED||3600|cpu=8|" + rest + "\n" }
	type figures struct{ cpus, cpuTime, memoryHeld, memoryUsed, gpusHeld, gpusUsed float64 }
	for text, want := range map[string]figures{
		job("cpu=8", "1-02:00:00"): {cpus: 8, cpuTime: 26 * 3600},
		job("cpu=8", "00:00.004"):  {cpus: 8, cpuTime: 0.004},
		// Nothing was measured: no gathering, or sacct -X.
		job("cpu=8,mem=16G,gres/gpu=2", "00:00:00"): {},
		// The steps' samples show what TotalCPU has missed of killed processes.
		job("cpu=8", "00:01.000") + step("batch", "1|00:01.000||cpu=02:00:00") + step("0", "8|00:00:00||cpu=01:00:00"): {cpus: 8, cpuTime: 3 * 3600},
		job("mem=16G", "") + step("batch", "||1G|") + step("0", "4||2G|"):                                              {memoryHeld: 16 * gib, memoryUsed: 9 * gib},
		job("mem=16G", "") + step("0", "||1G|"):                                                                        {memoryHeld: 16 * gib, memoryUsed: 8 * gib},
		job("mem=16G", "") + step("0", "4||2G|mem=3G"):                                                                 {memoryHeld: 16 * gib, memoryUsed: 3 * gib},
		job("gres/gpu:a100=2,gres/gpu=2", "") + step("0", "2|||gres/gpumem=1G,gres/gpuutil=150"):                       {gpusHeld: 2, gpusUsed: 1.5},
		job("gres/gpu:a100=2,gres/gpu:v100=1", "") + step("0", "2|||gres/gpuutil=0"):                                   {},
		job("gres/gpu=2", "") + step("0", "2|||energy=0"):                                                              {},
		job("gres/gpu:a100_3g.20gb=1,gres/gpu=1", "") + step("0", "1|||gres/gpuutil=0"):                                {},
		"; UnixStartTime: 9\n1 0 0 100 8 25 1024 8 200 4096 1 3 1 -1 -1 -1 -1 -1":                                      {cpus: 8, cpuTime: 200, memoryHeld: 32 * mib, memoryUsed: 8 * mib},
		"; UnixStartTime: 9\n1 0 0 100 8 -1 -1 8 200 4096 1 3 1 -1 -1 -1 -1 -1":                                        {},
	} {
		f := open(t, text, Options{})
		jobs := jobsOf(f)
		if len(jobs) != 1 || outcome(f) != "" {
			t.Fatalf("%s: got %+v %s", text, jobs, outcome(f))
		}
		if j := jobs[0]; (figures{j.CPUs, j.CPUTime, j.MemoryHeld, j.MemoryUsed, j.GPUsHeld, j.GPUsUsed}) != want {
			t.Errorf("%s: got %+v, want %+v", text, j, want)
		}
	}
}

// Each case is an honest job that looks like waste, beside the waste that it looks like.
func TestOnlyWhatSlurmHasMeasuredIsJudged(t *testing.T) {
	const header = "JobID|User|State|End|ElapsedRaw|ReqCPUS|AllocCPUS|AllocTRES|TotalCPU|MaxRSS|TRESUsageInTot\n"
	job := func(id, rest string) string { return id + "|ann|COMPLETED|2026-03-01T11:00:00|3600|" + rest + "\n" }
	step := func(id, rest string) string { return id + "||COMPLETED||3600|" + rest + "\n" }
	gpu := func(id, kind, use string) string {
		return job(id, "4|4|cpu=4,gres/gpu:"+kind+"=1,gres/gpu=1|00:01:00||") + step(id+".batch", "4|4|cpu=4|00:01:00||gres/gpuutil="+use)
	}
	const wide, busyNode = "64|64|cpu=64,node=8|", "8|8|cpu=8,node=1|07:50:00||"
	policy := testkit.Must(config.ParsePolicy("", `{roles: [{name: r, trust: [0, 1]}], services: [{name: b, partitions: ["*"], min_efficiency: {cpu: 0.6}}]}`))
	for name, c := range map[string]struct {
		text   string
		wasted bool
		note   string
	}{
		"an idle salloc":                 {job("1", "1|1|cpu=1|01:00:00||") + job("7", "8|8|cpu=8|00:00:00||"), true, ""},
		"a file from sacct -X":           {job("7", "8|8|cpu=8|00:00:00||"), false, "no CPU time: run sacct without -X"},
		"a cluster that gathers nothing": {job("7", "8|8|cpu=8|00:00:00||") + step("7.batch", "8|8|cpu=8|00:00:00||"), false, "JobAcctGatherType"},
		"a script that sleeps":           {job("7", "8|8|cpu=8|00:00.002||") + step("7.batch", "8|8|cpu=8|00:00.002|3M|"), true, ""},
		"a thread of a core":             {job("7", "1|2|cpu=2|00:59:00||"), false, ""},
		"one of two cores":               {job("7", "2|2|cpu=2|00:59:00||"), true, ""},
		"one core of a whole node":       {job("7", "1|64|cpu=64|00:59:00||"), true, ""},
		"steps that -S has dropped":      {job("7", "8|8|cpu=8|00:59:00||") + step("7.9", "8|8|cpu=8|00:59:00||"), false, "first steps are missing"},
		"all steps":                      {job("7", "8|8|cpu=8|00:59:00||") + step("7.0", "8|8|cpu=8|00:59:00||"), true, ""},
		"nodes that are reached by ssh":  {job("7", wide+"07:50:00||") + step("7.batch", busyNode), false, "(7) are not judged for waste, because their only step"},
		"one core of eight nodes":        {job("7", wide+"00:59:00||") + step("7.batch", "8|8|cpu=8,node=1|00:59:00||"), true, ""},
		"no value for the CPU time":      {job("7", "8|8|cpu=8|213503982334-14:25:51||"), false, ""},
		"no value for the memory":        {job("7", "8|8|cpu=8,mem=1G|00:59:00||") + step("7.batch", "8|8|cpu=8|00:59:00|17179869184G|"), true, ""},
		"full memory":                    {job("7", "8|8|cpu=8,mem=1G|00:59:00||") + step("7.batch", "8|8|cpu=8|00:59:00|2G|"), false, ""},
		"a busy GPU":                     {gpu("7", "a100", "99"), false, "only the peak use of their GPUs"},
		"an idle GPU":                    {gpu("1", "a100", "99") + gpu("7", "a100", "0"), true, "only the peak use of their GPUs"},
		"a GPU that reports nothing":     {gpu("1", "a100", "99") + gpu("7", "mi250", "0"), false, "(7) are not judged for waste, because no job so far"},
	} {
		f := open(t, header+c.text, Options{})
		jobs := jobsOf(f)
		if len(jobs) == 0 || outcome(f) != "" {
			t.Fatalf("%s: got %s", name, outcome(f))
		}
		if v := jobs[len(jobs)-1].Judge(trust.Defaults(trust.Guarded), policy); v.Wasted != c.wasted || v.Score != 1 || !strings.Contains(strings.Join(f.Notes(), "\n"), c.note) {
			t.Errorf("%s: %s, for a score of %v, with the notes %q", name, v.Reason(), v.Score, f.Notes())
		}
	}
}

func TestSacctWithAnyDelimiterAndUnquotedText(t *testing.T) {
	for _, delimiter := range []string{"|", "\t", ",", ";", "^|^", "||", "@", "~~", "§", "\x01", " | ", "#"} {
		for _, name := range []string{"plain", `sbatch --wrap="sleep 10"`, `"open`, `"whole"`, `a"b`, "a" + delimiter + "b"} {
			for _, last := range []bool{true, false} {
				columns := []string{"AllocTRES=cpu=4", "JobName=NAME", "Partition="}
				if last {
					columns = columns[:2]
				}
				header, row, _ := strings.Cut(strings.NewReplacer("|", delimiter, "NAME", name).Replace(sacctWith(columns...)), "\n")
				f := open(t, header+"\n"+row+row, Options{})
				if got := jobsOf(f); len(got) != 2 || got[0] != plainJob || got[1] != plainJob || outcome(f) != "" {
					t.Errorf("%q with %q: got %+v %s", delimiter, row, got, outcome(f))
				}
			}
		}
	}
	header, row, _ := strings.Cut(sacctWith(), "\n")
	if got := jobsOf(open(t, strings.ReplaceAll(row, "|", "^|^"), Options{Columns: strings.Split(header, "|")})); len(got) != 1 || got[0] != plainJob {
		t.Errorf("without a header, got %+v", got)
	}
}

func TestAReaderSaysWhatItCouldNotCheckOrRead(t *testing.T) {
	for text, want := range map[string]string{
		sacctWith("Timelimit=UNLIMITED"):                                     "time could not be checked",
		sacctWith("ElapsedRaw=7.200"):                                        "is ambiguous",
		sacctWith("TimelimitRaw=1,440"):                                      "is ambiguous",
		sacctWith("MaxRSS=62.914K"):                                          "is ambiguous",
		sacctWith("End=Ystday 10:00"):                                        "unset SLURM_TIME_FORMAT",
		sacctWith("TotalCPU=7200"):                                           `TotalCPU "7200" is not`,
		"; UnixStartTime: 9\n1 0 0 100 8 -1 -1 8 -1 -1 1 3 1 -1 -1 -1 -1 -1": "time could not be checked",
		`{"jobs":[{"job_id":1,"user":"ann"}]}`:                               "looks like JSON",
		"[\n {\n":                                                            "looks like JSON",
		"JobId=1 UserId=ann(1) JobState=COMPLETED Partition=gpu":             "job completion log",
		"12/20/2026 10:00:00;E;1.server;user=ann group=lab":                  "PBS",
		`"JOB_FINISH" "10.1" 1797760800 1`:                                   "LSF",
		"<?xml version=\"1.0\"?>":                                            "XML",
		"Dear operator":                                                      "troth does not recognise its format",
	} {
		f := open(t, text, Options{})
		if f.Format() == RatingsFormat {
			for range f.Ratings() {
				t.Errorf("%s holds a rating", text)
			}
		} else {
			jobsOf(f)
		}
		if got := outcome(f) + strings.Join(f.Notes(), "\n"); !strings.Contains(got, want) || strings.Contains(got, "troth does not") != strings.Contains(got, sacctCommand) {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
	f := open(t, "; UnixStartTime: 9\n1 0 0 1800 -1 -1 -1 8 900 -1 5 7 -1 -1 0 -1 -1 -1", Options{})
	if len(jobsOf(f)) > 0 || f.Tally.Reasons[neverStarted] != 1 {
		t.Errorf("a job that was cancelled in the queue gave %+v", f.Tally)
	}
}

func TestTheDocsGiveTheSacctCommandThatMessagesDo(t *testing.T) {
	if page, err := os.ReadFile("../../docs/slurm.md"); !strings.Contains(string(page), sacctCommand) {
		t.Errorf("docs/slurm.md lacks %s (%v)", sacctCommand, err)
	}
}

func TestRowsThatAreNoUsers(t *testing.T) {
	const passwd = "root:x:0:0:root:/root:/bin/bash\nsshd:x:99:99::/run:/usr/sbin/nologin\nann:x:1001:100:Ann Lee,,,:/home/ann:/bin/sh\n"
	for _, c := range []struct{ text, columns, users, says string }{
		{"User|Def Acct\nann|lab\nuser|lab\n", "name,attr.project", "ann{project=lab} user{project=lab}", "line 1 is taken for a header"},
		{"ann|lab\nuser|lab\n", "name,attr.project", "ann{project=lab} user{project=lab}", ""},
		{"Login;Office\nann;7\n", "", "ann{}", `not used: "Office"`},
		{"      User   Def Acct\n---------- ----------\n       ann        lab\n", "name,attr.project", "", "run sacctmgr with -P"},
		{passwd, "name,pw,uid,gid,attr.gecos,home,shell", "ann{gecos=Ann Lee,,,}", `not used: "pw"`},
		{"ann:x:1001:100:Ann Lee:/home/ann:/bin/sh\n", "name", "", "a whole line of /etc/passwd"},
		{"ann lab None\n", "name,attr.project,attr.admin", "", "no comma, semicolon, tab, pipe or colon"},
		{"Username,Name\nann,Ann Lee\n", "", "", `"Username" and "Name" could both be`},
		{"Name,Login\nAnn Lee,ann\n", "attr.fullname,name", "ann{fullname=Ann Lee}", "taken for a header"},
		{"role,name\nmember,ann\n", "name,role", "", "differs from --columns"},
		{"NAME,ATTR.ACCOUNT,Attr.Room,attr.orcidId\nAnn,ann,7,x\n", "", "Ann{account=ann orcidId=x room=7}", ""},
		{"name,attr.Account\nAnn,ann\n", "", "Ann{account=ann}", ""},
		{"# a map\n\"CN=Lee\\, Ann,DC=org\" ann\nCN=bob,DC=org bob\n\"/DC=org/CN=Cy\" cy\n", "", `CN=Lee\, Ann,DC=org{account=ann} CN=bob,DC=org{account=bob} /DC=org/CN=Cy{account=cy}`, ""},
	} {
		f := open(t, c.text, Options{Columns: strings.FieldsFunc(c.columns, func(r rune) bool { return r == ',' })})
		var users []string
		for _, u := range f.Users() {
			users = append(users, describeUser(u))
		}
		if said := outcome(f) + strings.Join(f.Notes(), "\n"); strings.Join(users, " ") != c.users || !strings.Contains(said, c.says) || c.says == "" && said != "" {
			t.Errorf("%q: got %q and %q", c.text, users, said)
		}
	}
}

func describeUser(u contract.NewUser) string {
	var attrs []string
	for _, key := range slices.Sorted(maps.Keys(u.Attrs)) {
		attrs = append(attrs, key+"="+u.Attrs[key])
	}
	return u.Name + "{" + strings.Join(attrs, " ") + "}"
}
