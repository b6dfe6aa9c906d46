package probes

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/protocol/wire"
)

// This file keeps what this domain publishes about its own services: their probes, and their downtime.

// A service may announce up to wire.MaxDowntime of downtime within any downtimeSpan, in up to maxDowntimes
// periods. It may announce downtime at most downtimeSpan ahead.
const downtimeSpan, maxDowntimes = 30 * 24 * time.Hour, 100

// Listings returns this domain's services that have a probe or announced downtime, as its roster holds them.
func (p *Probes) Listings() (listings []wire.Listing) {
	rules := p.cfg.Rulebook.Rules()
	for i := range rules.Services {
		if l := p.listingOf(rules.Services[i].Name); l.Probe != "" || l.DownUntil != 0 {
			listings = append(listings, l)
		}
	}
	slices.SortFunc(listings, func(a, b wire.Listing) int { return cmp.Compare(a.Service, b.Service) })
	return listings[:min(len(listings), wire.MaxListings)]
}

func (p *Probes) listingOf(service string) wire.Listing {
	l := wire.Listing{Service: service}
	if s := p.cfg.Rulebook.Rules().Service(service); s != nil {
		l.Probe = s.Probe
	}
	if all, _ := p.cfg.Ledger.Downtimes.Get(service); len(all) > 0 && all[len(all)-1].Until.After(p.cfg.Clock.Now()) {
		last := all[len(all)-1]
		l.DownFrom, l.DownUntil, l.DownReason = last.From.Unix(), last.Until.Unix(), last.Reason
	}
	return l
}

// Announce announces a service's downtime, replacing any current or planned downtime. If c.End is set, it ends
// that downtime instead.
func (p *Probes) Announce(caller contract.Caller, c contract.DowntimeChange) (contract.Announced, error) {
	if !caller.ActsAs(contract.ServiceCaller, c.Service) {
		return contract.Announced{}, contract.Forbidden.Errorf("a service's token can announce downtime only for that service")
	} else if p.cfg.Rulebook.Rules().Service(c.Service) == nil {
		return contract.Announced{}, contract.NotFound.Errorf("the policy has no service %.128q: run \"troth service list\" to see the services", c.Service)
	}
	now := p.cfg.Clock.Now().Truncate(time.Second)
	next, err := p.spanOf(c, now)
	if err != nil {
		return contract.Announced{}, err
	}
	if err := p.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		all, _ := p.cfg.Ledger.Downtimes.Read(tx, c.Service)
		past, reason := pastOf(all, now), "end the downtime of "+c.Service
		if c.End && (len(all) == 0 || !all[len(all)-1].Until.After(now)) {
			return contract.Conflict.Errorf("%s has no current or planned downtime to end", c.Service)
		} else if !c.End {
			if err := checkRoom(past, next); err != nil {
				return err
			}
			past = append(past, next)
			reason = fmt.Sprintf("announce downtime of %s from %s to %s: %s", c.Service, next.From.UTC().Format(time.RFC3339), next.Until.UTC().Format(time.RFC3339), next.Reason)
		}
		p.cfg.Ledger.Downtimes.Put(tx, c.Service, past)
		tx.Act(directory.ActorOf(caller))
		tx.Record(ledger.Entry{Time: p.cfg.Clock.Now(), Kind: ledger.KindAdmin, Service: c.Service, Reason: reason})
		return nil
	}); err != nil {
		return contract.Announced{}, err
	}
	p.cfg.Publish()
	p.Heard()
	return contract.Announced{Service: c.Service, Downtime: downtimeOf(p.listingOf(c.Service), now)}, nil
}

// spanOf checks the downtime that a request announces.
func (p *Probes) spanOf(c contract.DowntimeChange, now time.Time) (d ledger.Downtime, err error) {
	if c.End {
		if c.For != 0 || c.From != "" {
			err = contract.Invalid.Errorf("either end the downtime, or give its times")
		}
		return d, err
	}
	if d.From, err = clock.ParseComingMoment(c.From, now); err != nil {
		return d, err
	}
	switch err := wire.CheckNote("reason", c.Reason); {
	case err != nil:
		return d, contract.Invalid.Wrap(err)
	case !(c.For >= 1 && float64(c.For) <= wire.MaxDowntime.Seconds()):
		return d, contract.Invalid.Errorf("downtime must last between a second and %s", config.FormatDuration(wire.MaxDowntime))
	case d.From.Before(now.Add(-wire.MaxClockSkew)):
		return d, contract.Invalid.Errorf("downtime cannot be announced after the fact, and %s has passed (a time without a zone is UTC)", d.From.UTC().Format(time.RFC3339))
	case d.From.After(now.Add(downtimeSpan)):
		return d, contract.Invalid.Errorf("downtime can be announced at most %s ahead", config.FormatDuration(downtimeSpan))
	}
	listings := p.Listings()
	if len(listings) == wire.MaxListings && !slices.ContainsFunc(listings, func(l wire.Listing) bool { return l.Service == c.Service }) {
		return d, contract.Conflict.Errorf("%d services have a probe or downtime already, which is the limit", wire.MaxListings)
	}
	d.From = d.From.Truncate(time.Second)
	d.Until, d.Reason = d.From.Add(time.Duration(c.For)*time.Second), wire.Plain(c.Reason)
	return d, nil
}

// pastOf returns the downtime that has already elapsed within the last downtimeSpan.
func pastOf(all []ledger.Downtime, now time.Time) (past []ledger.Downtime) {
	for _, d := range all {
		if d.Until.After(now) {
			d.Until = now
		}
		if d.From.Before(d.Until) && now.Sub(d.Until) < downtimeSpan {
			past = append(past, d)
		}
	}
	return past
}

// checkRoom returns an error if the next downtime would take a service over its limits.
func checkRoom(past []ledger.Downtime, next ledger.Downtime) error {
	var had time.Duration
	for _, d := range past {
		if next.Until.Sub(d.Until) < downtimeSpan {
			had += d.Until.Sub(d.From)
		}
	}
	if had+next.Until.Sub(next.From) > wire.MaxDowntime || len(past) >= maxDowntimes {
		return contract.Conflict.Errorf("a service may announce at most %s of downtime within %s, in up to %d periods, and this service has already used %s (periods: %d)",
			config.FormatDuration(wire.MaxDowntime), config.FormatDuration(downtimeSpan), maxDowntimes, config.FormatDuration(had), len(past))
	}
	return nil
}
