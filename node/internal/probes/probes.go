// Package probes finds out whether the services in the federation are up.
//
// [Probes] regularly connects to the probe URLs that domains publish, as far as probes.hosts allows, and
// publishes the results. For a service that it does not probe itself, it goes by the majority of the members'
// results. It also keeps the downtime that this domain announces, and owns the ledger table Downtimes.
package probes

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
)

// Limits of a round of probes.
const (
	maxAtOnce  = 32
	maxTimeout = 10 * time.Second
	minTimeout = 500 * time.Millisecond
	// maxRetryWait bounds the wait before a failed probe is tried once more, so that a restart of a few seconds is no outage.
	maxRetryWait = 10 * time.Second
)

// Config is what Probes needs.
type Config struct {
	Settings config.Config
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Log      *slog.Logger
	Rulebook *policy.Rulebook
	Book     func() *member.Book
	// Document returns the newest document of a member, or nil.
	Document func(kind wire.Kind, domain string) *wire.Document
	// Connected reports whether some member answers this node now.
	Connected func(ctx context.Context) bool
	// Doubted reports whether this domain ignores a member's reports.
	Doubted func(domain string) bool
	// Publish is called when this domain's listings or results have changed, and Changed when the status of
	// any service has changed. Neither may block.
	Publish, Changed func()
}

// Probes probes services, and keeps a status for each. It is safe for concurrent use.
type Probes struct {
	cfg      Config
	settings atomic.Pointer[config.Probes]
	loops    *pace.Loops
	probeDue pace.Signal
	sumDue   pace.Signal

	// own records whether each service that this node has probed is up. summary combines that with the
	// members' results. Both are replaced whole, and never modified once stored.
	own     atomic.Pointer[map[target]bool]
	summary atomic.Pointer[summary]
}

// target is a service of some domain.
type target struct{ domain, service string }

// New returns a Probes, which probes nothing before Start.
func New(cfg Config) *Probes {
	p := &Probes{cfg: cfg, loops: pace.NewLoops(cfg.Log), probeDue: pace.NewSignal(), sumDue: pace.NewSignal()}
	p.settings.Store(&cfg.Settings.Probes)
	p.own.Store(&map[target]bool{})
	p.summary.Store(&summary{})
	return p
}

// Use puts new settings in force.
func (p *Probes) Use(settings config.Probes) {
	p.settings.Store(&settings)
	p.probeDue.Raise()
}

// Heard has the statuses recomputed, because a member's document has arrived or this domain's policy has
// changed. It does not block.
func (p *Probes) Heard() { p.sumDue.Raise() }

// Start probes and keeps the statuses up to date until Close.
func (p *Probes) Start() {
	p.loops.Go(func() {
		for ctx := p.loops.Context(); ctx.Err() == nil; {
			settings, start := *p.settings.Load(), pace.Now()
			p.round(ctx, settings)
			select {
			case <-ctx.Done():
			case <-p.probeDue:
			case <-time.After(settings.Interval - pace.Since(start)):
			}
		}
	})
	p.sumDue.Raise()
	p.loops.Repeat(p.sumDue, 5*time.Second, func() time.Duration {
		start := pace.Now()
		p.sumUp()
		return max(50*time.Millisecond, 50*pace.Since(start)) // so that gossip cannot keep a core busy
	})
}

// Close ends the probes that are under way.
func (p *Probes) Close() { p.loops.Stop() }

// Results returns what this node's probes have last seen, for its vector.
func (p *Probes) Results() (results []wire.ProbeResult) {
	for t, up := range *p.own.Load() {
		results = append(results, wire.ProbeResult{Domain: t.domain, Service: t.service, Up: up})
	}
	return results
}

// attempt is the probe of one service in a round.
type attempt struct {
	target
	probe   string
	outcome outcome
}

// round probes every service that may be probed, and publishes what has changed.
func (p *Probes) round(ctx context.Context, settings config.Probes) {
	attempts := p.plan(settings.Hosts)
	timeout := min(maxTimeout, max(minTimeout, settings.Interval/3))
	var probing errgroup.Group
	probing.SetLimit(maxAtOnce)
	for i := range attempts {
		probing.Go(func() error {
			a := &attempts[i]
			a.outcome = fetch(ctx, settings.Hosts, a.probe, timeout)
			if a.outcome >= failed && pace.Wait(ctx, min(maxRetryWait, settings.Interval/6)) {
				a.outcome = fetch(ctx, settings.Hosts, a.probe, timeout)
			}
			return nil
		})
	}
	_ = probing.Wait() // no probe returns an error
	if seen := p.conclude(ctx, attempts); ctx.Err() == nil && !maps.Equal(seen, *p.own.Load()) {
		p.own.Store(&seen)
		p.cfg.Publish()
		p.sumDue.Raise()
	}
}

// plan lists the probes of a round. It skips services in maintenance, so that no failure from that time is
// still on record when the maintenance ends.
func (p *Probes) plan(hosts hostList) (attempts []attempt) {
	if len(hosts) == 0 {
		return nil
	}
	now := p.cfg.Clock.Now()
	for domain, listings := range p.allListings {
		for _, l := range listings {
			if _, _, listed := hosts.allowsURL(l.Probe); listed && !l.InMaintenance(now) && len(attempts) < wire.MaxProbeResults {
				attempts = append(attempts, attempt{target: target{domain, l.Service}, probe: l.Probe})
			}
		}
	}
	return attempts
}

// conclude turns the outcomes of a round into results. If the failures may be due to this node's own network,
// it gives no results for other domains.
func (p *Probes) conclude(ctx context.Context, attempts []attempt) map[target]bool {
	self := p.cfg.Settings.Domain
	abroad := slices.DeleteFunc(slices.Clone(attempts), func(a attempt) bool { return a.domain == self || a.outcome == notProbed })
	cutOff := p.isCutOff(ctx, abroad)
	seen := map[target]bool{}
	for _, a := range attempts {
		if a.outcome != notProbed && (a.domain == self || !cutOff) {
			seen[a.target] = a.outcome == answered
		}
	}
	return seen
}

// isCutOff reports whether failures may be due to this node's own network. That is so
// if no member answers over the mesh, or if the services of several domains are all silent.
func (p *Probes) isCutOff(ctx context.Context, abroad []attempt) bool {
	if !slices.ContainsFunc(abroad, func(a attempt) bool { return a.outcome != answered }) {
		return false
	}
	several := slices.ContainsFunc(abroad, func(a attempt) bool { return a.domain != abroad[0].domain })
	allSilent := !slices.ContainsFunc(abroad, func(a attempt) bool { return a.outcome != silent })
	return several && allSilent || !p.cfg.Connected(ctx)
}
