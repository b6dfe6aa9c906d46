package policy

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"iter"
	"log/slog"
	"os"
	"sync"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// Config is what a Policy needs.
type Config struct {
	Settings config.Config
	Folder   *nodedir.Folder
	Clock    *clock.Clock
	Log      *slog.Logger
	Params   func() trust.Params
	Book     func() *member.Book
	// TrustIn returns the trust in another domain.
	TrustIn  func(domain string) trust.Standing
	Rulebook *Rulebook
	Users    interface {
		All() iter.Seq2[string, ledger.User]
		Preview(rules *Rules, name string, a rbac.Account) rbac.Account
	}
	// AdoptServices gives the new services of some rules their records, and undo takes them away again.
	AdoptServices func(*Rules) (undo func(), err error)
	// DropOrphanedTokens deletes the tokens of the services that the rules in force do not have.
	DropOrphanedTokens func() error
	// Changed is called after new rules have come into force.
	Changed func()
}

// Policy puts a policy in force and describes it. It is safe for concurrent use.
type Policy struct {
	cfg Config
	// enforce is the setting of that name in config.yaml. Rulebook.use guards it.
	enforce bool
}

func newRules(policy *rbac.Policy, text string, enforce bool) *Rules {
	enforced := enforce && !policy.Shadow
	return &Rules{Policy: policy.Enforcing(enforced), Enforced: enforced, Text: text, relations: sync.OnceValues(policy.BoundedRelations)}
}

// Open puts policy.yaml in force. Its weights must lie within the configured bounds, unless an inviter's bounds have replaced those.
func Open(cfg Config) (*Policy, error) {
	p, path := &Policy{cfg: cfg, enforce: cfg.Settings.Enforce}, cfg.Folder.Path(config.PolicyFile)
	text, err := config.ReadFile(path)
	if err != nil {
		return nil, err
	}
	policy, err := config.ParsePolicy(path, text)
	if err != nil {
		return nil, err
	}
	if err := config.InFile(path, p.checkRolesInUse(policy)); err != nil {
		return nil, err
	}
	if err := config.InFile(path, policy.CheckWeights(cfg.Params().Weights)); err != nil {
		if cfg.Params().Weights == cfg.Settings.Trust.Weights {
			return nil, err
		}
		cfg.Log.Warn("a service's weight is outside the range that this node adopted from its inviter, so the nearest weight in that range is used", "cause", err)
	}
	for _, warning := range config.Warnings(path, policy) {
		cfg.Log.Warn(warning)
	}
	cfg.Rulebook.inForce.Store(newRules(policy, text, p.enforce))
	_, err = cfg.AdoptServices(cfg.Rulebook.Rules())
	return p, cmp.Or(err, cfg.DropOrphanedTokens())
}

// checkRolesInUse refuses a policy that lacks a role which some user holds or was assigned.
func (p *Policy) checkRolesInUse(policy *rbac.Policy) error {
	var role, user string
	count := 0
	for name, u := range p.cfg.Users.All() {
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
		"the role %s is missing but still in use, by %q (%d in all): keep the role, or first give those users another with \"troth user role\"", role, user, count)}
}

// Apply puts a policy in force, whole or not at all, and returns what it changes.
func (p *Policy) Apply(by ledger.Actor, change contract.PolicyChange) (contract.PolicyEffect, error) {
	return p.apply(replacement{by: by, PolicyChange: change})
}

// Reload puts the present text of policy.yaml and the setting "enforce" in force, without writing the file.
// The function with is called within the same change of the ledger.
func (p *Policy) Reload(by ledger.Actor, text string, enforce bool, with func(*ledger.Tx)) (contract.PolicyEffect, error) {
	return p.apply(replacement{by: by, PolicyChange: contract.PolicyChange{Name: p.cfg.Folder.Path(config.PolicyFile), Text: text}, enforce: &enforce, with: with})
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
		err = config.InFile(r.Name, policy.CheckWeights(p.cfg.Params().Weights))
	}
	if isReload := r.enforce != nil; err == nil && !isReload { // a reload, like a start, only warns
		err = config.InFile(r.Name, policy.CheckConditions())
	}
	if err != nil {
		return contract.PolicyEffect{}, contract.Invalid.Wrap(err)
	}
	effect, err := p.replace(r, policy)
	if effect.Applied {
		p.cfg.Changed()
	}
	return effect, err
}

// replace checks the new rules against the users' roles and puts them in force. No role can change meanwhile.
func (p *Policy) replace(r replacement, policy *rbac.Policy) (contract.PolicyEffect, error) {
	p.cfg.Rulebook.use.Lock()
	defer p.cfg.Rulebook.use.Unlock()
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

// commit writes the file and the log's entry as one change. The steps before and after that change have no visible effect, so a crash between them does no harm.
func (p *Policy) commit(r replacement, next *Rules, reason string) error {
	// A service that comes back must not find the tokens that an earlier failure has left.
	if err := p.cfg.DropOrphanedTokens(); err != nil {
		return err
	}
	change := nodedir.Change{UseReserve: true, Record: func(tx *ledger.Tx) error {
		tx.Act(r.by)
		tx.Record(ledger.Entry{Time: p.cfg.Clock.Now(), Kind: ledger.KindAdmin, Reason: reason})
		tx.OnCommit(func() { p.cfg.Rulebook.inForce.Store(next) })
		if r.with != nil {
			r.with(tx)
		}
		return nil
	}}
	if r.with == nil {
		linked, err := p.checkLink(next.Text)
		if err != nil {
			return err
		} else if !linked {
			change.Files = map[config.File]string{config.PolicyFile: next.Text}
		}
	}
	undo, err := p.cfg.AdoptServices(next)
	if err == nil {
		err = p.cfg.Folder.Update(change)
	}
	if err != nil {
		undo()
		return err
	}
	_ = p.cfg.DropOrphanedTokens() // such tokens are refused even before they are deleted
	return nil
}

// checkLink reports whether policy.yaml is a symbolic link. Its target belongs to whoever has made the link,
// so a policy can be applied only if the target has that very text.
func (p *Policy) checkLink(text string) (linked bool, err error) {
	path := p.cfg.Folder.Path(config.PolicyFile)
	target, notLink := os.Readlink(path)
	if linked = notLink == nil; !linked {
		return false, nil
	}
	if held, err := config.ReadFile(path); err != nil || held != text {
		return true, contract.Conflict.Errorf(`%s is a symbolic link to %s, and is not replaced: change that file and run "troth reload", or remove the link`, path, target)
	}
	return true, nil
}
