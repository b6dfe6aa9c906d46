package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unique"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/intake"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/testnet/sim"
)

// maxJobs bounds the jobs that a replay holds in memory, to put them in the order of their ends.
const maxJobs = 20_000_000

// replayPolicy returns the policy in a file, or the starter policy, if it has the role.
func replayPolicy(path, role string, weights trust.Bounds) (p *rbac.Policy, err error) {
	text := config.StarterPolicy(weights)
	if path != "" {
		if text, err = config.ReadFile(path); err != nil {
			return nil, exit{exitFailed, err}
		}
	}
	if p, err = config.ParsePolicy(path, text); err == nil {
		err = config.InFile(path, p.CheckWeights(weights))
	}
	if err != nil {
		return nil, exit{exitFailed, err}
	} else if p.Role(role) == nil {
		return nil, usage("the policy has no role %q: give --enroll one of %s", role, strings.Join(p.RoleNames(), ", "))
	}
	return p, nil
}

func allJobs(file *intake.File) (jobs []contract.Job, err error) {
	for _, job := range file.Jobs() {
		// These would otherwise keep their whole lines in memory.
		job.ID, job.User, job.Partition, job.Grant = strings.Clone(job.ID), unique.Make(job.User).Value(), unique.Make(job.Partition).Value(), ""
		job.Account = unique.Make(job.Account).Value()
		if jobs = append(jobs, job.Job); len(jobs) > maxJobs {
			return nil, fmt.Errorf("it holds more than the limit of %d jobs", maxJobs)
		}
	}
	if err = file.Err(); err == nil && len(jobs) == 0 {
		err = errors.New("it holds no job that ran and ended")
	}
	return jobs, err
}

func (c *cli) showJobReplay(r sim.JobReplay) {
	c.say("%s of %s, %s to %s (profile %s)", plural(r.Jobs, "job"), plural(len(r.Users), "user"), r.From.Format(time.DateOnly), r.To.Format(time.DateOnly), r.Profile)
	c.say("")
	c.showSpread(r.Users)

	c.say("")
	moved := map[string]bool{}
	var rows [][]string
	for _, m := range r.Changes {
		moved[m.User] = true
	}
	for _, m := range r.Changes[max(0, len(r.Changes)-shown):] {
		rows = append(rows, []string{m.Time.Format(time.DateOnly), m.User, m.From + " → " + m.To, figure(m.Trust), m.Cause})
	}
	if len(rows) == 0 {
		c.say("No role would have changed.")
	} else {
		c.say("%s of %s%s", plural(len(r.Changes), "role change"), plural(len(moved), "user"), when(len(r.Changes) > shown, "; these are the last, and --json lists all"))
		c.table("DATE|USER|ROLE|>TRUST|CAUSE", rows)
	}

	c.say("")
	c.say("The lowest users")
	rows = nil
	lowest := slices.SortedStableFunc(slices.Values(r.Users), func(a, b sim.ReplayedUser) int { return cmp.Compare(a.Trust, b.Trust) })
	for _, u := range lowest[:min(len(lowest), shown)] {
		rows = append(rows, []string{u.Name, u.Role, figure(u.Trust), strconv.Itoa(u.Jobs), u.Reason})
	}
	c.table("USER|ROLE|>TRUST|>JOBS|REASON", rows)
	c.say("")
	c.showIdlest(r.Users)
	c.showCost(r.Cost, len(r.Users))
}

func (c *cli) showCost(cost sim.Cost, users int) {
	if cost.Warned == 0 {
		return
	}
	c.say("")
	c.say("Enforcing the budget would have warned %d of %s, and restricted %d, if none had reacted to the warning.", cost.Warned, plural(users, "user"), cost.Restricted)
	if cost.Restricted > 0 {
		c.say("That makes %s, of %.1f days at the median and %.1f at most. They submitted %s meanwhile, %d of them efficient.",
			plural(cost.Restrictions, "restriction"), cost.MedianDays, cost.LongestDays, plural(cost.Jobs, "job"), cost.EfficientJobs)
	}
}

// shown is how many rows each of a replay's lists has.
const shown = 10

func (c *cli) showIdlest(users []sim.ReplayedUser) {
	users = slices.DeleteFunc(slices.Clone(users), func(u sim.ReplayedUser) bool { return u.IdleCoreHours == nil })
	if len(users) == 0 {
		c.say("No job has its CPU time, so what stood idle is not known.")
		return
	}
	var held, idle float64
	for _, u := range users {
		held, idle = held+u.CoreHours, idle+*u.IdleCoreHours
	}
	c.say("Of %.0f measured core-hours, %.0f (%.0f%%) stood idle. Those who idle most", held, idle, 100*idle/held)
	slices.SortStableFunc(users, func(a, b sim.ReplayedUser) int { return cmp.Compare(*b.IdleCoreHours, *a.IdleCoreHours) })
	var rows [][]string
	for _, u := range users[:min(len(users), shown)] {
		rows = append(rows, []string{u.Name, u.Role, fmt.Sprintf("%.0f", *u.IdleCoreHours), fmt.Sprintf("%.0f%%", 100**u.CPUEfficiency), u.Idlest})
	}
	c.table("USER|ROLE|>IDLE CORE-HOURS|>CPU EFFICIENCY|IDLEST JOB", rows)
}

// showSpread counts the users in each tenth of trust. As in a role's range, the upper end belongs to it.
func (c *cli) showSpread(users []sim.ReplayedUser) {
	var counts [10]int
	for _, u := range users {
		counts[max(0, int(math.Ceil(u.Trust*10))-1)]++
	}
	var rows [][]string
	for i, n := range slices.Backward(counts[:]) {
		width := int(math.Ceil(30 * float64(n) / float64(slices.Max(counts[:]))))
		rows = append(rows, []string{fmt.Sprintf("%.1f to %.1f", float64(i)/10, float64(i+1)/10), strconv.Itoa(n), strings.Repeat("█", width)})
	}
	c.table("TRUST|>USERS|", rows)
}
