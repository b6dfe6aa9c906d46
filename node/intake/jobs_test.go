package intake

import (
	"fmt"
	"io"
	"maps"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
)

func open(t testing.TB, text string, opts Options) *File {
	t.Helper()
	opts.Zone = time.UTC
	f, err := Open(strings.NewReader(text), opts)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

// remark matches the notes on what was not checked or not used, which have tests of their own.
var remark = regexp.MustCompile(`could not be checked|are not judged for waste|report only the peak use of their GPUs|columns are not used`)

// outcome words all else that a reader says beside its rows.
func outcome(f *File) string {
	var said []string
	for _, fault := range f.Tally.Faults {
		said = append(said, fmt.Sprintf("line %d: %s", fault.Row, fault.Cause))
	}
	if f.Err() != nil {
		said = append(said, f.Err().Error())
	}
	return strings.Join(append(said, slices.DeleteFunc(f.Notes(), remark.MatchString)...), "\n")
}

func jobsOf(f *File) (jobs []contract.Job) {
	for _, job := range f.Jobs() {
		jobs = append(jobs, job.Job)
	}
	return jobs
}

const mib, gib = 1 << 20, 1 << 30

// sacctWith returns a header and a job that differs from a plain one in the given columns.
func sacctWith(changes ...string) string {
	names := strings.Split("JobID|User|State|Start|End|Elapsed|Timelimit|ReqMem|MaxRSS|AllocCPUS", "|")
	values := strings.Split("7|ann|COMPLETED|2026-03-01T10:00:00|2026-03-01T11:00:00|01:00:00|02:00:00|8G||4", "|")
	for _, change := range changes {
		name, value, _ := strings.Cut(change, "=")
		names, values = append(names, name), append(values, value)
		for i := range len(names) - 1 {
			if names[i] == name {
				values[i], names, values = value, names[:len(names)-1], values[:len(values)-1]
				break
			}
		}
	}
	return strings.Join(names, "|") + "\n" + strings.Join(values, "|") + "\n"
}

var plainJob = contract.Job{ID: "7", User: "ann", End: time.Date(2026, 3, 1, 11, 0, 0, 0, time.UTC), Time: 3600, TimeLimit: 7200, MemoryLimit: 8 * gib}

func TestSacctValues(t *testing.T) {
	const id = "019b4000-0000-7000-8000-00000000abcd"
	step := func(state, rss string) string { return "7.0||" + state + "|||00:10:00|||" + rss + "|4\n" }
	for text, change := range map[string]func(*contract.Job){
		sacctWith():                                                 func(*contract.Job) {},
		sacctWith("ReqMem=100Mc"):                                   func(j *contract.Job) { j.MemoryLimit = 400 * mib },
		sacctWith("ReqMem=250Gn"):                                   func(j *contract.Job) { j.MemoryLimit = 250 * gib },
		sacctWith("ReqMem=1.5Gn"):                                   func(j *contract.Job) { j.MemoryLimit = 1.5 * gib },
		sacctWith("ReqMem=10000M"):                                  func(j *contract.Job) { j.MemoryLimit = 10000 * mib },
		sacctWith("ReqMem=2T"):                                      func(j *contract.Job) { j.MemoryLimit = 2048 * gib },
		sacctWith("ReqMem=0n", "AllocTRES=mem=1G"):                  func(j *contract.Job) { j.MemoryLimit = gib },
		sacctWith("ReqMem=0n"):                                      func(j *contract.Job) { j.MemoryLimit = 0 },
		sacctWith("AllocTRES=cpu=48,mem=192G"):                      func(j *contract.Job) { j.MemoryLimit = 192 * gib },
		sacctWith("AllocTRES=cpu=4,mem=0"):                          func(*contract.Job) {},
		sacctWith("AllocTRES=mem=9223372036854779808M"):             func(*contract.Job) {},
		sacctWith("ReqMem=", "ReqTRES=mem=2G"):                      func(j *contract.Job) { j.MemoryLimit = 2 * gib },
		sacctWith("ReqMem=0?"):                                      func(j *contract.Job) { j.MemoryLimit = 0 },
		sacctWith("ReqMem=2147486648Mn"):                            func(j *contract.Job) { j.MemoryLimit = 4 * 3000 * mib },
		sacctWith("ReqMem=", "AllocTRES=cpu=2,mem=3G"):              func(j *contract.Job) { j.MemoryLimit = 3 * gib },
		sacctWith("Timelimit=2-03:04:05"):                           func(j *contract.Job) { j.TimeLimit = 2*86400 + 3*3600 + 4*60 + 5 },
		sacctWith("Elapsed=12:34.500"):                              func(j *contract.Job) { j.Time = 754.5 },
		sacctWith("Timelimit=UNLIMITED"):                            func(j *contract.Job) { j.TimeLimit = 0 },
		sacctWith("Timelimit=Partition_Limit"):                      func(j *contract.Job) { j.TimeLimit = 0 },
		sacctWith("TimelimitRaw=90", "ElapsedRaw=91"):               func(j *contract.Job) { j.TimeLimit, j.Time = 5400, 91 },
		"JobName|" + strings.Replace(sacctWith(), "\n", "\n#x|", 1): func(*contract.Job) {},
		sacctWith("Elapsed="):                                       func(*contract.Job) {},
		sacctWith("End=Unknown", "State=CANCELLED by 123"):          func(*contract.Job) {},
		sacctWith("End=1772362800"):                                 func(*contract.Job) {},
		sacctWith("JobID=123_4"):                                    func(j *contract.Job) { j.ID = "123_4" },
		sacctWith("JobID=123+1", "Cluster=east"):                    func(j *contract.Job) { j.ID = "east:123+1" },
		sacctWith("Comment=grant " + id):                            func(j *contract.Job) { j.Grant = id },
		sacctWith() + step("FAILED", "2G") + step("FAILED", "1"):    func(j *contract.Job) { j.Memory, j.MemoryHeld, j.MemoryUsed = 2*gib, 8*gib, 8*gib },
		sacctWith("State=FAILED") + step("OUT_OF_MEMORY", "5K"):     func(j *contract.Job) { j.Memory, j.MemoryHeld, j.MemoryUsed, j.OutOfMemory = 8*gib, 8*gib, 8*gib, true },
		sacctWith("State=REQUEUED"):                                 func(*contract.Job) {},
		sacctWith("Account=lab", "Submit=1772350000"):               func(j *contract.Job) { j.Account, j.Submit = "lab", time.Unix(1772350000, 0).UTC() },
		strings.ReplaceAll(sacctWith(), "\n", "|\n"):                func(*contract.Job) {},
		strings.ReplaceAll(sacctWith("JobName=a,b"), "|", "\t"):     func(*contract.Job) {},
		sacctWith(`JobName="a|b|c`, "Partition=gpu"):                func(j *contract.Job) { j.Partition = "gpu" },
		sacctWith("JobName=a\n\nb|c", "Partition=gpu"):              func(j *contract.Job) { j.Partition = "gpu" },
		sacctWith("JobName=a|b\nc|d"):                               func(*contract.Job) {},
		sacctWith("JobName=a|b", "ElapsedRaw=5", "Comment=c|d"):     func(j *contract.Job) { j.Time = 5 },
	} {
		want := plainJob
		change(&want)
		f := open(t, text, Options{})
		if got := jobsOf(f); len(got) != 1 || got[0] != want || outcome(f) != "" || f.Tally.Skipped > 0 {
			t.Errorf("%s: got %+v %s\nwant %+v", text, got, outcome(f), want)
		}
	}
}

func TestSacctWithoutAHeader(t *testing.T) {
	header, row, _ := strings.Cut(sacctWith("JobName=x", "Partition="), "\n")
	for _, text := range []string{row, strings.Replace(row, "\n", "|\n", 1)} {
		f := open(t, text, Options{Columns: strings.Split(header, "|")})
		if got := jobsOf(f); len(got) != 1 || got[0] != plainJob {
			t.Errorf("%s: got %+v %s", text, got, outcome(f))
		}
	}
}

func TestJobsThatAreSkipped(t *testing.T) {
	for text, reason := range map[string]string{
		sacctWith("State=PENDING", "Start=Unknown", "End=Unknown", "JobID=123_[9-11]"):                           notEnded,
		sacctWith("State=RUNNING", "End=Unknown") + "7.0||RUNNING|||00:10:00||||4\n":                             notEnded,
		sacctWith("State=CANCELLED by 1", "JobID=123_[9-11%2]"):                                                  neverStarted,
		sacctWith("State=CANCELLED by 1", "Start=None"):                                                          neverStarted,
		sacctWith("State=CANCELLED by 1", "Elapsed=00:00:00"):                                                    neverStarted,
		sacctWith("State=CANCELLED by 1", "TotalCPU=00:00:00") + "7.batch||CANCELLED|||00:10:00||||4|00:00:00\n": notEnded,
		sacctWith("State=PREEMPTED"):                                                                             interrupted,
		sacctWith("State=NODE_FAIL"):                                                                             interrupted,
		sacctWith("State=CANCELLED by 1") + "7.batch||RUNNING|||00:10:00||||4\n":                                 notEnded,
		sacctWith("JobID=7.batch"):                                                                               "a step away from its job",
		"; UnixStartTime: 9\n1 0 -1 -1 1 -1 -1 1 60 -1 5 3 1 -1 -1 -1 -1 -1":                                     neverStarted,
		"; UnixStartTime: 9\n1 0 0 5 1 -1 -1 1 60 -1 2 3 1 -1 -1 -1 -1 -1":                                       "part of a job",
	} {
		f := open(t, text, Options{Now: plainJob.End.Add(time.Minute)})
		if got := jobsOf(f); len(got) > 0 || outcome(f) != "" || !maps.Equal(f.Tally.Reasons, map[string]int{reason: 1}) {
			t.Errorf("%s: got %+v %v %s, want it skipped as %s", text, got, f.Tally.Reasons, outcome(f), reason)
		}
	}
}

func TestJobsThatAreNotGuessedAt(t *testing.T) {
	for text, want := range map[string]string{
		sacctWith("JobName=a|b", "Partition=gpu", "Comment=c"):         "line 2: a value in the row contains the delimiter, so the columns cannot be told apart",
		sacctWith("Partition=a|b"):                                     "line 2: a value in the row contains the delimiter, so the columns cannot be told apart",
		sacctWith("User=longnam+"):                                     `line 2: the user "longnam+" was truncated by sacct, which marks that with +: run sacct with -P`,
		"JobID  User  State\n------ ----- ------\n7  ann  CANCEL+\n":   "line 2: this is sacct's fixed-width output",
		sacctWith("Timelimit=90"):                                      "belongs in the column TimelimitRaw",
		sacctWith("ReqMem=lots"):                                       `line 2: ReqMem "lots" is not a size`,
		sacctWith("State=BORED"):                                       "not one of Slurm's states",
		sacctWith("End=03/04/2026 10:00"):                              "give --dates dmy or --dates mdy",
		sacctWith() + "7.0||COMPLETED|||00:10:00|||1X|4\n":             `line 3: MaxRSS "1X"`,
		sacctWith() + "7.0||COMPL":                                     "line 3: the row has 3 of the 10 columns",
		"JobID|State|Elapsed|End\n":                                    "line 1: the header has no column User",
		"7|ann|COMPLETED|5\n":                                          "give the file's order with --columns",
		"; UnixStartTime: 9\n1 0 0 5 1\n":                              "line 2: the row has 5 fields, and SWF has 18",
		"; UnixStartTime: 9\n1 0 0 NaN 1 1 1 1 1 1 1 1 1 1 1 1 1 1 \n": `line 2: field 4, "NaN"`,
	} {
		f := open(t, text, Options{})
		if got := jobsOf(f); len(got) > 0 || !strings.Contains(outcome(f), want) {
			t.Errorf("%s: got %+v %q, want %q", text, got, outcome(f), want)
		}
	}
}

func TestSWF(t *testing.T) {
	f := open(t, "; Version: 2.2\n; UnixStartTime: 1000\n\n 15 20 30 40.5 4 -1 100 4 60 200 0 12 3 -1 -1 2 -1 -1\n16 20 -1 0 1 -1 -1 -1 -1 -1 -1 7 3 -1 -1 -1 -1 -1\n", Options{})
	got := jobsOf(f)
	if len(got) != 2 || got[0] != (contract.Job{ID: "15", User: "12", Partition: "2", End: time.Unix(1090, 0).UTC(), Time: 40.5, TimeLimit: 60, Memory: 102400, MemoryLimit: 204800, MemoryHeld: 819200, MemoryUsed: 409600, Submit: time.Unix(1020, 0).UTC(), Account: "3"}) ||
		got[1] != (contract.Job{ID: "16", User: "7", End: time.Unix(1020, 0).UTC(), Submit: time.Unix(1020, 0).UTC(), Account: "3"}) {
		t.Errorf("got %+v %s", got, outcome(f))
	}
}

func TestAJobIsScoredByItsUseAndNotByItsState(t *testing.T) {
	for text, want := range map[string][2]float64{
		sacctWith("State=FAILED"):                      {1, 0.5},
		sacctWith("State=TIMEOUT", "Elapsed=02:00:27"): {1, 0.01},
		sacctWith("Elapsed=03:00:00"):                  {0.5, 0.01},
		sacctWith("MaxRSS=10G"):                        {1, 0.005},
	} {
		job := jobsOf(open(t, text, Options{}))[0]
		if got := [2]float64{job.Score(trust.Allowance), job.Score(trust.Headroom)}; got != want {
			t.Errorf("%s: got %v, want %v", text, got, want)
		}
	}
}

func fuzzJobs(f *testing.F, format Format, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		file, err := Open(strings.NewReader(text), Options{Format: format})
		if err != nil {
			return
		}
		for _, job := range jobsOf(file) {
			if job.Check() != nil || !trust.InUnit(job.Score(trust.Allowance)) {
				t.Errorf("the job %+v was let through", job)
			}
		}
	})
}

func FuzzSacct(f *testing.F) {
	fuzzJobs(f, Sacct, sacctWith("JobName=a|b\nc", "Comment=|")+"7.0||FAILED|||00:10.5|||1.5G|4||\n", sacctWith("ReqMem=1Gc", "AllocTRES=cpu=2"))
}

func FuzzSWF(f *testing.F) {
	fuzzJobs(f, SWF, "; UnixStartTime: 1000\n15 20 30 40.5 4 -1 100 4 60 200 0 12 3 -1 -1 2 -1 -1\n")
}

// BenchmarkSacct reads jobs of three rows each, and reports the most memory that is in use on the way.
func BenchmarkSacct(b *testing.B) {
	for _, n := range []int{200_000, 2_000_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			var peak uint64
			for b.Loop() {
				r, w := io.Pipe()
				go func() {
					text := []byte("JobID|User|Partition|State|End|ElapsedRaw|TimelimitRaw|ReqMem|MaxRSS\n")
					for i := range n {
						text = fmt.Appendf(text, "%d|u%d|gpu|COMPLETED|2026-03-01T11:00:00|3600|120|8G|\n%[1]d.batch|||COMPLETED||3600|||%[2]dK\n%[1]d.0|||COMPLETED||3600|||1G\n", i, i%1000)
						if len(text) > 60_000 || i == n-1 {
							_, _ = w.Write(text) // a failure shows in the count
							text = text[:0]
						}
					}
					_ = w.Close()
				}()
				f, err := Open(r, Options{})
				if err != nil {
					b.Fatal(err)
				}
				read := 0
				for range f.Jobs() {
					if read++; read%50_000 == 0 {
						var m runtime.MemStats
						runtime.ReadMemStats(&m)
						peak = max(peak, m.HeapInuse)
					}
				}
				if read != n {
					b.Fatalf("read %d of %d jobs: %s", read, n, outcome(f))
				}
			}
			b.ReportMetric(float64(peak)/1e6, "heap-MB")
			b.ReportMetric(float64(n*b.N)/b.Elapsed().Seconds(), "jobs/s")
		})
	}
}
