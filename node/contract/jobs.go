package contract

import (
	"cmp"
	"math"
	"strconv"
	"time"

	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Job is a batch job that ran and ended. A limit of 0 is none.
type Job struct {
	ID        string    `json:"id"`
	User      string    `json:"user"`
	Partition string    `json:"partition,omitempty"`
	End       time.Time `json:"end"`
	// Time and TimeLimit are in seconds, Memory and MemoryLimit in bytes.
	Time        float64 `json:"time"`
	TimeLimit   float64 `json:"time_limit,omitempty"`
	Memory      float64 `json:"memory,omitempty"`
	MemoryLimit float64 `json:"memory_limit,omitempty"`
	// CPUs is how many it held, and CPUTime the seconds for which they worked in all, or 0 if that was not measured.
	CPUs    float64 `json:"cpus,omitempty"`
	CPUTime float64 `json:"cpu_time,omitempty"`
	// MemoryHeld and MemoryUsed are the bytes of the whole job, where Memory is one task's. Both are 0 if the use was not measured.
	MemoryHeld float64 `json:"memory_held,omitempty"`
	MemoryUsed float64 `json:"memory_used,omitempty"`
	// GPUsHeld is how many it held, and GPUsUsed how many of them were busy. Both are 0 if the use was not measured.
	GPUsHeld float64 `json:"gpus_held,omitempty"`
	GPUsUsed float64 `json:"gpus_used,omitempty"`
	// Grant is the id of the grant that the job names.
	Grant string `json:"grant,omitempty"`
	// Submit is when it was submitted. Left out, that is when it started.
	Submit time.Time `json:"submit,omitzero"`
	// Account is the scheduler's account that it ran under.
	Account string `json:"account,omitempty"`
	// Idle says that a CPUTime of 0 was measured. Unmeasured says that the job held something whose use is not known, so its waste is not judged.
	Idle       bool `json:"idle,omitempty"`
	Unmeasured bool `json:"unmeasured,omitempty"`
	// OutOfMemory says that the scheduler killed it for its memory.
	OutOfMemory bool `json:"out_of_memory,omitempty"`
}

// Jobs is a batch of jobs.
type Jobs struct {
	Jobs []Job `json:"jobs"`
	// Enroll is the role in which unknown users are added. Without it their jobs are skipped.
	Enroll string `json:"enroll,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
}

const maxAmount = 1e30

// Check refuses a job that cannot be counted.
func (j Job) Check() error {
	switch err := cmp.Or(wire.CheckLabel("job's id", j.ID), wire.CheckUser(j.User), wire.CheckLabel("account", cmp.Or(j.Account, "-"))); {
	case err != nil:
		return Invalid.Wrap(err)
	case j.End.Unix() < 0 || j.End.Year() > 9999:
		return Invalid.Errorf("the job's end is missing, or not between 1970 and 9999")
	case !(j.Time >= 0 && j.TimeLimit >= 0 && j.Memory >= 0 && j.MemoryLimit >= 0):
		return Invalid.Errorf("a job's time and memory cannot be negative")
	}
	for _, v := range [...]float64{j.CPUs, j.CPUTime, j.MemoryHeld, j.MemoryUsed, j.GPUsHeld, j.GPUsUsed} {
		if !(v >= 0 && v <= maxAmount) {
			return Invalid.Errorf("what a job held and used must be from 0 to %g", maxAmount)
		}
	}
	return nil
}

// Run returns a key that distinguishes one run of a job from another. It leaves out End, which depends on the time
// zone in which a file is read.
func (j Job) Run() string {
	return j.ID + "\x00" + j.User + "\x00" + strconv.FormatFloat(j.Time, 'f', 0, 64)
}

// score applies eq. 1.1 to the time used, against its limit. Only the paper's headroom also looks at the memory,
// because the scheduler enforces that limit, and what it reports includes shared pages and the page cache.
func (j Job) score(s trust.Satisfaction, grace time.Duration) float64 {
	if s == trust.Allowance {
		j.MemoryLimit = 0
	}
	charged := j.Time
	if j.TimeLimit > 0 && j.Time <= j.TimeLimit+grace.Seconds() {
		charged = min(j.Time, j.TimeLimit)
	}
	return s.Score(trust.Usage{Seconds: charged, Resource: j.Memory}, trust.Usage{Seconds: j.TimeLimit, Resource: j.MemoryLimit})
}

// Score applies eq. 1.1 to the job, with the default grace and no regard to waste.
func (j Job) Score(s trust.Satisfaction) float64 { return j.score(s, trust.DefaultGrace) }

// PassedLimit reports whether the job ran for longer than it was allowed, with the default grace.
func (j Job) PassedLimit() bool { return j.Score(trust.Allowance) < 1 }

// Amounts returns the cores, GiB and GPUs that the job held and used on average, as far as the use was measured.
func (j Job) Amounts() (held, used trust.Amounts) {
	const gibi = 1 << 30
	held, used = trust.Amounts{trust.RAM: j.MemoryHeld / gibi, trust.GPU: j.GPUsHeld}, trust.Amounts{trust.RAM: j.MemoryUsed / gibi, trust.GPU: j.GPUsUsed}
	if (j.CPUTime > 0 || j.Idle) && j.Time > 0 {
		held[trust.CPU], used[trust.CPU] = j.CPUs, min(j.CPUs, j.CPUTime/j.Time)
	}
	return held, used
}

// Judgement is the rating that a job gets, with the facts behind it.
type Judgement struct {
	trust.Rating
	// Service is the one that the job is a use of, or "".
	Service string
	// Overran says that it passed its time limit, and Wasted that it fell short of the service's least efficiency.
	Overran, Wasted bool

	job   Job
	least float64
}

// Judge measures a job by the rule of the service of its partition. Waste does not lower its score, but is summed up in the user's record.
// A service that judges waste leaves the time limit to the scheduler, unless it has an allowance of time.
func (j Job) Judge(p trust.Params, policy *rbac.Policy) Judgement {
	out := Judgement{job: j, Overran: j.score(trust.Allowance, p.Grace) < 1}
	out.Dealing = trust.Dealing{Time: j.End, Score: j.score(p.Satisfaction, p.Grace), Weight: p.Weights.Min}
	var rule trust.WasteRule
	if s := policy.ServiceOf(j.Partition); s != nil {
		out.Service, out.Rating.Service, out.Weight, rule = s.Name, s.Name, p.Weights.Clamp(s.Weight), s.Waste
		if rule.Judges() && s.Allowance.Seconds == 0 && p.Satisfaction == trust.Allowance {
			out.Score = 1
		}
	}
	out.Job = &trust.JobUse{}
	if held, used := j.Amounts(); !j.Unmeasured {
		*out.Job = rule.Measure(held, used, j.CPUs, j.Time)
	}
	out.Job.ID, out.Job.Account, out.Job.Lead = j.ID, j.Account, int64(min(j.Time, 9e9))
	if !j.Submit.IsZero() {
		out.Job.Lead = min(max(out.Job.Lead, j.End.Unix()-j.Submit.Unix()), 9e9)
	}
	out.Wasted, out.least = rule.Inefficient(out.Job.CoreTime()), rule.LeastOf(out.Job.Best)
	return out
}

// Reason words what the job used and, if it wasted anything, what its user can do about that.
func (v Judgement) Reason() string {
	if !v.Wasted {
		return v.job.Usage()
	}
	held, advice, t := amount(v.job.CPUs)+" cores", "fewer cores", v.Job.CoreTime()
	if t.Hours() > 1.01*v.job.CPUs*v.job.Time/3600 { // something else than the cores has set its size
		held, advice = "memory", "less memory"
		if v.job.GPUsHeld > 0 {
			held, advice = amount(v.job.GPUsHeld)+" GPUs, at their peak", "fewer GPUs"
		}
	}
	return v.job.Usage() + " and used " + percent(t.Efficiency()) + " of its " + held + " (" + v.Service + " asks for " + percent(v.least) + "), so " +
		amount(t.IdleHours()) + " core-hours stood idle; ask for " + advice
}

// percent rounds down, so that a share below a limit never reads as the limit.
func percent(share float64) string { return strconv.Itoa(int(100*share+1e-9)) + "%" }

// amount writes a figure with two decimals at most, and with none from 100 on.
func amount(v float64) string {
	scale := 100.0
	if v >= 100 {
		scale = 1
	}
	return strconv.FormatFloat(math.Round(v*scale)/scale, 'f', -1, 64)
}

// Usage words what the job used.
func (j Job) Usage() string {
	span := func(seconds float64) string { return (time.Duration(min(seconds, 9e9)) * time.Second).String() }
	text := "job " + j.ID + " ran " + span(j.Time)
	if j.TimeLimit > 0 {
		text += " of " + span(j.TimeLimit)
	}
	if j.Memory > 0 && j.MemoryLimit > 0 {
		text += " in " + memoryOf(j.Memory, j.MemoryLimit)
	}
	if j.OutOfMemory {
		text += ", and was killed for running out of memory"
	}
	return text
}

// memoryOf writes "USED of LIMIT UNIT". It picks the largest unit in which the limit has at least two digits and
// different sizes do not round to the same figure.
func memoryOf(used, limit float64) string {
	unit, name := 1.0, "bytes"
	for i, larger := range []string{"KiB", "MiB"} {
		size := float64(int(1) << (10 * (i + 1)))
		if u, l := math.Floor(used/size), math.Floor(limit/size); u >= 1 && l >= 10 && (u != l || used == limit) {
			unit, name = size, larger
		}
	}
	return amount(math.Floor(used/unit)) + " of " + amount(math.Floor(limit/unit)) + " " + name
}
