package trust

import (
	"time"
)

// This file holds one half of the guard Credit, which bounds the harm that a home's users can do at a host.
// When too many of them have offended, the host closes to new users of that home. complaints.go holds the
// other half.

const (
	// creditLimit is the count of offenders that uses up a credit. It is meant to be reached by the third
	// offender, and lies below 3 because each offender's share fades with time.
	creditLimit = 2.5
	// Counts fade, so a count of someOffender or more means at least one person, and a count of
	// severalOffenders or more means at least two.
	someOffender, severalOffenders = 0.5, 1.5
	// reportWorth is how many offenders another host's report counts as. It is low enough that two false
	// reports and one accident stay within the credit.
	reportWorth = 0.7
)

// reports is what other hosts say about the offenders of one home.
type reports struct {
	byHost []hostReport // by name
	// hosts counts the home's hosts that are believed, the observer included.
	hosts int
}

type hostReport struct {
	domain string
	Offenders
}

// reportsOn returns the believed reports about a home, or nil.
func (p *Panel) reportsOn(domain string) *reports {
	place, listed := p.heard.places[domain]
	if !listed || len(p.heard.offenders) == 0 {
		return nil
	}
	var found reports
	_, found.hosts = p.countRaters(place, func(r report) bool {
		if o, reported := p.heard.offenders[r.at]; reported && int(r.by) != p.self {
			found.byHost = append(found.byHost, hostReport{p.heard.vectors[r.by].Domain, o})
		}
		return false
	})
	if len(found.byHost) == 0 {
		return nil
	}
	return &found
}

// Closure says why a host is closed to new users of a home domain. Established guests are still admitted.
type Closure struct {
	// Offenders is how many of the home's users have offended at this host in the last two weeks.
	Offenders int
	// Hosts are the other hosts whose reports have shortened the home's credit, by name.
	Hosts []string
	// Distrusted is set if the cause is low trust in the domain as a home, and not the number of its
	// offenders.
	Distrusted bool
	// Since is the time of the latest offence that counts. The host was closed by then at the latest. It is
	// zero if the time is not known.
	Since time.Time
	// Until is when the host will open again if no one else offends. It is zero if Distrusted is set.
	Until time.Time
}

// overdrawn returns a Closure if the home's offenders have used up its credit in the given epoch, and
// otherwise nil.
//
// Each other host that reports several offenders adds to the count here. A report of a single offender adds
// nothing, because vectors name no users, and the same user may have offended everywhere. Reports count
// only if this host has an offender of its own, or if the reporting hosts are a quorum.
func (s Standing) overdrawn(p Params, now Epoch) *Closure {
	count, last, agreed := s.offenders.At(p, now), s.offenders.Last, false
	var hosts []string
	if s.reports != nil {
		for _, r := range s.reports.byHost {
			if r.At(p, now) >= severalOffenders {
				hosts, last = append(hosts, r.domain), max(last, r.Last)
			}
		}
		agreed = isQuorum(len(hosts), s.reports.hosts)
	}
	if count >= someOffender {
		count += reportWorth * float64(len(hosts))
	}
	if count < creditLimit && !agreed {
		return nil
	}
	return &Closure{Offenders: s.offenderHeads, Hosts: hosts, Since: time.UnixMilli(last)}
}

// Closure returns why this host is closed to the domain's guests who are not established, or nil if it is open. A pin of 0.5 or more keeps it open.
func (s Standing) Closure(p Params, now time.Time) *Closure {
	if !p.Uses(Credit) || s.Pinned && s.Trust >= neutral {
		return nil
	}
	epoch := p.Epoch(now)
	if c := s.overdrawn(p, epoch); c != nil {
		for last := epoch + 2*Epochs; epoch < last && s.overdrawn(p, epoch) != nil; {
			epoch++
		}
		c.Until = p.Start(epoch)
		return c
	}
	if s.Pinned || s.AsHome.Trust >= distrusted*p.Stranger {
		return nil
	}
	c := &Closure{Offenders: s.offenderHeads, Distrusted: true}
	if t := s.AsHome.Turning; t != nil && len(t.Witnesses) > 0 {
		c.Since = t.Since()
	} else if s.offenders.Last != 0 {
		c.Since = time.UnixMilli(s.offenders.Last)
	}
	return c
}
