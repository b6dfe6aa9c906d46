package node

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// Policy puts a policy in force and describes it. policy.yaml is its only store.
type Policy struct {
	*core
	accounts *accounts
	tokens   *Tokens
}

// policyFile is a policy and the text that it was read from.
type policyFile struct {
	*rbac.Policy
	text string
}

func (p *Policy) load() error {
	path := p.opts.Dir.Path(config.PolicyFile)
	text, err := config.ReadFile(path)
	if err != nil {
		return err
	}
	policy, err := config.ParsePolicy(path, text)
	if err == nil {
		err = config.InFile(path, p.checkRolesInUse(policy))
	}
	if err != nil {
		return err
	}
	if err := config.InFile(path, policy.CheckWeights(p.params().Weights)); err != nil {
		if p.params().Weights == p.cfg.Trust.Weights {
			return err
		}
		// A join has changed the bounds under a policy that was sound.
		p.log.Warn("a weight is clamped to the inviter's bounds", "cause", err)
	}
	for _, warning := range config.Warnings(path, policy) {
		p.log.Warn(warning)
	}
	p.inForce.Store(&policyFile{policy, text})
	return p.adoptServices(policy)
}

func (p *Policy) checkRolesInUse(policy *rbac.Policy) error {
	var role, user string
	count := 0
	for name, u := range p.ledger.Users.All() {
		for _, held := range []string{u.Account.Role, u.Account.Assigned} {
			if policy.Role(held) == nil {
				if count++; user == "" || name < user {
					role, user = held, name
				}
				break
			}
		}
	}
	if count == 0 {
		return nil
	}
	return &rbac.Fault{Line: policy.RolesLine, Message: fmt.Sprintf(
		"the role %s is missing but still in use, by %q (%d in all): keep it, or first move them with \"troth user role\"", role, user, count)}
}

// adoptServices starts each new service at the mean trust of the others, and drops the tokens of those that are gone.
func (p *Policy) adoptServices(policy *rbac.Policy) error {
	var fresh []string
	sum, known := 0.0, 0
	for _, s := range policy.Services {
		if stored, ok := p.ledger.Services.Get(s.Name); ok {
			sum, known = sum+stored.Trust, known+1
		} else {
			fresh = append(fresh, s.Name)
		}
	}
	start := trust.NewReviews(0.5)
	if known > 0 {
		start = trust.NewReviews(sum / float64(known))
	}
	errs := p.ledger.UpdateEach(len(fresh), func(i int, tx *ledger.Tx) error {
		p.ledger.Services.Put(tx, fresh[i], start)
		return nil
	})
	return cmp.Or(append(errs, p.tokens.dropOwnedBy(func(owner contract.Caller) bool {
		return owner.Kind == contract.ServiceCaller && policy.Service(owner.Name) == nil
	}))...)
}

// Apply puts a policy in force, whole or not at all, and returns what it changes.
func (p *Policy) Apply(change contract.PolicyChange) (contract.PolicyEffect, error) {
	name := cmp.Or(change.Name, string(config.PolicyFile))
	policy, err := config.ParsePolicy(name, change.Text)
	if err == nil {
		err = config.InFile(name, policy.CheckWeights(p.params().Weights))
	}
	if err != nil {
		return contract.PolicyEffect{}, contract.Invalid.Wrap(err)
	}
	effect, err := p.swap(name, &policyFile{policy, change.Text}, change.DryRun)
	if err != nil || change.DryRun {
		return effect, err
	}
	return effect, p.accounts.reviewAll("the policy has changed")
}

func (p *Policy) swap(name string, next *policyFile, dryRun bool) (contract.PolicyEffect, error) {
	p.policyUse.Lock()
	defer p.policyUse.Unlock()
	if err := p.checkRolesInUse(next.Policy); err != nil {
		return contract.PolicyEffect{}, contract.Conflict.Wrap(config.InFile(name, err))
	}
	effect := p.effectOf(next.Policy)
	if effect.Warnings = config.Warnings(name, next.Policy); dryRun {
		return effect, nil
	}
	if err := replaceFile(p.opts.Dir.Path(config.PolicyFile), next.text); err != nil {
		return effect, err
	}
	p.inForce.Store(next)
	effect.Applied = true
	return effect, cmp.Or(p.adoptServices(next.Policy), p.ledger.Update(func(tx *ledger.Tx) error {
		tx.Record(ledger.Entry{Time: time.Now(), Kind: ledger.KindAdmin, Reason: fmt.Sprintf(
			"apply the policy %.200s (SHA-256 %.8x), which changes role or access for %d of the users", name, sha256.Sum256([]byte(next.text)), effect.Affected)})
		return nil
	}))
}

// Describe returns the policy in force.
func (p *Policy) Describe() contract.Policy {
	policy := p.inForce.Load()
	out := contract.Policy{Text: policy.text, Enforce: !p.shadow(policy.Policy), Relations: []contract.Relation{}, Guests: []contract.GuestRule{}}
	heads := p.headCounts()
	for _, r := range policy.Roles {
		out.Roles = append(out.Roles, contract.Role{
			Name: r.Name, Trust: [2]float64{r.Floor, r.Ceiling}, Includes: append([]string{}, r.Includes...), Manual: r.Manual, Users: heads[r.Name],
		})
		row := make([]int, len(policy.Roles))
		for j, other := range policy.Roles {
			if slices.Contains(r.Includes, other.Name) {
				row[j] = 1
			}
		}
		out.Matrix = append(out.Matrix, row)
	}
	for _, r := range policy.Relations() {
		out.Relations = append(out.Relations, contract.Relation{Role: r.Role, Relation: r.Kind, Others: r.Others})
	}
	for _, g := range policy.Guests {
		out.Guests = append(out.Guests, contract.GuestRule{Domain: g.Domain, MaxRole: g.MaxRole})
	}
	return out
}

func (p *Policy) headCounts() map[string]int {
	policy, heads := p.policy(), map[string]int{}
	for _, u := range p.ledger.Users.All() {
		heads[p.roleOf(policy, u.Account)]++
	}
	return heads
}
