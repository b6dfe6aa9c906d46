package trust

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// This file holds the rule for waste. A user is past the budget if the jobs of the last period have left
// more core-hours idle than the budget allows, and their efficiency is below the minimum. The rule uses
// only sums, so a user gains nothing by splitting or merging jobs.

const (
	// idleSteps is the number of steps in which a period slides. For a period of 30 days, each step is a day.
	idleSteps = 30
	// RecentWaste is how long a job that was submitted after the grace period counts towards a restriction. A
	// restriction therefore ends at most this long after the waste stops.
	RecentWaste = 7 * 24 * time.Hour
	// maxIdlest is how many of a user's idlest jobs are remembered, to be named in a warning.
	maxIdlest = 3
	// restrictedGuest caps the trust of a guest who goes on wasting.
	restrictedGuest = 0.4
	// maxCoreSeconds bounds one job and each sum, so that nothing overflows.
	maxCoreSeconds = 1 << 55
)

// Judges reports whether the rule asks for any efficiency.
func (w WasteRule) Judges() bool { return w.Least != Amounts{} }

// Line returns the idle core-hours that a user may have within the period.
func (w WasteRule) Line() float64 { return cmp.Or(w.IdleCoreHours, 2*w.Tolerated) }

// Period returns the time within which idle core-hours count.
func (w WasteRule) Period() time.Duration { return cmp.Or(w.Per, 30*24*time.Hour) }

// LeastOf returns the minimum efficiency for a job whose best-used resource is r. If the rule does not name
// r, it returns the lowest minimum that the rule names.
func (w WasteRule) LeastOf(r Resource) float64 {
	if w.Least[r] > 0 {
		return w.Least[r]
	}
	least := 1.0
	for _, named := range w.Least {
		if named > 0 {
			least = min(least, named)
		}
	}
	return least
}

// JobUse is what a job has held and used. The order of its fields is the stored format.
type JobUse struct {
	_           struct{} `cbor:",toarray"`
	ID, Account string
	// Lead is how many seconds before its end the job was submitted.
	Lead int64
	// Held and Used are in core-seconds, and both 0 if the use was not measured. Best is the resource by which Used was judged.
	Held, Used int64
	Best       Resource
}

// Submitted returns when the job was submitted, given its end.
func (u JobUse) Submitted(end time.Time) time.Time {
	return end.Add(-time.Duration(u.Lead) * time.Second)
}

// Measure returns the core-seconds that a job has held and used, judged by the resource that it used best.
// The caller must give a resource that was not measured as not held.
//
// Any busy resource justifies all of the job's cores. Memory and GPUs add to the job's size only if the
// rule names them, and then a few busy cores do not justify them. A rule that names no resource measures
// the cores, for use in reports.
func (w WasteRule) Measure(held, used Amounts, cores, seconds float64) (u JobUse) {
	size, most, judged := cores, 0.0, false
	for r := range held {
		if held[r] > 0 && (w.Least[r] > 0 || !w.Judges() && Resource(r) == CPU) {
			size, judged = max(size, held[r]*inCores[r]), true
		}
	}
	for r := range held {
		if held[r] == 0 || !judged {
			continue
		}
		if justified := min(1, used[r]/held[r]) * min(size, max(cores, held[r]*inCores[r])); justified > most {
			most, u.Best = justified, Resource(r)
		}
	}
	if judged {
		u.Held, u.Used = int64(math.Round(min(maxCoreSeconds, size*seconds))), int64(math.Round(min(maxCoreSeconds, most*seconds)))
	}
	return u
}

// CoreTime sums up jobs, in core-seconds. Used is kept by the resource that each job used best. The order of its fields is the stored format.
type CoreTime struct {
	_    struct{} `cbor:",toarray"`
	Held int64
	Used [resources]int64
}

// CoreTime returns the sum that holds only this job.
func (u JobUse) CoreTime() (t CoreTime) {
	t.Held, t.Used[u.Best] = u.Held, u.Used
	return t
}

// Add adds other jobs to the sum.
func (t *CoreTime) Add(other *CoreTime) {
	t.Held = min(t.Held+other.Held, maxCoreSeconds)
	for r := range t.Used {
		t.Used[r] = min(t.Used[r]+other.Used[r], maxCoreSeconds)
	}
}

// Hours returns the core-hours that were held.
func (t CoreTime) Hours() float64 { return float64(t.Held) / 3600 }

// IdleHours returns the core-hours that stood idle.
func (t CoreTime) IdleHours() float64 {
	return float64(max(0, t.Held-t.Used[CPU]-t.Used[RAM]-t.Used[GPU])) / 3600
}

// Efficiency returns the share that was used, which is 1 if nothing was held.
func (t CoreTime) Efficiency() float64 {
	if t.Held == 0 {
		return 1
	}
	return 1 - t.IdleHours()/t.Hours()
}

// Inefficient reports whether some jobs together fall short of the least efficiency.
func (w WasteRule) Inefficient(t CoreTime) bool {
	justified := 0.0
	for r, used := range t.Used {
		justified += float64(used) / w.LeastOf(Resource(r))
	}
	return w.Judges() && justified < float64(t.Held)*(1-1e-9)
}

// IdleRecord is what a user's recent jobs on one service have left idle. It is a value, and its tags are the stored format.
type IdleRecord struct {
	Service string `cbor:"1,keyasint"`
	// Latest is the newest step. It stands apart from the earlier ones, which are oldest first, so that most jobs copy nothing.
	Latest  idleStep     `cbor:"2,keyasint"`
	Earlier earlierSteps `cbor:"3,keyasint"`
	// Warned is when the user passed the budget, in Unix milliseconds. It is 0 while the user is within it.
	Warned int64 `cbor:"4,keyasint,omitempty"`
	// Restricted says that the waste has gone on after the grace period.
	Restricted bool `cbor:"5,keyasint,omitempty"`
	// Idlest holds the jobs that have left most idle, the worst first.
	Idlest []IdleJob `cbor:"6,keyasint,omitempty"`
	// Shadow says that the warning was given in shadow mode, where it need not have reached the user.
	Shadow bool `cbor:"7,keyasint,omitempty"`
}

// idleStep holds the jobs that have ended within one step. Late holds those of them that were submitted after the grace period.
type idleStep struct {
	_         struct{} `cbor:",toarray"`
	Start     int64
	All, Late CoreTime
}

// IdleJob is a job, and its end in Unix milliseconds. The order of its fields is the stored format.
type IdleJob struct {
	_   struct{} `cbor:",toarray"`
	Use JobUse
	End int64
}

// Deadline returns the end of a warned user's grace period.
func (r IdleRecord) Deadline(w WasteRule) time.Time { return time.UnixMilli(r.Warned).Add(w.Grace) }

// Sums returns the jobs of the last period, and those of the last RecentWaste that were submitted after the grace period.
func (r *IdleRecord) Sums(w WasteRule, now time.Time) (all, late CoreTime) {
	since, recent := now.Add(-w.Period()).UnixMilli(), now.Add(-RecentWaste).UnixMilli()
	add := func(s *idleStep) {
		if s.Start > since {
			if all.Add(&s.All); s.Start > recent {
				late.Add(&s.Late)
			}
		}
	}
	for i := range r.Earlier {
		add(&r.Earlier[i])
	}
	add(&r.Latest)
	return all, late
}

// with returns the record with one more job.
func (r IdleRecord) with(w WasteRule, job JobUse, end time.Time) IdleRecord {
	added := idleStep{Start: end.UnixMilli() - end.UnixMilli()%max(1, w.Period().Milliseconds()/idleSteps), All: job.CoreTime()}
	if r.Warned != 0 && job.Submitted(end).After(r.Deadline(w)) {
		added.Late = added.All
	}
	into := &r.Latest
	if added.Start > r.Latest.Start {
		r.Earlier = append(slices.Clip(r.Earlier), r.Latest)
		r.Latest = idleStep{Start: added.Start}
	} else if added.Start < r.Latest.Start {
		i, known := slices.BinarySearchFunc(r.Earlier, added.Start, func(s idleStep, start int64) int { return cmp.Compare(s.Start, start) })
		if r.Earlier = slices.Clone(r.Earlier); !known {
			r.Earlier = slices.Insert(r.Earlier, i, idleStep{Start: added.Start})
		}
		into = &r.Earlier[i]
	}
	into.All.Add(&added.All)
	into.Late.Add(&added.Late)
	idle := job.Held - job.Used
	i := slices.IndexFunc(r.Idlest, func(j IdleJob) bool { return j.Use.Held-j.Use.Used < idle })
	if i < 0 {
		i = len(r.Idlest)
	}
	if i < maxIdlest && w.Inefficient(added.All) {
		r.Idlest = slices.Insert(slices.Clone(r.Idlest[:min(len(r.Idlest), maxIdlest-1)]), i, IdleJob{Use: job, End: end.UnixMilli()})
	}
	return r
}

// reviewed returns the record as of now, and reports whether it has changed.
//
// A user who passes the budget is warned. A warned user who is still past the budget is restricted if the
// jobs submitted after the grace period have left half the budget idle within RecentWaste, again below the
// minimum efficiency. If the rule has no grace period, passing the budget restricts the user at once.
func (r IdleRecord) reviewed(w WasteRule, now time.Time) (next IdleRecord, changed bool) {
	next = r
	since := now.Add(-w.Period()).UnixMilli()
	for len(next.Earlier) > 0 && next.Earlier[0].Start <= since {
		next.Earlier = next.Earlier[1:]
	}
	if expired := func(j IdleJob) bool { return j.End <= since }; slices.ContainsFunc(r.Idlest, expired) {
		next.Idlest = slices.DeleteFunc(slices.Clone(r.Idlest), expired)
	}
	if next.Shadow && !w.Shadow { // the user is warned anew, with a whole grace period
		next.Warned = 0
	}
	all, late := next.Sums(w, now)
	past := all.IdleHours() > w.Line() && w.Inefficient(all)
	if !past {
		next.Warned, next.Shadow = 0, false
	} else if next.Warned == 0 || next.Warned > now.Add(w.Period()).UnixMilli() { // or the clock has gone back
		next.Warned, next.Shadow = now.UnixMilli(), w.Shadow
	}
	// No job is late if the warning has changed, or if a new policy has moved its deadline into the future.
	noneLate := next.Warned != r.Warned || late.Held > 0 && now.Before(next.Deadline(w))
	if noneLate {
		next, late = next.withLate(func(idleStep) CoreTime { return CoreTime{} }), CoreTime{}
	}
	next.Restricted = past && (w.Grace == 0 || late.IdleHours() > w.Line()/2 && w.Inefficient(late))
	return next, noneLate || next.Shadow != r.Shadow || next.Restricted != r.Restricted || len(next.Earlier) != len(r.Earlier) || len(next.Idlest) != len(r.Idlest)
}

// withLate returns the record with other sums for the jobs that were submitted after the grace period.
func (r IdleRecord) withLate(late func(idleStep) CoreTime) IdleRecord {
	r.Latest.Late, r.Earlier = late(r.Latest), slices.Clone(r.Earlier)
	for i, step := range r.Earlier {
		r.Earlier[i].Late = late(step)
	}
	return r
}

// WarnedAs adjusts a record that was recomputed from history, so that none of its warnings is earlier than
// the warning in present, which the user really received. The present rule may be stricter than the rule of
// the time, and the user was promised a deadline. Call ReviewIdle afterwards.
func (c Conduct) WarnedAs(present Conduct) Conduct {
	c.Idle = slices.Clone(c.Idle)
	for i, r := range c.Idle {
		told := present.IdleOn(r.Service)
		if r.Warned == 0 || told.Warned != 0 && r.Warned >= told.Warned {
			continue
		}
		r.Warned, r.Shadow = told.Warned, told.Shadow
		c.Idle[i] = r.withLate(func(step idleStep) CoreTime {
			for _, counted := range append(slices.Clip(told.Earlier), told.Latest) {
				if counted.Start == step.Start {
					return slices.MinFunc([]CoreTime{step.Late, counted.Late}, func(a, b CoreTime) int { return cmp.Compare(a.Held, b.Held) })
				}
			}
			return CoreTime{}
		})
	}
	return c
}

// WithJob returns the record with a job on a service whose rule judges waste. Follow it with ReviewIdle.
func (c Conduct) WithJob(service string, w WasteRule, job JobUse, end time.Time) Conduct {
	if !w.Judges() || job.Held == 0 {
		return c
	}
	i := slices.IndexFunc(c.Idle, func(r IdleRecord) bool { return r.Service == service })
	if c.Idle = slices.Clone(c.Idle); i < 0 {
		i, c.Idle = len(c.Idle), append(c.Idle, IdleRecord{Service: service})
	}
	c.Idle[i] = c.Idle[i].with(w, job, end)
	return c
}

// ReviewIdle returns the record with its warnings and restrictions as of now, by each service's present rule.
func (c Conduct) ReviewIdle(ruleOf func(service string) WasteRule, now time.Time) Conduct {
	for i := len(c.Idle) - 1; i >= 0; i-- {
		w := ruleOf(c.Idle[i].Service)
		if !w.Judges() || c.Idle[i].Latest.Start <= now.Add(-w.Period()).UnixMilli() {
			c.Idle = slices.Delete(slices.Clone(c.Idle), i, i+1)
		} else if next, changed := c.Idle[i].reviewed(w, now); changed {
			c.Idle = slices.Clone(c.Idle)
			c.Idle[i] = next
		}
	}
	return c
}

// IdleOn returns the record for a service, which is zero if there is none.
func (c Conduct) IdleOn(service string) IdleRecord {
	if i := slices.IndexFunc(c.Idle, func(r IdleRecord) bool { return r.Service == service }); i >= 0 {
		return c.Idle[i]
	}
	return IdleRecord{}
}

// Restricted reports whether waste on some service has gone on after its grace period.
func (c Conduct) Restricted() bool {
	return slices.ContainsFunc(c.Idle, func(r IdleRecord) bool { return r.Restricted })
}

// IdlesAlike reports whether two records hold the same warnings and restrictions.
func (c Conduct) IdlesAlike(other Conduct) bool {
	return slices.EqualFunc(c.Idle, other.Idle, func(a, b IdleRecord) bool {
		return a.Warned == b.Warned && a.Restricted == b.Restricted && a.Shadow == b.Shadow
	})
}
