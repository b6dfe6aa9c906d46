package access

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// submitAction is what a role must allow on the service of a partition.
const submitAction = "submit"

const maxPartitions = 256

// Admit decides whether a scheduler may queue a job. A partition that belongs to no service is open to every user who is not suspended.
func (g *Gate) Admit(s contract.Submission) (contract.Admission, error) {
	if err := wire.CheckUser(s.Login); err != nil {
		return contract.Admission{}, contract.Invalid.Wrap(err)
	} else if len(s.Partitions) == 0 || len(s.Partitions) > maxPartitions {
		return contract.Admission{}, contract.Invalid.Errorf("a job has 1 to %d partitions", maxPartitions)
	}
	var out contract.Admission
	rules := g.rulebook.Rules()
	name, known := g.users.OfLogin(s.Login)
	switch pooled := rules.IsPoolAccount(s.Login); {
	case known && !pooled:
		out = g.admitUser(rules, name, s.Partitions)
	case s.Grant != "":
		out, name = g.admitGuest(rules, s), s.Login
	case pooled:
		out, name = contract.Admission{Reason: "a guest's job must name its grant, as in sbatch --comment=GRANT_ID"}, s.Login
	default:
		return contract.Admission{Unknown: true, Reason: fmt.Sprintf("%.200s is not a user of %s", s.Login, g.decider.domain)}, nil
	}
	if !out.Allowed {
		service, _ := rules.Partition(s.Partitions[0])
		g.grants.noteRefusedJob(name, service, out.Reason)
	}
	return out, nil
}

// noteRefusedJob counts a job that the scheduler is told to refuse, and logs it within the limits of refusals.
func (gs *Grants) noteRefusedJob(user, service, reason string) {
	gs.Refused.Count(verdict)
	if gs.logsRefusal(user) {
		_ = gs.ledger.Update(func(tx *ledger.Tx) error { // the refusal stands even if it cannot be logged
			tx.Record(ledger.Entry{Time: gs.clock.Now(), Kind: ledger.KindRefusal, User: user, Service: service, Reason: wire.Plain("a job was refused: " + reason)})
			return nil
		})
	}
}

// warningsOf returns the warnings for each budget of idle core-hours that a user has exceeded.
func (g *Gate) warningsOf(rules *policy.Rules, c trust.Conduct, sanctioned bool) string {
	var texts []string
	for _, r := range c.Idle {
		if now := g.clock.Read(); r.Warned != 0 {
			texts = append(texts, contract.WasteOf(r, rules.WasteOf(r.Service), now.Steady, now.Leap(), sanctioned && rules.Enforced).Message)
		}
	}
	return strings.Join(texts, " ")
}

// coreLimitOf tells a restricted user why a large job would wait.
func coreLimitOf(rules *policy.Rules, a rbac.Account) string {
	if role := rules.Role(rules.RoleOf(a)); role != nil && a.Conduct.Restricted() {
		for _, limit := range role.Slurm {
			if limit.Field == "GrpCPUs" {
				return fmt.Sprintf(" Until then your jobs run on up to %s cores at a time, and a larger job waits.", limit.Value)
			}
		}
	}
	return ""
}

func (g *Gate) admitUser(rules *policy.Rules, name string, partitions []string) contract.Admission {
	u, d := g.decider.user(rules, name)
	if d.barred != "" {
		return contract.Admission{Reason: d.barred}
	}
	out := contract.Admission{Allowed: true, Reason: "the partition belongs to no service of the policy"}
	if _, exempt := u.ExemptUntil(g.clock.Steady()); !exempt {
		out.Warning = g.warningsOf(rules, u.Account.Conduct, rules.CanRestrict(u.Account)) + coreLimitOf(rules, u.Account)
	}
	for _, partition := range partitions {
		if service := rules.ServiceOf(partition); service != nil {
			d := g.decider.local(name, rbac.Request{Service: service.Name, Action: submitAction})
			if out.Reason = d.reason(); !d.allowed() {
				return contract.Admission{Reason: out.Reason + g.wayBack(name)}
			}
		}
	}
	return out
}

// wayBack tells a demoted user the latest cause, and when the role returns.
func (g *Gate) wayBack(name string) (text string) {
	u, _ := g.users.Get(contract.Caller{Kind: contract.UserCaller, Name: name}, contract.UserQuery{}) // the refusal stands without it
	d := u.Demotion
	if d == nil {
		return ""
	}
	text = fmt.Sprintf(". The user has been demoted from %s to %s", d.From, u.Role)
	if len(d.Ratings) > 0 {
		text += ". The latest rating behind that: " + d.Ratings[0].Reason
	}
	if d.Returns != nil {
		text += fmt.Sprintf(". The role %s returns at about %s", d.From, d.Returns.Format("2006-01-02 15:04 UTC"))
	}
	return text
}

func (g *Gate) admitGuest(rules *policy.Rules, s contract.Submission) contract.Admission {
	refuse := func(format string, args ...any) contract.Admission {
		return contract.Admission{Reason: fmt.Sprintf(format, args...)}
	}
	stored := g.live.get(s.Grant)
	switch domain := g.decider.domain; {
	case stored == nil || stored.Host != domain || stored.Home == domain:
		return refuse(`%.60s is not a valid guest's grant at %s: ask for a new one with "troth grant"`, s.Grant, domain)
	case !slices.Contains(slices.Collect(stored.Actions.Or(stored.Action)), submitAction):
		return refuse("the grant allows %s, but a job needs a grant to %s", stored.Actions.Join(stored.Action), submitAction)
	case stored.ByService != nil:
		return refuse("a job has already run under this grant: ask for a new one")
	}
	for _, partition := range s.Partitions {
		if service, _ := rules.Partition(partition); service != stored.Service {
			return refuse("the grant is for the service %s, but the partition %.128s belongs to %s", stored.Service, partition, cmp.Or(service, "no service"))
		}
	}
	d := g.decider.grant(stored)
	if !d.allowed() {
		return refuse("%s", d.reason())
	}
	return contract.Admission{Allowed: true, Reason: d.reason(), Grant: s.Grant, Warning: g.warningsOf(rules, g.decider.guests.Record(stored.Home, stored.User), true)}
}
