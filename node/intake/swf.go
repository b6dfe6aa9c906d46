package intake

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/troth-node/troth/node/contract"
)

// The fields of the Standard Workload Format that are used. CPU time, and memory in KiB, are for each processor.
const (
	swfJob, swfSubmit, swfWait, swfRun = 0, 1, 2, 3
	swfCPUs, swfCPUTime, swfMemory     = 4, 5, 6
	swfRequestedCPUs                   = 7
	swfTimeLimit, swfMemoryLimit       = 8, 9
	swfStatus, swfUser, swfGroup       = 10, 11, 12
	swfPartition                       = 15
	swfFields                          = 18
)

var swfHeader = regexp.MustCompile(`(?i)^\s*;\s*(Version|Computer|UnixStartTime|MaxJobs)\s*:\s*(.*?)\s*$`)

// Job is a job as a file has it.
type Job struct {
	contract.Job
	// Group is the user's, where the file tells.
	Group string
}

// Jobs yields each job of sacct's output or an SWF file that ran and ended, with its line.
func (f *File) Jobs() iter.Seq2[int, Job] {
	if f.format = f.Format(); f.format == SWF {
		return f.swf
	}
	return f.sacct
}

func looksLikeSWF(text string) bool {
	_, err := swfNumbers(text)
	return err == nil
}

func swfNumbers(text string) (v [swfFields]float64, err error) {
	text, _, _ = strings.Cut(text, ";")
	n := 0
	for field := range strings.FieldsSeq(text) {
		if n < swfFields {
			if v[n], err = parseNumber(field, math.MaxFloat64); err != nil || math.Abs(v[n]) > 1e15 {
				return v, fmt.Errorf("field %d, %.40q, is not a number in range", n+1, field)
			}
		}
		n++
	}
	if n != swfFields {
		return v, fmt.Errorf("the row has %d fields, and SWF has %d", n, swfFields)
	}
	return v, nil
}

func (f *File) swf(yield func(int, Job) bool) {
	var start int64
	dated := false
	for l, ok := f.next(); ok; l, ok = f.next() {
		if text := strings.TrimSpace(l.text); blank(text) || text[0] == ';' {
			if m := swfHeader.FindStringSubmatch(text); m != nil && strings.EqualFold(m[1], "UnixStartTime") {
				if start, f.err = strconv.ParseInt(m[2], 10, 40); f.err != nil {
					f.err = fmt.Errorf("line %d: UnixStartTime %.40q is not in Unix seconds", l.number, m[2])
					return
				}
				dated = true
			}
			continue
		}
		if !dated {
			dated, f.notes = true, append(f.notes, `no line "; UnixStartTime: SECONDS" comes before the jobs, so their times count from 1970`)
		}
		v, err := swfNumbers(l.text)
		if err != nil {
			f.Tally.Reject(l.number, malformed, err)
		} else if reason := swfSkip(v); reason != "" {
			f.Tally.Skip(reason)
		} else if !f.offer(yield, l.number, swfJobOf(v, start)) {
			return
		}
	}
}

// offer yields a job if it is sound, and reports whether to go on.
func (f *File) offer(yield func(int, Job) bool, line int, job Job) bool {
	if err := job.Check(); err != nil {
		f.Tally.Reject(line, "bad job", err)
		return true
	}
	f.checked.count(job)
	return yield(line, job)
}

func swfSkip(v [swfFields]float64) string {
	switch status := v[swfStatus]; {
	case status >= 2 && status <= 4: // the job also has a line for the whole of it
		return "part of a job"
	case v[swfRun] < 0, status == 5 && (v[swfRun] == 0 || v[swfCPUs] <= 0 && v[swfCPUTime] <= 0): // the time is that in the queue
		return neverStarted
	case v[swfUser] < 0:
		return "no user"
	}
	return ""
}

func swfJobOf(v [swfFields]float64, start int64) Job {
	name := func(field int) string {
		if v[field] < 0 {
			return ""
		}
		return strconv.FormatFloat(v[field], 'f', -1, 64)
	}
	known := func(field int) float64 { return max(0, v[field]) }
	job := Job{Group: name(swfGroup), Job: contract.Job{
		ID: name(swfJob), User: name(swfUser), Partition: name(swfPartition),
		End:    time.Unix(start+int64(known(swfSubmit)+known(swfWait)+v[swfRun]), 0).UTC(),
		Submit: time.Unix(start+int64(known(swfSubmit)), 0).UTC(), Account: name(swfGroup),
		Time: v[swfRun], TimeLimit: known(swfTimeLimit), Memory: known(swfMemory) * 1024, MemoryLimit: known(swfMemoryLimit) * 1024,
	}}
	cpus := cmp.Or(known(swfCPUs), known(swfRequestedCPUs))
	if job.CPUTime = cpus * known(swfCPUTime); job.CPUTime > 0 {
		job.CPUs = cpus
	}
	if job.Memory > 0 && job.MemoryLimit > 0 {
		job.MemoryHeld, job.MemoryUsed = cpus*job.MemoryLimit, cpus*job.Memory
	}
	return job
}
