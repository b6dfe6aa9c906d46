// Package reload applies changes to config.yaml and policy.yaml while the node runs.
//
// A [Reloader] holds the settings in force. Only some settings can change without a restart; a [Difference]
// says which edits a reload would apply, and which need a restart.
package reload

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/notify"
	"github.com/troth-node/troth/node/internal/policy"
)

// Config is what a Reloader needs.
type Config struct {
	Dir       config.Dir
	Overrides []config.Value
	// Settings holds the settings with which the node started.
	Settings config.Config
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Rulebook *policy.Rulebook
	Policy   interface {
		Reload(by ledger.Actor, text string, enforce bool, with func(*ledger.Tx)) (contract.PolicyEffect, error)
	}
	// Apply passes the reloaded settings to the other parts of the node. It must not block.
	Apply func(config.Config, *notify.Target)
}

// Reloader holds the settings in force, and reloads them on request. It is safe for concurrent use.
type Reloader struct {
	cfg     Config
	inForce atomic.Pointer[config.Config]

	mu sync.Mutex
	// read holds the settings in force as they were read from the file. It differs from inForce where the node
	// has filled in a value itself, such as api.url.
	read config.Config
}

// New returns the Reloader of a node that is starting.
func New(cfg Config) *Reloader {
	r := &Reloader{cfg: cfg, read: cfg.Settings}
	if read, err := cfg.Dir.Load(cfg.Overrides); err == nil {
		r.read = read
	}
	r.inForce.Store(&cfg.Settings)
	return r
}

// Settings returns the settings in force.
func (r *Reloader) Settings() config.Config { return *r.inForce.Load() }

// withLive returns c with the settings that can change at run time copied from from.
func withLive(c, from config.Config) config.Config {
	c.Enforce, c.Grants, c.Notify, c.Log.Level = from.Enforce, from.Grants, from.Notify, from.Log.Level
	c.Probes, c.Contact = from.Probes, from.Contact
	return c
}

// Difference describes how the files differ from what is in force. Policy is set if policy.yaml differs.
type Difference struct {
	Policy bool
	// Live names the changed settings that a reload would apply, and Fixed names those that need a restart.
	Live, Fixed []string
}

// compare reads both files. The caller holds mu.
func (r *Reloader) compare() (d Difference, next config.Config, policy string, err error) {
	if next, err = r.cfg.Dir.Load(r.cfg.Overrides); err != nil {
		return d, next, "", err
	}
	if policy, err = config.ReadFile(r.cfg.Dir.Path(config.PolicyFile)); err != nil {
		return d, next, "", err
	}
	live := withLive(r.read, next)
	return Difference{Policy: policy != r.cfg.Rulebook.Rules().Text, Live: config.Differences(r.read, live), Fixed: config.Differences(live, next)}, next, policy, nil
}

// Compare returns how the files differ from what is in force. If a file cannot be read, it returns no
// differences.
func (r *Reloader) Compare() Difference {
	r.mu.Lock()
	defer r.mu.Unlock()
	d, _, _, _ := r.compare()
	return d
}

// Reload applies policy.yaml and the settings that can change at run time. If anything fails, nothing changes.
func (r *Reloader) Reload(by ledger.Actor) (contract.Reloaded, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	d, next, policy, err := r.compare()
	if err != nil {
		return contract.Reloaded{}, contract.Invalid.Wrap(err)
	}
	target, err := notify.NewTarget(r.cfg.Dir, next.Notify)
	if err != nil {
		return contract.Reloaded{}, contract.Invalid.Wrap(err)
	}
	out := contract.Reloaded{Applied: append([]string{}, d.Live...), NeedRestart: append([]string{}, d.Fixed...)}
	record := func(tx *ledger.Tx) {
		tx.UseReserve() // the files may take rights away, or name the webhook that is to hear of a full disk
		tx.Act(by)
		tx.Record(ledger.Entry{Time: r.cfg.Clock.Now(), Kind: ledger.KindAdmin, Reason: "reload the files" + listed("changing", d.Live) + listed("with a restart still needed for", d.Fixed)})
	}
	if d.Policy || slices.Contains(d.Live, "enforce") {
		out.Policy = new(contract.PolicyEffect)
		*out.Policy, err = r.cfg.Policy.Reload(by, policy, next.Enforce, record)
	} else {
		err = r.cfg.Ledger.Update(func(tx *ledger.Tx) error {
			record(tx)
			return nil
		})
	}
	if err != nil {
		return contract.Reloaded{}, err
	}
	r.read = withLive(r.read, next)
	r.inForce.Store(new(withLive(r.Settings(), next)))
	r.cfg.Apply(r.Settings(), target)
	return out, nil
}

func listed(what string, keys []string) string {
	if len(keys) == 0 {
		return ""
	}
	return fmt.Sprintf(", %s %s", what, strings.Join(keys, ", "))
}
