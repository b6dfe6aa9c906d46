package sim

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// JobReplay is what a node would have made of a log of jobs, as of the last one.
type JobReplay struct {
	Profile string    `json:"profile"`
	From    time.Time `json:"from"`
	To      time.Time `json:"to"`
	Jobs    int       `json:"jobs"`
	// Users are in the order of their names, and Changes in that of their times.
	Users   []ReplayedUser `json:"users"`
	Changes []RoleChange   `json:"role_changes"`
}

// ReplayedUser is a user at the end of a replay. Dealings counts the jobs in the last window, and Jobs all.
type ReplayedUser struct {
	contract.User
	Jobs int `json:"jobs"`
	// Overruns counts the jobs that passed a limit.
	Overruns int    `json:"overruns"`
	Reason   string `json:"reason"`
	// CoreHours are those of the jobs whose CPU time was measured. CPUEfficiency is the share of them that was used, and
	// IdleCoreHours the rest; both are nil if there are none.
	CoreHours     float64  `json:"core_hours"`
	CPUEfficiency *float64 `json:"cpu_efficiency"`
	IdleCoreHours *float64 `json:"idle_core_hours"`
	// Idlest is the job that left most core-hours idle, in words.
	Idlest string `json:"idlest,omitempty"`
}

// RoleChange is one move of a user.
type RoleChange struct {
	Time  time.Time `json:"time"`
	User  string    `json:"user"`
	From  string    `json:"from"`
	To    string    `json:"to"`
	Trust float64   `json:"trust"`
	Cause string    `json:"cause"`
}

// ReplayJobs enrols every user in a role of the policy and counts each job once, as it ends.
func ReplayJobs(p trust.Params, policy *rbac.Policy, role string, jobs []contract.Job) JobReplay {
	out := JobReplay{Profile: string(p.Profile), Users: []ReplayedUser{}, Changes: []RoleChange{}}
	byUser := map[string][]*contract.Job{}
	for i, job := range jobs {
		if byUser[job.User] = append(byUser[job.User], &jobs[i]); i == 0 || job.End.Before(out.From) {
			out.From = job.End
		}
		if job.End.After(out.To) {
			out.To = job.End
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byUser)) {
		own := byUser[name]
		slices.SortFunc(own, func(a, b *contract.Job) int {
			return cmp.Or(a.End.Compare(b.End), cmp.Compare(a.ID, b.ID), cmp.Compare(a.Time, b.Time))
		})
		own = slices.CompactFunc(own, func(a, b *contract.Job) bool { return a.End.Equal(b.End) && a.Run() == b.Run() })
		c := career{person: newPerson(p, policy, role), name: name, epoch: p.Epoch(own[0].End)}
		for _, job := range own {
			c.run(job)
		}
		c.idleUntil(out.To)
		out.Users, out.Changes, out.Jobs = append(out.Users, c.outcome(out.To)), append(out.Changes, c.changes...), out.Jobs+c.jobs
	}
	slices.SortStableFunc(out.Changes, func(a, b RoleChange) int { return a.Time.Compare(b.Time) })
	return out
}

// career is one user's way through a replay.
type career struct {
	*person
	name                     string
	epoch                    trust.Epoch
	jobs, overruns, wasteful int
	scored                   float64
	// timed and sized count the jobs whose time, and whose memory, could be held against a limit.
	timed, sized                   int
	coreHours, idleHours, mostIdle float64
	idlest                         *contract.Job
	// telling is the job that says most about the trust: the lowest score, after fading.
	telling *contract.Judgement
	changes []RoleChange
}

// idleUntil reviews the user in each epoch as a node does, and less often once the window has long been empty.
func (c *career) idleUntil(t time.Time) {
	for since, now := c.epoch, c.params.Epoch(t); c.epoch < now; {
		c.epoch = min(now, c.epoch+max(1, (c.epoch-since)/trust.Epochs-2))
		from, at := c.Role, c.params.Start(c.epoch).UTC()
		if c.review(at); c.Role != from {
			c.changes = append(c.changes, RoleChange{at, c.name, from, c.Role, c.Trust, "time has passed"})
		}
	}
}

func (c *career) run(job *contract.Job) {
	c.idleUntil(job.End)
	from, judged := c.Role, job.Judge(c.params, c.policy)
	c.rate(judged.Rating)
	c.jobs, c.scored = c.jobs+1, c.scored+judged.Score
	count := func(n *int, holds bool) {
		if holds {
			*n++
		}
	}
	count(&c.overruns, judged.Overran)
	count(&c.wasteful, judged.Wasted)
	count(&c.timed, job.TimeLimit > 0)
	count(&c.sized, job.Memory > 0 && job.MemoryLimit > 0)
	held, used := job.Amounts()
	idle := (held[trust.CPU] - used[trust.CPU]) * job.Time / 3600
	c.coreHours, c.idleHours = c.coreHours+held[trust.CPU]*job.Time/3600, c.idleHours+idle
	if idle > c.mostIdle {
		c.mostIdle, c.idlest = idle, job
	}
	if t := c.telling; t == nil || judged.Score <= t.Score || judged.Score < 1 && job.End.Sub(t.Time) > c.params.Window {
		c.telling = new(judged)
	}
	if c.Role != from {
		c.changes = append(c.changes, RoleChange{job.End, c.name, from, c.Role, c.Trust, judged.Reason()})
	}
}

func (c *career) outcome(now time.Time) ReplayedUser {
	_, dealings := c.window.Trust(c.params.Epoch(now))
	u := ReplayedUser{
		User: contract.User{Name: c.name, Role: c.Role, Trust: c.Trust, Dealings: dealings, Assigned: c.Assigned},
		Jobs: c.jobs, Overruns: c.overruns, Reason: c.reason(), CoreHours: c.coreHours,
	}
	if c.coreHours > 0 {
		u.CPUEfficiency, u.IdleCoreHours = new(1-c.idleHours/c.coreHours), new(c.idleHours)
	}
	if j := c.idlest; j != nil {
		u.Idlest = fmt.Sprintf("job %s on %s used %.1f of its %g cores for %s", j.ID, j.End.Format(time.DateOnly), j.CPUTime/j.Time, j.CPUs, time.Duration(min(j.Time, 9e9))*time.Second)
	}
	return u
}

// limits says which have been passed or kept, and claims nothing of those that could not be checked.
func (c *career) limits() string {
	switch {
	case c.overruns > 0:
		return fmt.Sprintf("%d of %d jobs passed a limit", c.overruns, c.jobs)
	case c.timed+c.sized == 0:
		return "neither time nor memory could be checked"
	case c.timed == 0:
		return "kept to its memory; time could not be checked"
	case c.sized == 0:
		return "kept to its time; memory could not be checked"
	}
	return "kept every limit"
}

func (c *career) reason() string {
	reason := c.limits()
	if c.wasteful > 0 {
		reason += fmt.Sprintf("; %d of %d jobs left too much idle", c.wasteful, c.jobs)
	}
	if c.params.Satisfaction == trust.Headroom {
		reason += fmt.Sprintf("; scored by what was left unused, %.2f on average", c.scored/float64(c.jobs))
	}
	if c.telling.Score < 1 {
		reason += fmt.Sprintf("; on %s %s", c.telling.Time.Format(time.DateOnly), c.telling.Reason())
	} else if c.jobs < 10 {
		reason += "; few jobs"
	}
	return reason
}
