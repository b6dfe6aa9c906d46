package trust

import (
	"math"
	"slices"
	"time"
)

// This file holds one half of the guard Credit, which bounds the harm that a host's ratings can do at a
// home. When a host complains of too many of the home's users, the home sets its complaints aside.
// closure.go holds the other half.

// Complaints is what a home remembers of one host's ratings of its users. It is a value, and its tags are the stored format.
type Complaints struct {
	People people `cbor:"1,keyasint,omitempty"`
	// Since and Until are the latest span of time in which the host's credit was used up, in Unix milliseconds.
	Since int64 `cbor:"2,keyasint,omitempty"`
	Until int64 `cbor:"3,keyasint,omitempty"`
}

// With returns the complaints with one more of the host's ratings. The rating's time must be that of its
// arrival, or a host could date its complaints back until they no longer count against its credit.
func (c Complaints) With(p Params, user string, d Dealing) Complaints {
	// A mediocre score is not an offence, but it can still cost a user a role if it is given often enough.
	// Every score is therefore counted here as a little worse than it is.
	const margin = 0.2
	d.Score = max(0, d.Score-margin)
	now := p.Epoch(d.Time)
	c.People = c.People.with(p, user, d, now, bySecondOffence)
	if count := c.Count(p, now); offence(d.Score) > 0 && count >= creditLimit {
		if d.Time.UnixMilli() >= c.Until {
			c.Since = d.Time.UnixMilli()
		}
		c.Until = max(c.Until, p.Start(now+1+Epoch(weekEpochs*math.Log2(count/creditLimit))).UnixMilli())
	}
	return c
}

// Count returns how many users the host complains of, as of an epoch.
func (c Complaints) Count(p Params, now Epoch) float64 {
	o, _ := c.People.offenders(&p, now)
	return o.At(p, now)
}

// Latest returns when the host last complained, or the zero time if it has not within the window.
func (c Complaints) Latest(p Params, now Epoch) (last time.Time) {
	for _, u := range c.People {
		if at := time.UnixMilli(u.Offended); u.Offended != 0 && !p.Epoch(at).Expired(now) && at.After(last) {
			last = at
		}
	}
	return last
}

// SetAsideCause is why a host's complaints do not count at a home.
type SetAsideCause string

// The causes.
const (
	TooManyComplaints SetAsideCause = "too_many"
	DoubtedHost       SetAsideCause = "doubted"
	PinnedLow         SetAsideCause = "pinned"
	NotAMember        SetAsideCause = "no_member"
)

// SetAside says which of a host's complaints count only at that host.
type SetAside struct {
	// Cause is set while new complaints are set aside.
	Cause SetAsideCause
	// Before is when the host's credit came back or will come back, in Unix milliseconds. Every complaint from before then is set aside for good.
	Before int64
}

// Covers reports whether a complaint that came at a time, in Unix milliseconds, is set aside.
func (s SetAside) Covers(unixMilli int64) bool { return s.Cause != "" || unixMilli < s.Before }

// SetAside returns which of this host's complaints are set aside. The caller says whether the host is a member, which a blocked one is not.
func (s Standing) SetAside(p Params, c Complaints, member bool, now time.Time) SetAside {
	switch {
	case !p.Uses(Credit):
		return SetAside{}
	case !member:
		return SetAside{Cause: NotAMember, Before: c.Until}
	case s.Pinned && IsLowPin(s.Trust):
		return SetAside{Cause: PinnedLow, Before: c.Until}
	case s.Doubted && !s.Pinned:
		return SetAside{Cause: DoubtedHost, Before: c.Until}
	case now.UnixMilli() < c.Until:
		return SetAside{Cause: TooManyComplaints, Before: c.Until}
	}
	return SetAside{Before: c.Until}
}

// Heeding returns the record with each host's complaints either counted or set aside, as setAside says for
// that host. It also reports whether this has raised the user's trust.
//
// Complaints beyond a host's credit are deleted after a week, before the home forgets that the credit was
// used up. Until then they can count again, if a retraction brings the host back within its credit.
func (c Conduct) Heeding(p Params, setAside func(host string) SetAside, now time.Time) (next Conduct, lifted bool) {
	next = c
	for _, h := range c.Hosts {
		span := setAside(h.Domain)
		aside, old := span.Covers(h.Last), h.Last < span.Before && p.Epoch(now)-p.Epoch(time.UnixMilli(h.Last)) > weekEpochs
		if aside == h.SetAside && !old {
			continue
		}
		next.Hosts = slices.Clone(next.Hosts)
		if i, _ := next.findHost(h.Domain); old {
			next.Hosts = slices.Delete(next.Hosts, i, i+1)
		} else {
			next.Hosts[i].SetAside = aside
		}
		lifted = lifted || aside && !h.SetAside
	}
	return next, lifted && next.Trust(p) > c.Trust(p)
}

// HeedsAlike reports whether two records set the same hosts' complaints aside.
func (c Conduct) HeedsAlike(other Conduct) bool {
	differs := func(a, b Conduct) bool {
		return slices.ContainsFunc(a.Hosts, func(h complaint) bool {
			i, known := b.findHost(h.Domain)
			return h.SetAside && (!known || !b.Hosts[i].SetAside)
		})
	}
	return !differs(c, other) && !differs(other, c)
}
