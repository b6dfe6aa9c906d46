package intake

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
)

// Why a job is skipped. One that has not ended is counted when a later file shows that it has.
const (
	notEnded     = "not ended yet"
	neverStarted = "never started"
	interrupted  = "node failure or preemption"
)

// states gives the reason to skip a job in each of Slurm's states, or "" if it counts.
var states = map[string]string{
	"COMPLETED": "", "FAILED": "", "CANCELLED": "", "TIMEOUT": "", "OUT_OF_MEMORY": "", "DEADLINE": "", "SPECIAL_EXIT": "", "REQUEUED": "",
	"PENDING": notEnded, "RUNNING": notEnded, "SUSPENDED": notEnded, "COMPLETING": notEnded, "CONFIGURING": notEnded,
	"RESIZING": notEnded, "SIGNALING": notEnded, "STAGE_OUT": notEnded, "STOPPED": notEnded, "RESV_DEL_HOLD": notEnded,
	"NODE_FAIL": interrupted, "BOOT_FAIL": interrupted, "LAUNCH_FAILED": interrupted, "PREEMPTED": interrupted,
	"REQUEUE_HOLD": interrupted, "REQUEUE_FED": interrupted, "REVOKED": neverStarted,
}

// sacctCommand prints all that troth can use of the jobs of the last two days, and no text that a user can write.
// It asks for the jobs by their ids, because asking by time leaves out the older steps of a long job.
const sacctCommand = "sacct -a -X -n -P -S now-2days -o JobIDRaw | sort -u | xargs -r -n 500 | tr ' ' , | SLURM_TIME_FORMAT=%s xargs -r -n 1 sacct -a -D -P -o " +
	"JobID,User,Account,Partition,State,Submit,Start,End,ElapsedRaw,TimelimitRaw,ReqMem,ReqCPUS,AllocCPUS,AllocTRES,NTasks,TotalCPU,MaxRSS,TRESUsageInTot,AdminComment -j"

var sacctColumns = []string{"JobID or JobIDRaw", "User", "State", "Elapsed or ElapsedRaw or Start", "End or Start or Submit"}

// sacctRow is what a row says of a job or of one of its steps.
type sacctRow struct {
	Job
	step       bool
	skip       string
	held, used sacctAmounts
}

// sacct yields the jobs in sacct's output. A job's steps follow it in the file, and their usage is added to
// the job's. A job with an unreadable step is not counted, so that a later file can still supply it.
func (f *File) sacct(yield func(int, Job) bool) {
	t, err := f.sacctTable()
	if err != nil {
		f.err = err
		return
	}
	var job sacctRow
	var steps sacctSteps
	line := 0 // of the job, while it is to be counted
	m := measurer{file: f, yield: yield, hasCPUTime: t.has("totalcpu") || t.has("tresusageintot")}
	finish := func() bool {
		if line != 0 && m.awaits(&job, steps) {
			f.Tally.Skip(notEnded)
			return true
		}
		return line == 0 || m.take(line, &job, steps)
	}
	for row, err := range t.sacctRows() {
		next := sacctRow{}
		if next.ID, next.step = sacctID(row); err == nil {
			next, err = f.sacctRow(row)
		}
		if !next.step {
			if !finish() {
				return
			}
			job, line, steps = next, row.line, sacctSteps{}
		}
		switch own := next.ID == job.ID; {
		case err != nil:
			if f.Tally.Reject(row.line, malformed, err); own {
				line = 0
			}
		case !own:
			f.Tally.Skip("a step away from its job")
		case next.step:
			job.Memory, job.OutOfMemory = max(job.Memory, next.Memory), job.OutOfMemory || next.OutOfMemory
			steps.add(row, &next)
		case job.skip != "":
			f.Tally.Skip(job.skip)
			line = 0
		}
	}
	if f.Err() != nil || finish() { // after an error, the last job's steps may be lost
		m.release()
	}
}

// sacctID returns the id of the job that a row belongs to.
func sacctID(r row) (id string, step bool) {
	id, _, step = strings.Cut(cmp.Or(r.get("jobid"), r.get("jobidraw")), ".")
	if cluster := r.get("cluster"); cluster != "" {
		id = cluster + ":" + id
	}
	return id, step
}

var jobNumber = regexp.MustCompile(`^\d+(_\d+|_\[[-,:%.\d]+\]?|\+\d+)?(\.[\w+-]+)?$`)

func (f *File) sacctRow(r row) (s sacctRow, err error) {
	s.ID, s.step = sacctID(r)
	for _, column := range [...]string{"jobid", "user", "state", "partition"} {
		if value := r.get(column); strings.HasSuffix(value, "+") {
			return s, fmt.Errorf("the %s %.40q was truncated by sacct, which marks that with +: run sacct with -P", column, value)
		}
	}
	if id := cmp.Or(r.get("jobid"), r.get("jobidraw")); !jobNumber.MatchString(id) {
		return s, fmt.Errorf("%.40q is not a job's id", id)
	}
	state, _, _ := strings.Cut(strings.ToUpper(r.get("state")), " ")
	skip, known := states[state]
	if !known {
		return s, fmt.Errorf("%.40q is not one of Slurm's states", r.get("state"))
	}
	s.OutOfMemory = state == "OUT_OF_MEMORY"
	if s.Memory, err = slurmUsage(r.get("maxrss")); err != nil {
		return s, fmt.Errorf("MaxRSS %w", err)
	}
	if s.used, err = usedIn(r, s.Memory); err != nil {
		return s, err
	}
	if s.skip = skip; s.step || skip != "" {
		return s, nil
	}
	if s.User, s.Group, s.Partition, s.Grant = r.get("user"), r.get("group"), r.get("partition"), namedGrant(r); s.User == "" {
		return s, errors.New("the job has no user")
	}
	if start := r.get("start"); start != "" && noTime(start) || strings.Contains(s.ID, "[") {
		s.skip = neverStarted
		return s, nil
	}
	var badTime, badSubmit, badLimit, badMemory, badHeld error
	s.End, s.Time, badTime = f.sacctTimes(r)
	s.TimeLimit, badLimit = timeLimit(r)
	s.MemoryLimit, badMemory = memoryLimit(r)
	if s.Account = r.get("account"); !noTime(r.get("submit")) {
		s.Submit, badSubmit = f.sacctTime(r.get("submit"))
	}
	s.held, badHeld = heldIn(r)
	if s.Time == 0 && (state == "CANCELLED" || state == "DEADLINE" || state == "REQUEUED") {
		s.skip = neverStarted
	}
	return s, cmp.Or(badTime, badSubmit, badLimit, badMemory, badHeld)
}

func noTime(text string) bool {
	return text == "" || strings.EqualFold(text, "None") || strings.EqualFold(text, "Unknown")
}

// sacctTimes returns when a job ended and how long it ran, either of which follows from the other and its start.
func (f *File) sacctTimes(r row) (end time.Time, seconds float64, err error) {
	began, ended := cmp.Or(r.get("start"), r.get("submit")), r.get("end")
	switch {
	case r.get("elapsedraw") != "":
		seconds, err = slurmWhole("ElapsedRaw", r.get("elapsedraw"))
	case r.get("elapsed") != "":
		seconds, err = slurmDuration("Elapsed", r.get("elapsed"))
	case noTime(r.get("start")) || noTime(ended):
		err = errors.New("the job has neither Elapsed nor both Start and End")
	default:
		start, badStart := f.sacctTime(began)
		end, err = f.sacctTime(ended)
		return end, end.Sub(start).Seconds(), cmp.Or(badStart, err)
	}
	if err != nil {
		return end, 0, err
	} else if !noTime(ended) {
		end, err = f.sacctTime(ended)
		return end, seconds, err
	}
	end, err = f.sacctTime(began)
	return end.Add(time.Duration(min(seconds, 9e9)) * time.Second), seconds, err
}

func (f *File) sacctTime(text string) (time.Time, error) {
	t, err := f.times.parse(text)
	if err != nil {
		return t, fmt.Errorf("%w; if sacct wrote it so, unset SLURM_TIME_FORMAT, or set it to %%s", err)
	}
	return t, nil
}

// grantID matches a version 7 UUID.
var grantID = regexp.MustCompile(`[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}`)

func namedGrant(r row) string {
	for _, column := range [...]string{"admincomment", "comment", "jobname"} {
		if id := grantID.FindString(r.get(column)); id != "" {
			return id
		}
	}
	return ""
}
