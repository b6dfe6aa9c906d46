package standing

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/rbac"
)

// demotionOf returns what a user's Demotion becomes with the next account: nil once the lost role is back, and a new one after a further fall.
func (us *Users) demotionOf(rules *policy.Rules, u ledger.User, next rbac.Account, why cause) *ledger.Demotion {
	old, role, d := rules.Role(u.Account.Role), rules.Role(next.Role), u.Demotion
	if d != nil && (rules.Role(d.From) == nil || role.Covers(rules.Role(d.From))) {
		d = nil
	}
	if role == old || old == nil || role.Covers(old) {
		return d
	}
	fall := &ledger.Demotion{From: old.Name, Time: us.cfg.Clock.Steady(), Service: why.service, Host: why.host}
	if d != nil {
		fall.From = d.From
	}
	return fall
}

// maxCauses bounds the ratings that explain a demotion.
const maxCauses = 20

// LostRole returns the highest role that trust has taken from a user, or nil.
func LostRole(rules *policy.Rules, u ledger.User) *rbac.Role {
	lost := rules.Role(u.Account.Assigned)
	if u.Demotion != nil {
		lost = rules.Role(u.Demotion.From)
	}
	if role := rules.Role(u.Account.Role); lost == nil || role == nil || role.Covers(lost) {
		return nil
	}
	return lost
}

// ExplainDemotion returns the ratings that have cost a user a role, and when the role returns. It returns nil for a user who has lost none.
func (us *Users) ExplainDemotion(rules *policy.Rules, name string, u ledger.User) (*contract.Demotion, error) {
	lost := LostRole(rules, u)
	if lost == nil {
		return nil, nil
	}
	out := &contract.Demotion{From: lost.Name, Ratings: []contract.Cause{}, Returns: us.RoleReturns(rules, name, u)}
	// This reads more than it lists, because many of the entries may turn out to be retracted.
	entries, _, err := us.cfg.Ledger.EntriesWhere(ledger.Query{User: name, Limit: 50 * maxCauses}, func(e ledger.Entry) bool {
		return !e.Guest && (e.Kind == ledger.KindAdmin || e.Dealing != nil && e.Dealing.Counts&ledger.ForUser != 0 && (drawsDown(e.Dealing, lost) || isRestricting(rules, u, e)))
	})
	for _, e := range entries {
		if e.Reset || len(out.Ratings) == maxCauses {
			break
		}
		if e.Dealing != nil && !e.Retracted {
			out.Ratings = append(out.Ratings, causeOf(e))
		}
	}
	return out, err
}

// RoleReturns forecasts when a demoted user gets the lost role back if no rating arrives meanwhile.
// It returns nil if the user has lost no role, or if time alone does not bring the role back.
func (us *Users) RoleReturns(rules *policy.Rules, name string, u ledger.User) *time.Time {
	lost, now := LostRole(rules, u), us.cfg.Clock.Read()
	if lost == nil {
		return nil
	}
	at, returns := rules.Return(us.cfg.Params(), u.Account, us.Window(name), lost, now.Steady)
	if !returns {
		return nil
	}
	return new(at.Add(now.Leap()).UTC())
}

func causeOf(e ledger.Entry) contract.Cause {
	return contract.Cause{Seq: e.Seq, Time: e.Dealing.Time.UTC(), Service: e.Service, Domain: e.Domain, Grant: e.Grant, Score: e.Dealing.Score, Reason: e.Reason}
}

// maxComplaints bounds the complaints that a user is shown.
const maxComplaints = 5

// isComplaint reports whether a rating tells of an incident or of passing a budget.
func isComplaint(d *ledger.Dealing) bool {
	return d.Further.Number != 0 && d.Score < 1 && !d.Further.Repeat
}

// Complaints returns a user's latest incidents and excesses of a budget that still count, newest first, whether or not they have cost a role.
func (us *Users) Complaints(u ledger.User) (causes []contract.Cause, _ error) {
	since := us.cfg.Clock.Steady().Add(-us.cfg.Params().Window)
	for _, seq := range slices.Backward(u.Complaints) {
		e, kept, err := us.cfg.Ledger.EntryAt(seq)
		if err != nil {
			return nil, err
		} else if kept && !e.Retracted && e.Dealing.Time.After(since) {
			causes = append(causes, causeOf(e))
		}
	}
	return causes, nil
}

// isRestricting reports whether an entry is a wasteful job on a service for which a user is restricted.
func isRestricting(rules *policy.Rules, u ledger.User, e ledger.Entry) bool {
	return e.Dealing.Job != nil && u.Account.Conduct.IdleOn(e.Service).Restricted && rules.WasteOf(e.Service).Inefficient(e.Dealing.Job.CoreTime())
}

// drawsDown reports whether a rating may have contributed to the loss of a role. Waste accumulates, so any wasteful
// job counts.
func drawsDown(d *ledger.Dealing, lost *rbac.Role) bool {
	if d.Holdings != nil {
		if factor, _ := d.Holdings.Factor(); factor < 1 {
			return true
		}
	}
	return d.Score <= max(lost.Floor, 0.5) && !d.Further.Repeat
}

// A wave is several users whom one service's ratings have demoted within waveSpan, which suggests a faulty service.
// It raises an alert for waveLife, or until the users have their roles back.
const waveSpan, waveLife = time.Hour, 24 * time.Hour

// waveSize returns how many demotions make a wave. That is three, and more at a site of over a thousand users, where three in an hour are usual.
func waveSize(users int) int { return max(3, int(math.Sqrt(float64(users))/10)) }

// rater is a service, at its host if that is another domain.
type rater struct{ service, host string }

// maxWorded bounds the alerts about users that get a message, because no reply lists more.
const maxWorded = 1000

// Alerts lists the waves of demotions, and then the users whose trust is below every role, the least trusted first.
func (us *Users) Alerts() []contract.Alert {
	type stuck struct {
		name    string
		account rbac.Account
	}
	var users []stuck
	rules, now, falls := us.cfg.Rulebook.Rules(), us.cfg.Clock.Read(), map[rater][]time.Time{}
	for name, u := range us.All() {
		if role := rules.Role(u.Account.Role); u.Account.Stuck && !u.Suspended && role != nil && u.Account.Trust <= role.Floor {
			users = append(users, stuck{name, u.Account})
		}
		if d := u.Demotion; d != nil && now.Steady.Sub(d.Time) < waveLife {
			falls[rater{d.Service, d.Host}] = append(falls[rater{d.Service, d.Host}], d.Time.Add(now.Leap()))
		}
	}
	slices.SortFunc(users, func(a, b stuck) int {
		return cmp.Or(cmp.Compare(a.account.Trust, b.account.Trust), cmp.Compare(a.name, b.name))
	})
	alerts := make([]contract.Alert, len(users))
	for i, u := range users {
		alerts[i] = contract.Alert{Kind: "role", User: u.name}
		if i < maxWorded {
			alerts[i].Message = stuckReason(rules, u.account)
		}
	}
	return append(waves(falls, waveSize(us.Count(nil))), alerts...)
}

func waves(falls map[rater][]time.Time, size int) (alerts []contract.Alert) {
	for _, by := range slices.SortedFunc(maps.Keys(falls), func(a, b rater) int {
		return cmp.Or(len(falls[b])-len(falls[a]), cmp.Compare(a.host, b.host), cmp.Compare(a.service, b.service))
	}) {
		times := slices.SortedFunc(slices.Values(falls[by]), time.Time.Compare)
		for i := 0; i+size <= len(times); i++ {
			if times[i+size-1].Sub(times[i]) <= waveSpan {
				alert := by.alert(len(times)-i, times[i])
				alert.Renewed = times[i].Add(times[len(times)-1].Sub(times[i]).Truncate(waveSpan)).UTC()
				alerts = append(alerts, alert)
				break
			}
		}
	}
	return alerts
}

func (r rater) alert(users int, since time.Time) contract.Alert {
	what := fmt.Sprintf("%d users have been demoted since %s", users, since.UTC().Format("2006-01-02 15:04 UTC"))
	if r.service == "" {
		return contract.Alert{Kind: "demotions", Message: what + `, by jobs that belong to no service or by something other than a rating: see "troth log --kind role"`}
	}
	name := r.service
	if r.host != "" {
		name += "@" + r.host
	}
	return contract.Alert{Kind: "demotions", Service: r.service, Domain: r.host, Message: fmt.Sprintf(
		`%s by the ratings of the service %s: see "troth log --service %[2]s", and take wrong ones back with "troth retract"`, what, name)}
}
