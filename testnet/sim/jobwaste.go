package sim

import (
	"fmt"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// This file follows the warnings and restrictions of one user through a replay of jobs.

// Waste is what a user's jobs on one service had left idle when a rule looked at them.
type Waste struct {
	Time          time.Time `json:"time"`
	Service       string    `json:"service"`
	IdleCoreHours float64   `json:"idle_core_hours"`
	Efficiency    float64   `json:"efficiency"`
}

func wasteOf(t trust.CoreTime, service string, now time.Time) *Waste {
	return &Waste{Time: now.UTC(), Service: service, IdleCoreHours: t.IdleHours(), Efficiency: t.Efficiency()}
}

// wasteHistory is the part of a career that concerns idle cores.
type wasteHistory struct {
	firstWarning, worstAfterGrace *Waste
	// turns holds the start and the end of each restriction, in order. restrictedDays is their total length.
	turns          []time.Time
	restrictedDays float64
}

// noteWaste records what the last review has changed. If a restriction has begun or ended, it returns the cause.
func (c *career) noteWaste(now time.Time) (cause string) {
	for _, record := range c.Conduct.Idle {
		if record.Warned == 0 {
			continue
		}
		rule := c.policy.WasteOf(record.Service)
		all, late := record.Sums(rule, now)
		if c.firstWarning == nil {
			c.firstWarning = wasteOf(all, record.Service, now)
		}
		if late.Held > 0 && (c.worstAfterGrace == nil || late.IdleHours() > c.worstAfterGrace.IdleCoreHours) {
			c.worstAfterGrace = wasteOf(late, record.Service, now)
		}
		if record.Restricted && len(c.turns)%2 == 0 {
			cause = restrictionCause(rule, all, late)
		}
	}
	if c.Conduct.Restricted() == (len(c.turns)%2 == 1) {
		return ""
	}
	c.turns = append(c.turns, now)
	if cause == "" {
		return "the user's recent jobs no longer leave too much idle"
	}
	return cause
}

func restrictionCause(rule trust.WasteRule, all, late trust.CoreTime) string {
	if rule.Grace == 0 {
		return fmt.Sprintf("jobs left %.0f core-hours idle at %.0f%% efficiency, and the budget is %.0f", all.IdleHours(), 100*all.Efficiency(), rule.Line())
	}
	return fmt.Sprintf("jobs submitted after the grace period left %.0f core-hours idle at %.0f%% efficiency, and the limit is %.0f", late.IdleHours(), 100*late.Efficiency(), rule.Line()/2)
}
