package contract

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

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
	// Grant is the id of the grant that the job names.
	Grant string `json:"grant,omitempty"`
}

// Jobs is a batch of jobs.
type Jobs struct {
	Jobs []Job `json:"jobs"`
	// Enroll is the role in which unknown users are added. Without it their jobs are skipped.
	Enroll string `json:"enroll,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
}

// Check refuses a job that cannot be counted.
func (j Job) Check() error {
	switch err := cmp.Or(wire.CheckLabel("job's id", j.ID), wire.CheckUser(j.User)); {
	case err != nil:
		return Invalid.Wrap(err)
	case j.End.Unix() < 0 || j.End.Year() > 9999:
		return Invalid.Errorf("the job's end is missing, or not between 1970 and 9999")
	case !(j.Time >= 0 && j.TimeLimit >= 0 && j.Memory >= 0 && j.MemoryLimit >= 0):
		return Invalid.Errorf("a job's time and memory cannot be negative")
	}
	return nil
}

// Run tells one run of a job from another. It leaves out End, which depends on the zone that a file is read in.
func (j Job) Run() string {
	return j.ID + "\x00" + j.User + "\x00" + strconv.FormatFloat(j.Time, 'f', 0, 64)
}

// killGrace is how many seconds a scheduler takes to notice that a job's time is up, and to end it.
const killGrace = 60

func (j Job) chargedTime() float64 {
	if j.TimeLimit > 0 && j.Time <= j.TimeLimit+killGrace {
		return min(j.Time, j.TimeLimit)
	}
	return j.Time
}

// Score applies eq. 1.1 to the time and memory used, against those requested.
func (j Job) Score(s trust.Satisfaction) float64 {
	return s.Score(trust.Usage{Seconds: j.chargedTime(), Resource: j.Memory}, trust.Usage{Seconds: j.TimeLimit, Resource: j.MemoryLimit})
}

// PassedLimit reports whether the job took more than it had asked for.
func (j Job) PassedLimit() bool { return j.Score(trust.Allowance) < 1 }

// Usage words what the job used.
func (j Job) Usage() string {
	span := func(seconds float64) string { return (time.Duration(min(seconds, 9e9)) * time.Second).String() }
	text := "job " + j.ID + " ran " + span(j.Time)
	if j.TimeLimit > 0 {
		text += " of " + span(j.TimeLimit)
	}
	if j.Memory > 0 && j.MemoryLimit > 0 {
		text += fmt.Sprintf(" in %d of %d MiB", int64(j.Memory/(1<<20)), int64(j.MemoryLimit/(1<<20)))
	}
	return text
}
