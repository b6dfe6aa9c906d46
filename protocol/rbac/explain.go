package rbac

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// Step is the effect of one guard on a user's trust or promotion. Note describes it in plain words, without the
// guard's name.
type Step struct {
	trust.Effect
	Note string
}

// Explain lists, in order, the steps that lead from the plain mean of a user's ratings (eq. 1) to the user's trust,
// followed by anything that delays a promotion. It returns nil under the paper's profile, which has no guards.
func (p *Policy) Explain(params trust.Params, a Account, w trust.Window, now time.Time) (steps []Step) {
	role := p.roles[a.Role]
	if params.Profile != trust.Guarded || role == nil {
		return nil
	}
	t, dealings := w.Trust(params.Epoch(now))
	if dealings == 0 {
		t = a.Conduct.Start
	}
	step := func(g trust.Guard, to float64, acts bool, format string, args ...any) {
		if acts {
			steps, t = append(steps, Step{trust.Effect{Guard: g, From: t, To: to}, fmt.Sprintf(format, args...)}), to
		}
	}
	c := a.Conduct
	step(trust.Prior, c.Mean(), dealings > 0 || c.Mean() != t, "the user started at %.3g; each rating moves the trust only part of the way from there, and old ratings fade", c.Start)
	var hosts []string
	for _, h := range c.Hosts {
		if h.SetAside {
			hosts = append(hosts, h.Domain)
		}
	}
	step(trust.Credit, t, len(hosts) > 0, "the complaints of %s are set aside (ignored) here, and count only where they were made", strings.Join(hosts, ", "))
	step(trust.Offences, c.BeforeThrift(params), c.BeforeThrift(params) < t, "offences (ratings of 0.25 or less) limit the trust until they fade, however many good ratings there are")
	_, idle := c.Holdings.Factor()
	step(trust.Thrift, c.Trust(params), c.Trust(params) < t, "the recent jobs, taken together, have used %.0f%% of the %s that the policy asks them to use",
		100*c.Holdings.Justified[idle]/cmp.Or(c.Holdings.Held[idle], 1), idle)
	step(trust.Thrift, a.Trust, c.Restricted() && a.Trust < t, "jobs kept leaving cores idle after the budget was used up, so the user is demoted by one role")
	step(trust.SecondOpinion, a.Trust, a.Trust > c.Trust(params)+1e-9, "the bad ratings come from a single host, which can demote a user by one role at most")
	step(trust.Relapse, t, c.Slowdown(params) > 1.05, "the user has offended repeatedly, so bad ratings fade %.1f times more slowly", c.Slowdown(params))
	if a.Pinned || a.Stuck || a.Trust <= role.Ceiling {
		return steps
	}
	switch due := a.promotionTime(params); {
	case a.Rising == 0:
		step(trust.Patience, t, true, "promotion needs a trust above %.3g", promotionLevel(role))
	case now.Before(due):
		step(trust.Patience, t, true, "promotion waits until %s", due.UTC().Format(time.RFC3339))
	default:
		step(trust.Patience, t, true, "promotion above the assigned role needs %d ratings", promotionDealings)
	}
	return steps
}

// maxWait bounds the epochs that Return looks ahead.
const maxWait = 20 * trust.Epochs

// Return says when a user would hold a role again if no rating came meanwhile. It reports false if time alone does not bring it back.
func (p *Policy) Return(params trust.Params, a Account, w trust.Window, role *Role, now time.Time) (time.Time, bool) {
	for epoch := params.Epoch(now) + 1; epoch <= params.Epoch(now)+maxWait; epoch++ {
		if a = p.Review(params, a, w, params.Start(epoch)); p.roles[a.Role].Covers(role) {
			return params.Start(epoch), true
		}
	}
	return time.Time{}, false
}
