package directory

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"slices"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// Policy puts a policy in force and describes it. policy.yaml is its only store.
type Policy struct {
	enforce  bool // as config.yaml says; Rulebook.use guards it
	folder   *nodedir.Folder
	ledger   *ledger.Ledger
	clock    *clock.Clock
	params   func() trust.Params
	standing func(domain string) trust.Standing
	book     func() *member.Book
	rulebook *Rulebook
	accounts *Accounts
	services *Services
	tokens   *Tokens
	reviewer *reviewer
}

func newRules(policy *rbac.Policy, text string, enforce bool) *Rules {
	return &Rules{Policy: policy, Enforced: enforce && !policy.Shadow, Text: text}
}

// load puts policy.yaml in force. Its weights must lie within the configured bounds, unless an inviter's have replaced those.
func (p *Policy) load(configured trust.Bounds, log *slog.Logger) error {
	path := p.folder.Path(config.PolicyFile)
	text, err := config.ReadFile(path)
	if err != nil {
		return err
	}
	policy, err := config.ParsePolicy(path, text)
	if err != nil {
		return err
	}
	rules := newRules(policy, text, p.enforce)
	if err := config.InFile(path, p.checkRolesInUse(rules.Policy)); err != nil {
		return err
	}
	if err := config.InFile(path, rules.CheckWeights(p.params().Weights)); err != nil {
		if p.params().Weights == configured {
			return err
		}
		log.Warn("a weight is clamped to the inviter's bounds", "cause", err)
	}
	for _, warning := range config.Warnings(path, rules.Policy) {
		log.Warn(warning)
	}
	p.rulebook.inForce.Store(rules)
	_, err = p.services.adopt(rules)
	return cmp.Or(err, p.tokens.dropOrphans())
}

func (p *Policy) checkRolesInUse(policy *rbac.Policy) error {
	var role, user string
	count := 0
	for name, u := range p.ledger.Users.All() {
		for _, held := range []string{u.Account.Role, u.Account.Assigned} {
			if policy.Role(held) == nil {
				count++
				if user == "" || name < user {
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

// Apply puts a policy in force, whole or not at all, and returns what it changes.
func (p *Policy) Apply(by ledger.Actor, change contract.PolicyChange) (contract.PolicyEffect, error) {
	return p.apply(replacement{by: by, PolicyChange: change})
}

// Reload is Apply for the text that policy.yaml has now, which it leaves as it is, and for the setting "enforce".
// Another change is made with it.
func (p *Policy) Reload(by ledger.Actor, text string, enforce bool, with func(*ledger.Tx)) (contract.PolicyEffect, error) {
	return p.apply(replacement{by: by, PolicyChange: contract.PolicyChange{Name: p.folder.Path(config.PolicyFile), Text: text}, enforce: &enforce, with: with})
}

// replacement is a policy on its way into force. The last two fields are set for a reload only.
type replacement struct {
	contract.PolicyChange
	by      ledger.Actor
	enforce *bool
	with    func(*ledger.Tx)
}

func (p *Policy) apply(r replacement) (contract.PolicyEffect, error) {
	r.Name = cmp.Or(r.Name, string(config.PolicyFile))
	policy, err := config.ParsePolicy(r.Name, r.Text)
	if err == nil {
		err = config.InFile(r.Name, policy.CheckWeights(p.params().Weights))
	}
	if err != nil {
		return contract.PolicyEffect{}, contract.Invalid.Wrap(err)
	}
	effect, err := p.replace(r, policy)
	if effect.Applied {
		p.reviewer.review("the policy has changed")
	}
	return effect, err
}

// replace keeps the users' roles still while it checks the new rules against them and puts those in force.
func (p *Policy) replace(r replacement, policy *rbac.Policy) (contract.PolicyEffect, error) {
	p.rulebook.use.Lock()
	defer p.rulebook.use.Unlock()
	if err := p.checkRolesInUse(policy); err != nil {
		return contract.PolicyEffect{}, contract.Conflict.Wrap(config.InFile(r.Name, err))
	}
	enforce := *cmp.Or(r.enforce, &p.enforce)
	next := newRules(policy, r.Text, enforce)
	effect := p.effectOf(next)
	effect.Warnings = config.Warnings(r.Name, policy)
	if r.DryRun {
		return effect, nil
	}
	reason := fmt.Sprintf("apply the policy %.200s (SHA-256 %.8x), which changes role or access for %d of the users",
		r.Name, sha256.Sum256([]byte(r.Text)), effect.Affected)
	if err := p.commit(r, next, reason); err != nil {
		return contract.PolicyEffect{}, err
	}
	p.enforce, effect.Applied = enforce, true
	return effect, nil
}

// commit writes the file and the log's entry as one change. What comes before and after it shows nowhere.
func (p *Policy) commit(r replacement, next *Rules, reason string) error {
	// A service that comes back must not find the tokens that an earlier failure has left.
	if err := p.tokens.dropOrphans(); err != nil {
		return err
	}
	change := nodedir.Change{Record: func(tx *ledger.Tx) error {
		tx.Act(r.by)
		tx.Record(ledger.Entry{Time: p.clock.Now(), Kind: ledger.KindAdmin, Reason: reason})
		tx.OnCommit(func() { p.rulebook.inForce.Store(next) })
		if r.with != nil {
			r.with(tx)
		}
		return nil
	}}
	if r.with == nil {
		change.Files = map[config.File]string{config.PolicyFile: next.Text}
	}
	undo, err := p.services.adopt(next)
	if err == nil {
		err = p.folder.Update(change)
	}
	if err != nil {
		undo()
		return err
	}
	_ = p.tokens.dropOrphans() // they open nothing meanwhile
	return nil
}

// Describe returns the policy in force.
func (p *Policy) Describe() contract.Policy {
	policy := p.rulebook.Rules()
	out := contract.Policy{Text: policy.Text, Enforce: policy.Enforced, Relations: []contract.Relation{}, Guests: []contract.GuestRule{}}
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
		out.Guests = append(out.Guests, contract.GuestRule{Domain: g.Domain, MaxRole: g.MaxRole, MinDomainTrust: g.MinDomainTrust})
	}
	return out
}

func (p *Policy) headCounts() map[string]int {
	rules, heads := p.rulebook.Rules(), map[string]int{}
	for _, u := range p.ledger.Users.All() {
		heads[rules.RoleOf(u.Account)]++
	}
	return heads
}
