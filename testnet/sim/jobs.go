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

// JobReplay is what a node would have concluded from a log of jobs, as of the last job.
type JobReplay struct {
	Profile string    `json:"profile"`
	From    time.Time `json:"from"`
	To      time.Time `json:"to"`
	Jobs    int       `json:"jobs"`
	// Users are in the order of their names, and Changes in that of their times.
	Users   []ReplayedUser `json:"users"`
	Changes []RoleChange   `json:"role_changes"`
	Cost    Cost           `json:"cost"`
}

// Cost is what enforcing the budgets of idle core-hours would have cost the users, if none of them had reacted to a warning.
type Cost struct {
	// Warned and Restricted count users, and Restrictions the times that one was restricted.
	Warned       int `json:"warned"`
	Restricted   int `json:"restricted"`
	Restrictions int `json:"restrictions"`
	// MedianDays and LongestDays are the lengths of the restrictions. One that is still under way counts up to the last job.
	MedianDays  float64 `json:"median_days"`
	LongestDays float64 `json:"longest_days"`
	// Jobs counts those that were submitted under a restriction, and EfficientJobs those of them that were no waste.
	Jobs          int `json:"jobs"`
	EfficientJobs int `json:"efficient_jobs"`
}

// ReplayedUser is a user at the end of a replay. Dealings counts the jobs in the last window, and Jobs all.
type ReplayedUser struct {
	contract.User
	Jobs int `json:"jobs"`
	// Overruns counts the jobs that passed their time limit.
	Overruns int    `json:"overruns"`
	Reason   string `json:"reason"`
	// CoreHours are those of the jobs whose CPU time was measured. CPUEfficiency is the share of them that was used, and
	// IdleCoreHours the rest, less what busy GPUs or full memory justify. Both are nil if there are none.
	CoreHours     float64  `json:"core_hours"`
	CPUEfficiency *float64 `json:"cpu_efficiency"`
	IdleCoreHours *float64 `json:"idle_core_hours"`
	// Idlest is the job that left most core-hours idle, in words.
	Idlest string `json:"idlest,omitempty"`
	// Warned says that the user has passed a budget of idle core-hours at some time, and RestrictedDays for how long that has restricted the user.
	Warned         bool    `json:"warned"`
	RestrictedDays float64 `json:"restricted_days"`
	// Restricted says that a restriction has begun at some time, even if the log ends at that moment.
	Restricted bool `json:"restricted"`
	// FirstWarning holds the figures of the period that led to the first warning. It is nil if the user was never warned.
	FirstWarning *Waste `json:"first_warning"`
	// WorstAfterGrace holds the week in which the jobs submitted after a grace period left the most idle. It is nil if no such job
	// ended while the user was past the budget.
	WorstAfterGrace *Waste `json:"worst_after_grace"`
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
	var lengths []float64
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
		lengths = append(lengths, c.addCost(&out.Cost, own, out.To)...)
		out.Users, out.Changes, out.Jobs = append(out.Users, c.outcome(out.To)), append(out.Changes, c.changes...), out.Jobs+c.jobs
	}
	if slices.Sort(lengths); len(lengths) > 0 {
		n := len(lengths)
		out.Cost.Restrictions, out.Cost.MedianDays, out.Cost.LongestDays = n, (lengths[(n-1)/2]+lengths[n/2])/2, lengths[n-1]
	}
	slices.SortStableFunc(out.Changes, func(a, b RoleChange) int { return a.Time.Compare(b.Time) })
	return out
}

// career is the state of one user during a replay.
type career struct {
	*person
	name                     string
	epoch                    trust.Epoch
	jobs, overruns, wasteful int
	scored                   float64
	// timed counts the jobs whose time could be held against a limit.
	timed                                     int
	coreHours, busyHours, idleHours, mostIdle float64
	idlest                                    *contract.Job
	// telling is the job that best explains the user's trust. It has the lowest score, unless a job with a
	// score below 1 came more than a window later.
	telling *contract.Judgement
	changes []RoleChange
	killed  int
	wasteHistory
}

// addCost adds the user's warnings and restrictions to cost, and returns the length of each restriction in
// days.
func (c *career) addCost(cost *Cost, jobs []*contract.Job, end time.Time) (lengths []float64) {
	if c.firstWarning != nil {
		cost.Warned++
	}
	if len(c.turns) == 0 {
		return nil
	}
	cost.Restricted++
	for turn := range slices.Chunk(append(c.turns, end), 2) {
		if len(turn) == 2 {
			lengths = append(lengths, turn[1].Sub(turn[0]).Hours()/24)
			c.restrictedDays += lengths[len(lengths)-1]
		}
	}
	for _, job := range jobs {
		judged := job.Judge(c.params, c.policy)
		if passed, _ := slices.BinarySearchFunc(c.turns, judged.Job.Submitted(job.End), time.Time.Compare); passed%2 == 1 {
			if cost.Jobs++; !judged.Wasted {
				cost.EfficientJobs++
			}
		}
	}
	return lengths
}

// idleUntil reviews the user in each epoch as a node does, and less often once the window has long been empty.
func (c *career) idleUntil(t time.Time) {
	for since, now := c.epoch, c.params.Epoch(t); c.epoch < now; {
		c.epoch = min(now, c.epoch+max(1, (c.epoch-since)/trust.Epochs-2))
		from, at := c.Role, c.params.Start(c.epoch).UTC()
		c.review(at)
		if cause := c.noteWaste(at); c.Role != from {
			c.changes = append(c.changes, RoleChange{at, c.name, from, c.Role, c.Trust, cmp.Or(cause, "time has passed")})
		}
	}
}

func (c *career) run(job *contract.Job) {
	c.idleUntil(job.End)
	from, judged := c.Role, job.Judge(c.params, c.policy)
	c.rate(judged.Rating)
	cause := c.noteWaste(job.End)
	c.jobs, c.scored = c.jobs+1, c.scored+judged.Score
	count := func(n *int, holds bool) {
		if holds {
			*n++
		}
	}
	count(&c.overruns, judged.Overran)
	count(&c.wasteful, judged.Wasted)
	count(&c.timed, job.TimeLimit > 0)
	count(&c.killed, job.OutOfMemory)
	held, used := job.Amounts()
	idle := trust.WasteRule{}.Measure(held, used, job.CPUs, job.Time).CoreTime().IdleHours()
	c.coreHours, c.busyHours, c.idleHours = c.coreHours+held[trust.CPU]*job.Time/3600, c.busyHours+used[trust.CPU]*job.Time/3600, c.idleHours+idle
	if idle > c.mostIdle {
		c.mostIdle, c.idlest = idle, job
	}
	if t := c.telling; t == nil || judged.Score <= t.Score || judged.Score < 1 && job.End.Sub(t.Time) > c.params.Window {
		c.telling = new(judged)
	}
	if c.Role != from {
		c.changes = append(c.changes, RoleChange{job.End, c.name, from, c.Role, c.Trust, cmp.Or(cause, judged.Reason())})
	}
}

func (c *career) outcome(now time.Time) ReplayedUser {
	_, dealings := c.window.Trust(c.params.Epoch(now))
	u := ReplayedUser{
		User: contract.User{Name: c.name, Role: c.Role, Trust: c.Trust, Dealings: dealings, Assigned: c.Assigned},
		Jobs: c.jobs, Overruns: c.overruns, Reason: c.reason(), CoreHours: c.coreHours,
		Warned: c.firstWarning != nil, Restricted: len(c.turns) > 0, RestrictedDays: c.restrictedDays, FirstWarning: c.firstWarning, WorstAfterGrace: c.worstAfterGrace,
	}
	if c.coreHours > 0 {
		u.CPUEfficiency, u.IdleCoreHours = new(c.busyHours/c.coreHours), new(c.idleHours)
	}
	if j := c.idlest; j != nil {
		u.Idlest = fmt.Sprintf("job %s on %s used %.1f of its %g cores for %s", j.ID, j.End.Format(time.DateOnly), j.CPUTime/j.Time, j.CPUs, time.Duration(min(j.Time, 9e9))*time.Second)
	}
	return u
}

// limits says in words which limits the user's jobs have passed. It does not claim that a limit was kept if
// it could not be checked.
func (c *career) limits() string {
	text := "no job passed its time limit"
	if c.overruns > 0 {
		text = fmt.Sprintf("%d of %d jobs passed their time limit", c.overruns, c.jobs)
	} else if c.timed == 0 {
		text = "time could not be checked"
	}
	if c.killed > 0 {
		text += fmt.Sprintf("; %d of %d jobs were killed for their memory", c.killed, c.jobs)
	}
	return text
}

func (c *career) reason() string {
	reason := c.limits()
	if c.wasteful > 0 {
		reason += fmt.Sprintf("; %d of %d jobs left too much idle", c.wasteful, c.jobs)
	}
	if c.firstWarning != nil {
		reason += "; warned of waste"
	}
	if c.params.Satisfaction == trust.Headroom {
		reason += fmt.Sprintf("; scored by what was left unused, %.2f on average", c.scored/float64(c.jobs))
	}
	if c.telling.Score < 1 {
		reason += fmt.Sprintf("; on %s %s", c.telling.Time.Format(time.DateOnly), c.telling.Reason())
	} else if c.jobs < 10 {
		reason += "; too few jobs to say much"
	}
	return reason
}
