package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/testnet/sim"
)

// This file prints the result of "troth replay" for a log of jobs.

// shown is the most rows in each list of a job replay. The list of warned users is longer, because it is the main result.
const shown, shownWarned = 10, 100

// jobReplay is the result of a replay of jobs, with the rules that are needed to explain it.
type jobReplay struct {
	sim.JobReplay
	params trust.Params
	policy *rbac.Policy
	// policyPath is empty for the starter policy. role is the role in which every user starts.
	policyPath, role string
	// unjudged holds the partitions, in order, that belong to no service with a rule on waste.
	unjudged []string
}

func unjudgedPartitions(policy *rbac.Policy, jobs []contract.Job) []string {
	seen := map[string]bool{}
	var names []string
	for _, job := range jobs {
		if seen[job.Partition] {
			continue
		}
		seen[job.Partition] = true
		if s := policy.ServiceOf(job.Partition); s == nil || !s.Waste.Judges() {
			names = append(names, cmp.Or(job.Partition, "(unnamed)"))
		}
	}
	slices.Sort(names)
	return names
}

func (c *cli) showJobReplay(r jobReplay) {
	c.sayWrapped("%s of %s ended between %s and %s. This is what troth would have done under %s, with every user starting in the role %s. No node has been changed.",
		plural(r.Jobs, "job"), plural(len(r.Users), "user"), r.From.Format(time.DateOnly), r.To.Format(time.DateOnly), cmp.Or(r.policyPath, "the starter policy"), r.role)
	c.heading("Who would be warned")
	c.showWasteRules(r)
	c.showWarned(r)
	c.heading("Who left the most idle over the whole log")
	c.showIdlest(r.Users)
	c.heading("Whose role would change")
	c.showRoleChanges(r.Changes)
	c.heading("Trust at the end of the log, from 0 (bad) to 1 (good)")
	c.showSpread(r.Users)
	c.heading("The users with the lowest trust")
	c.showLowest(r.Users)
}

// showWasteRules states the rule of each service that judges waste, and names the partitions that no rule covers.
func (c *cli) showWasteRules(r jobReplay) {
	if !r.params.Uses(trust.Thrift) {
		c.sayWrapped("The profile %s does not warn users about idle cores.", r.Profile)
		return
	}
	for _, s := range r.policy.Services {
		w := s.Waste
		if !w.Judges() {
			continue
		}
		restriction := "The policy gives no grace period, so the user is restricted (moved down one role) at once."
		if w.Grace > 0 {
			restriction = fmt.Sprintf("The user is restricted (moved down one role) only if jobs submitted after a grace period of %s leave another %.0f core-hours idle within %s, also below that efficiency.",
				config.FormatDuration(w.Grace), w.Line()/2, config.FormatDuration(min(trust.RecentWaste, w.Period())))
		}
		c.sayWrapped("On the service %s, a user is warned when their jobs leave more than %.0f core-hours idle within %s and their efficiency is below %.0f%%. %s",
			s.Name, w.Line(), config.FormatDuration(w.Period()), 100*w.LeastOf(trust.CPU), restriction)
	}
	if n := len(r.unjudged); n > 0 {
		c.sayWrapped(`No rule on idle cores covers the jobs in %s (%s%s), so those jobs cannot lead to a warning. To judge them, use --policy with a service that has min_efficiency and partitions: ["*"].`,
			plural(n, "partition"), strings.Join(r.unjudged[:min(n, shown)], ", "), when(n > shown, ", …"))
	}
}

func (c *cli) showWarned(r jobReplay) {
	c.say("")
	if r.Cost.Warned == 0 {
		c.say("No user would have been warned%s.", when(len(r.unjudged) > 0, " about the jobs that a rule covers"))
		return
	}
	c.sayWrapped("Troth would have warned %d of %s, and restricted %d, assuming that nobody changed their jobs after the warning.", r.Cost.Warned, plural(len(r.Users), "user"), r.Cost.Restricted)
	warned := slices.DeleteFunc(slices.Clone(r.Users), func(u sim.ReplayedUser) bool { return !u.Warned })
	slices.SortStableFunc(warned, func(a, b sim.ReplayedUser) int { return a.FirstWarning.Time.Compare(b.FirstWarning.Time) })
	var rows [][]string
	for _, u := range warned[:min(len(warned), shownWarned)] {
		w := u.FirstWarning
		rows = append(rows, []string{u.Name, w.Time.Format(time.DateOnly), fmt.Sprintf("%.0f", w.IdleCoreHours), share(&w.Efficiency), r.afterWarning(u)})
	}
	c.table("USER|FIRST WARNED|>IDLE CORE-HOURS|>EFFICIENCY|WHAT FOLLOWED", rows)
	c.say("The figures are those of the period that led to the warning.")
	if len(warned) > shownWarned {
		c.say("%d more would have been warned. --json lists them all.", len(warned)-shownWarned)
	}
	if cost := r.Cost; cost.Restricted > 0 {
		c.sayWrapped("There would have been %s, with a median length of %.1f days and a longest of %.1f. While restricted, these users submitted %s, %d of them efficient.",
			plural(cost.Restrictions, "restriction"), cost.MedianDays, cost.LongestDays, plural(cost.Jobs, "job"), cost.EfficientJobs)
	}
}

// afterWarning says whether a warned user would have been restricted, and if not, why not.
func (r jobReplay) afterWarning(u sim.ReplayedUser) string {
	switch w := u.WorstAfterGrace; {
	case u.Restricted:
		return fmt.Sprintf("restricted for %.1f days in total", u.RestrictedDays)
	case w != nil:
		return fmt.Sprintf("not restricted: the worst week after the grace period had %.0f idle core-hours at %s efficiency", w.IdleCoreHours, share(&w.Efficiency))
	case u.FirstWarning.Time.Add(r.policy.WasteOf(u.FirstWarning.Service).Grace).After(r.To):
		return "not restricted: the log ends within the grace period"
	}
	return "not restricted: no job was submitted after the grace period while the user was past the budget"
}

func (c *cli) showIdlest(users []sim.ReplayedUser) {
	users = slices.DeleteFunc(slices.Clone(users), func(u sim.ReplayedUser) bool { return u.IdleCoreHours == nil })
	if len(users) == 0 {
		c.sayWrapped("The log gives no job's CPU time, so troth cannot tell how many cores were idle. With sacct, add TotalCPU to the columns.")
		return
	}
	var held, idle float64
	for _, u := range users {
		held, idle = held+u.CoreHours, idle+*u.IdleCoreHours
	}
	c.say("Of %.0f measured core-hours, %.0f (%.0f%%) were idle.", held, idle, 100*idle/held)
	c.idleTable(users)
	c.sayWrapped("An idle core-hour is one core that a job held for an hour and did not use. Efficiency is the share of the held time that was used. " +
		"The figures cover the whole log, but a warning depends on one period, so a user who spreads the idle time out or is efficient enough is not warned.")
}

// idleTable sorts users by their idle core-hours, and prints the first of them.
func (c *cli) idleTable(users []sim.ReplayedUser) {
	idle := func(u sim.ReplayedUser) float64 { return *cmp.Or(u.IdleCoreHours, new(0.0)) }
	slices.SortStableFunc(users, func(a, b sim.ReplayedUser) int { return cmp.Compare(idle(b), idle(a)) })
	var rows [][]string
	for _, u := range users[:min(len(users), shown)] {
		outcome := "not warned"
		if u.Restricted {
			outcome = "warned and restricted"
		} else if u.Warned {
			outcome = "warned"
		}
		rows = append(rows, []string{u.Name, u.Role, fmt.Sprintf("%.0f", idle(u)), share(u.CPUEfficiency), outcome, u.Idlest})
	}
	c.table("USER|FINAL ROLE|>IDLE CORE-HOURS|>CPU EFFICIENCY|OUTCOME|IDLEST JOB", rows)
}

func (c *cli) showRoleChanges(changes []sim.RoleChange) {
	if len(changes) == 0 {
		c.say("No role would have changed.")
		return
	}
	moved := map[string]bool{}
	for _, m := range changes {
		moved[m.User] = true
	}
	var rows [][]string
	for _, m := range changes[max(0, len(changes)-shown):] {
		rows = append(rows, []string{m.Time.Format(time.DateOnly), m.User, m.From + " → " + m.To, figure(m.Trust), m.Cause})
	}
	c.say("There would have been %s, affecting %s.%s", plural(len(changes), "role change"), plural(len(moved), "user"), when(len(changes) > shown, " These are the latest, and --json lists them all."))
	c.table("DATE|USER|ROLE|>TRUST|CAUSE", rows)
}

func (c *cli) showLowest(users []sim.ReplayedUser) {
	var rows [][]string
	lowest := slices.SortedStableFunc(slices.Values(users), func(a, b sim.ReplayedUser) int { return cmp.Compare(a.Trust, b.Trust) })
	for _, u := range lowest[:min(len(lowest), shown)] {
		rows = append(rows, []string{u.Name, u.Role, figure(u.Trust), strconv.Itoa(u.Jobs), u.Reason})
	}
	c.table("USER|FINAL ROLE|>TRUST|>JOBS|REASON", rows)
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
