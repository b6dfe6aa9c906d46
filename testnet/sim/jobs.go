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
	name           string
	epoch          trust.Epoch
	jobs, overruns int
	scored         float64
	// telling is the job that says most about the trust: the lowest score, after fading.
	telling *contract.Job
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
	_, weight := c.policy.Partition(job.Partition)
	from, score := c.Role, job.Score(c.params.Satisfaction)
	c.rate(trust.Rating{Dealing: trust.Dealing{Time: job.End, Score: score, Weight: c.params.Weights.Clamp(weight)}})
	if c.jobs, c.scored = c.jobs+1, c.scored+score; job.PassedLimit() {
		c.overruns++
	}
	if t := c.telling; t == nil || score <= t.Score(c.params.Satisfaction) || score < 1 && job.End.Sub(t.End) > c.params.Window {
		c.telling = job
	}
	if c.Role != from {
		c.changes = append(c.changes, RoleChange{job.End, c.name, from, c.Role, c.Trust, job.Usage()})
	}
}

func (c *career) outcome(now time.Time) ReplayedUser {
	_, dealings := c.window.Trust(c.params.Epoch(now))
	reason := fmt.Sprintf("%d of %d jobs passed a limit", c.overruns, c.jobs)
	if c.overruns == 0 {
		reason = "kept every limit"
	}
	if c.params.Satisfaction == trust.Headroom {
		reason += fmt.Sprintf("; scored by what was left unused, %.2f on average", c.scored/float64(c.jobs))
	}
	if c.telling.Score(c.params.Satisfaction) < 1 {
		reason += fmt.Sprintf("; on %s %s", c.telling.End.Format(time.DateOnly), c.telling.Usage())
	} else if c.jobs < 10 {
		reason += ", in few jobs"
	}
	return ReplayedUser{contract.User{Name: c.name, Role: c.Role, Trust: c.Trust, Dealings: dealings, Assigned: c.Assigned}, c.jobs, c.overruns, reason}
}
