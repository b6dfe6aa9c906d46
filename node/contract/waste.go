package contract

import (
	"fmt"
	"strings"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/trust"
)

// WasteState is where a user stands with a budget of idle core-hours.
type WasteState string

// The states.
const (
	WithinBudget WasteState = "within"
	// WarnedOfWaste is for a user who is past the budget, and has lost nothing yet.
	WarnedOfWaste WasteState = "warned"
	// RestrictedForWaste is for a user whose waste has gone on after the grace period.
	RestrictedForWaste WasteState = "restricted"
)

// Waste is what a user's jobs of the last period have left idle on one service.
type Waste struct {
	Service       string     `json:"service"`
	State         WasteState `json:"state"`
	IdleCoreHours float64    `json:"idle_core_hours"`
	Efficiency    float64    `json:"efficiency"`
	Budget        float64    `json:"budget"`
	MinEfficiency float64    `json:"min_efficiency"`
	Per           Seconds    `json:"per"`
	// Deadline is the end of the grace period of a user who is past the budget.
	Deadline *time.Time `json:"deadline,omitempty"`
	// Jobs describes each of the idlest jobs in words.
	Jobs []string `json:"jobs"`
	// Message says all this to the user, with advice.
	Message string `json:"message"`
}

// WasteOf describes a user's idle core-hours at the steady time now. The argument leap is how far the machine's clock
// has jumped ahead of the steady time, and is added to the deadline. The argument sanctioned says whether a
// restriction would demote this user, which it would not in shadow mode, under a pin, or in the lowest role.
func WasteOf(r trust.IdleRecord, w trust.WasteRule, now time.Time, leap time.Duration, sanctioned bool) Waste {
	all, _ := r.Sums(w, now)
	out := Waste{
		Service: r.Service, State: WithinBudget, IdleCoreHours: all.IdleHours(), Efficiency: all.Efficiency(),
		Budget: w.Line(), MinEfficiency: w.LeastOf(trust.CPU), Per: Seconds(w.Period().Seconds()), Jobs: []string{},
	}
	for _, j := range r.Idlest {
		t := j.Use.CoreTime()
		out.Jobs = append(out.Jobs, fmt.Sprintf("job %s left %s of %s core-hours idle", j.Use.ID, amount(t.IdleHours()), amount(t.Hours())))
	}
	least := percent(out.MinEfficiency)
	out.Message = fmt.Sprintf("Within %s, your jobs on %s have left %s core-hours idle, at an efficiency of %s. The budget is %s idle core-hours, unless the efficiency is %s or more.",
		config.FormatDuration(w.Period()), r.Service, amount(out.IdleCoreHours), percent(out.Efficiency), amount(out.Budget), least)
	if r.Warned == 0 {
		return out
	}
	out.State, out.Deadline = WarnedOfWaste, new(r.Deadline(w).Add(leap).UTC())
	if r.Restricted {
		out.State = RestrictedForWaste
	}
	if len(out.Jobs) > 0 {
		out.Message += " The most wasteful: " + strings.Join(out.Jobs, ", and ") + "."
	}
	out.Message += " Ask only for the cores, memory and GPUs that a job uses. " + out.consequence(w, least, sanctioned)
	return out
}

func (w Waste) consequence(rule trust.WasteRule, least string, sanctioned bool) string {
	recent := config.FormatDuration(min(trust.RecentWaste, rule.Period()))
	switch {
	case !sanctioned:
		return "This does not change your role at present."
	case w.State == WarnedOfWaste:
		return fmt.Sprintf("You will be demoted by one role if jobs that you submit after %s leave another %s core-hours idle within %s, at an efficiency below %s.",
			w.Deadline.Format("2006-01-02 15:04:05 UTC"), amount(w.Budget/2), recent, least)
	case rule.Grace == 0:
		return fmt.Sprintf("You have been demoted by one role for this. Your role comes back when the idle jobs are too old to count, or as soon as busy jobs raise your efficiency to %s.", least)
	}
	return fmt.Sprintf("You have been demoted by one role for this. Your role comes back at most about %s after your last wasteful job, or as soon as busy jobs raise your recent efficiency to %s.", recent, least)
}

// WasteNotice tells of a user who has passed a budget of idle core-hours, or has been restricted for that.
type WasteNotice struct {
	User string `json:"user"`
	// Email is the user's attribute of that name, if there is one.
	Email string `json:"email,omitempty"`
	Waste
	// Shadow says that trust is not enforced.
	Shadow bool `json:"shadow,omitempty"`
}

// Exemption asks that the jobs of some users do not count for a time, from now on.
type Exemption struct {
	Names []string `json:"names"`
	// For may be 0, which ends an exemption.
	For    Seconds `json:"for"`
	Reason string  `json:"reason"`
}

// Exempted acknowledges an exemption.
type Exempted struct {
	Names []string  `json:"names"`
	Until time.Time `json:"until"`
}

// ReportQuery selects the jobs of a report, and says how they are grouped.
type ReportQuery struct {
	// Since and Until bound the jobs' ends, and are written as in a LogQuery. Since is 30 days ago if left out.
	Since string `json:"since,omitempty"`
	Until string `json:"until,omitempty"`
	// By is "user", "account" or "service". The default is "user".
	By string `json:"by,omitempty"`
}

// Report says how well the jobs of some time have used what they held.
type Report struct {
	Since time.Time `json:"since"`
	Until time.Time `json:"until"`
	By    string    `json:"by"`
	Total ReportRow `json:"total"`
	// Rows has the most idle first.
	Rows []ReportRow `json:"rows"`
	// Days has a row for each day with jobs, named by its date in UTC, oldest first.
	Days []ReportRow `json:"days"`
}

// ReportRow sums up some jobs.
type ReportRow struct {
	Name string `json:"name"`
	Jobs int    `json:"jobs"`
	// The hours and the efficiency are those of the jobs whose use was measured, each by the resource that it used best.
	CoreHours     float64  `json:"core_hours"`
	IdleCoreHours float64  `json:"idle_core_hours"`
	Efficiency    *float64 `json:"efficiency"`
	// Warnings and Restrictions count those of the row's users. For an account, each is put down to the account of the user's last job before it.
	Warnings     int `json:"warnings"`
	Restrictions int `json:"restrictions"`
	// EfficiencyBefore and EfficiencyAfter are those of the warned users' jobs that were submitted before and after their first warning.
	EfficiencyBefore *float64 `json:"efficiency_before"`
	EfficiencyAfter  *float64 `json:"efficiency_after"`
}
