package access

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/rbac"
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
	rules := g.rulebook.Rules()
	pooled := rules.IsPoolAccount(s.Login)
	switch name, known := g.users.OfLogin(s.Login); {
	case known && !pooled:
		return g.admitUser(rules, name, s.Partitions), nil
	case s.Grant != "":
		return g.admitGuest(rules, s), nil
	case pooled:
		return contract.Admission{Reason: "a guest's job must name its grant, as in sbatch --comment=GRANT_ID"}, nil
	}
	return contract.Admission{Unknown: true, Reason: fmt.Sprintf("%.200s is no user of %s", s.Login, g.decider.domain)}, nil
}

func (g *Gate) admitUser(rules *policy.Rules, name string, partitions []string) contract.Admission {
	if _, d := g.decider.user(rules, name); d.barred != "" {
		return contract.Admission{Reason: d.barred}
	}
	out := contract.Admission{Allowed: true, Reason: "the partition belongs to no service of the policy"}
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
	if len(d.Ratings) > 0 {
		text = ". The latest cause: " + d.Ratings[0].Reason
	}
	if d.Returns != nil {
		text += fmt.Sprintf(". The role %s returns about %s", d.From, d.Returns.Format("2006-01-02 15:04 UTC"))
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
		return refuse("%.60s is no guest's grant that stands at %s: ask for a new one", s.Grant, domain)
	case !slices.Contains(slices.Collect(stored.Actions.Or(stored.Action)), submitAction):
		return refuse("the grant is to %s, and not to %s", stored.Actions.Join(stored.Action), submitAction)
	case stored.ByService != nil:
		return refuse("a job has already run under this grant: ask for a new one")
	}
	for _, partition := range s.Partitions {
		if service, _ := rules.Partition(partition); service != stored.Service {
			return refuse("the grant is for the service %s, and the partition %.128s belongs to %s", stored.Service, partition, cmp.Or(service, "none"))
		}
	}
	d := g.decider.grant(stored)
	if !d.allowed() {
		return refuse("%s", d.reason())
	}
	return contract.Admission{Allowed: true, Reason: d.reason(), Grant: s.Grant}
}
