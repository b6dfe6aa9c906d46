package trust

import (
	"slices"
	"time"
)

// neutral is the lowest pin at which a host accepts what a home says about its users' trust without
// reducing it.
const neutral = 0.5

// IsLowPin reports whether a pin (a trust that the operator has fixed) is low enough to penalise the
// domain. A low pin reduces the trust in the domain's users, and sets its complaints aside.
func IsLowPin(pin float64) bool { return pin < neutral }

// Visit is what a host knows about a guest who asks for a grant.
type Visit struct {
	Home    Standing
	Vouched float64 // the trust that the home states
	// Record is how this guest has behaved at the host. It is zero for a newcomer.
	Record Conduct
	// Holdings is set if the dealing given to Rate is a job that was judged by the older rule for waste.
	Holdings Holdings
	// Word is no longer used. Standing.AsHome and Standing.Closure say how a home's users behave.
	Word Conduct
}

// Rate returns the guest's record after the host's rating. It returns Word unchanged.
func (v Visit) Rate(p Params, d Dealing, now time.Time) (word, record Conduct) {
	record = v.recordAt(p, now).With(p, Rating{Dealing: d, Holdings: v.Holdings})
	if offence(d.Score) == 0 {
		record.Good = min(establishedUse, record.Good+d.Weight/p.Weights.Max)
	}
	return v.Word, record
}

func (v Visit) recordAt(p Params, now time.Time) Conduct {
	c := v.Record
	if c.IsZero() {
		c = NewConduct(1)
		c.First = now.UnixMilli()
	} else if c.First == 0 { // an earlier release has stored the record, so the guest is no newcomer
		c.First, c.Good = 1, c.Pooled.Scored-priorMass
	}
	c, _ = c.At(p, now)
	return c
}

// Established reports whether the guest has been known here for a week, with good use that is worth two uses of a service of top weight.
func (v Visit) Established(p Params, now time.Time) bool {
	const rounding = 1e-9
	c := v.recordAt(p, now)
	return p.Epoch(now)-p.Epoch(time.UnixMilli(c.First)) >= weekEpochs && c.Good >= establishedUse-rounding
}

// Kept returns two figures as of now: the trust in the guest's domain as a home, and the trust that the
// guest's own record at this host gives.
func (v Visit) Kept(p Params, now time.Time) (home, record float64) {
	return v.Home.AsHome.Trust, v.recordTrust(p, now)
}

func (v Visit) recordTrust(p Params, now time.Time) float64 {
	t := v.recordAt(p, now).Trust(p)
	if v.Record.Restricted() {
		return min(t, restrictedGuest)
	}
	return t
}

// Trust returns the host's trust in the guest. The paper computes it as the home's T times the trust that
// the home states. The two effects show how the guards Credit and GuestRecord change that figure.
//
// In the guarded profile the trust is what the home states, capped by the guest's own record at this host.
// The behaviour of the home's other users plays no part, because Standing.Closure deals with that. Only the
// operator can lower the trust in all of a home's users, with a pin below 0.5.
func (v Visit) Trust(p Params, now time.Time) (t float64, credit, record Effect) {
	t = v.Home.Trust * v.Vouched
	credit = Effect{Credit, t, t}
	if p.Uses(Credit) {
		if t = v.Vouched; v.Home.Pinned {
			t *= min(1, v.Home.Trust/neutral)
		}
		credit.To = t
	}
	record = Effect{GuestRecord, t, t}
	if p.Uses(GuestRecord) {
		record.To = min(t, v.recordTrust(p, now))
	}
	return record.To, credit, record
}

// Blemished reports whether a record holds an offence, or waste for which its user is warned or restricted.
func (c Conduct) Blemished() bool {
	return c.sum("").Offence > 0 || slices.ContainsFunc(c.Idle, func(r IdleRecord) bool { return r.Warned != 0 })
}

// Spent reports whether a guest's record says too little, by now, to be worth keeping.
func (c Conduct) Spent(p Params, now time.Time) bool {
	idle := now.Sub(time.UnixMilli(c.Since)) > p.Window
	c, _ = c.At(p, now)
	return idle && c.Trust(p) > 0.95
}
