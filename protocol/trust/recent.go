package trust

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// This file watches the latest dealings with each partner, to notice quickly when a good partner turns bad.
// The mean over the whole window would take days to show that.
const (
	// MaxRecent bounds the dealings that are watched.
	MaxRecent = 24
	// perGuest bounds the watched dealings of one user, so that one user alone cannot cause a sighting.
	perGuest = 2
	// The test compares two hypotheses. A partner that has turned bad earns a mean score of turnedScore. A
	// partner that has not turned earns its usual score, up to soundScore.
	turnedScore, soundScore = 0.15, 0.9
	// sightingLine is the log of the odds at which a partner is reported as having turned bad. A partner with
	// a good history reaches it after three ratings of 0.
	sightingLine = 4.5
	// freshEpochs is for how long a dealing keeps an entry fresh.
	freshEpochs = 4
	// A sighting that is not fresh ends sightingEpochs after its run began.
	sightingEpochs = 10
	// leastHistory is how many good dealings make a partner sound. With fewer, it takes more bad ones to see it turn.
	leastHistory = 14
)

// Sighting is a domain's report that a partner which used to serve well now serves badly. The zero Sighting
// means that there is no such report.
type Sighting struct {
	// Since is when the bad run began, in Unix milliseconds.
	Since int64
	// Dealings counts those of the run, and Score is their mean, which is at most MaxSightingScore.
	Dealings int
	Score    float64
}

// lapsed reports whether a sighting is over because no dealing has confirmed it for some days. Its author and those who hear it go by the same rule.
func (s Sighting) lapsed(p *Params, fresh bool, now Epoch) bool {
	return !fresh && now-p.Epoch(time.UnixMilli(s.Since)) > sightingEpochs
}

// MaxSightingScore bounds the mean score of a run that is reported.
const MaxSightingScore = 0.45

// Recent is the latest dealings with one partner, in the order of their own times,
// whatever the order of their arrival. It is a value, and is stored as it is.
type Recent []recentDealing

type recentDealing struct {
	_     struct{} `cbor:",toarray"`
	Milli int64
	Score float32
	Guest uint32 // a hash of the name, or 0
}

// With returns the latest dealings with one more. guest names the user in the dealing, and is empty if the
// user is not known. Only a few dealings of each user are kept, so that no user can speak for a whole
// domain.
func (r Recent) With(d Dealing, guest string) Recent { return r.with(d, guest, perGuest) }

func (r Recent) with(d Dealing, guest string, perPerson int) Recent {
	next := recentDealing{Milli: d.Time.UnixMilli(), Score: float32(d.Score)}
	if guest != "" {
		next.Guest = max(1, uint32(personID(guest)))
	}
	at, _ := slices.BinarySearchFunc(r, next, func(a, b recentDealing) int {
		return cmp.Or(cmp.Compare(a.Milli, b.Milli), cmp.Compare(a.Score, b.Score), cmp.Compare(a.Guest, b.Guest))
	})
	r = slices.Concat(r[:at], Recent{next}, r[at:])
	for i, same := len(r)-1, 0; i >= 0 && guest != ""; i-- {
		if r[i].Guest == next.Guest {
			same++
		}
		if same > perPerson {
			return slices.Delete(r, i, i+1)
		}
	}
	return r[max(0, len(r)-MaxRecent):]
}

// past is how a partner has served within the window.
type past struct {
	count int
	mean  float64
	// best is the highest that the mean has been at the end of an epoch, with a short history counted as for leastHistory.
	best float64
	// latest holds the dealings of the latest epoch, which best leaves out.
	latest sums
}

func (w Window) past(now Epoch) past {
	direct, count := w.Trust(now)
	out := past{count: count, mean: meanScore(direct, count), latest: w.latest.sums}
	w.dropExpired(now)
	var sum sums
	for rest := w.earlier; len(rest) > 0; {
		var b bucket
		b, rest, _ = cutBucket(rest)
		sum = sum.add(b.sums)
		out.best = max(out.best, sum.scored.float()/sum.weight.float()*min(1, float64(sum.count)/leastHistory))
	}
	return out
}

// usual returns the score that the partner is expected to earn if it has not turned bad. The latest run of
// bad dealings is left out, so that one more bad dealing can never end a sighting.
func (r Recent) usual(past past) float64 {
	count, scored := past.count, past.mean*float64(past.count)
	rest := r
	for ; len(rest) > 0 && rest[len(rest)-1].Score < harmless; rest = rest[:len(rest)-1] {
		count--
	}
	usual := max(past.best, scored/float64(max(count, leastHistory)))
	if l := past.latest; len(r) > 0 && len(rest) == 0 && l.count > 0 {
		// The bad run may be longer than Recent holds, so the good part of this epoch's score is credited to the
		// time before the run.
		usual = max(usual, (l.scored.float()/l.weight.float()-r.mean())*float64(l.count)/leastHistory)
	}
	return min(soundScore, usual)
}

func (r Recent) mean() (mean float64) {
	for _, d := range r {
		mean += float64(d.Score) / float64(len(r))
	}
	return mean
}

// watch returns the Fresh and Sighting fields of a partner's entry.
//
// It runs Page's test (CUSUM), which sums the log of the odds that the partner has turned bad, and restarts
// the sum whenever it falls to zero. A partner that was never good cannot turn bad.
func (r Recent) watch(p Params, past past, now Epoch) (fresh bool, s Sighting) {
	for len(r) > 0 && p.Epoch(time.UnixMilli(r[0].Milli)).Expired(now) {
		r = r[1:]
	}
	lately := func(d recentDealing) bool { return now-p.Epoch(time.UnixMilli(d.Milli)) <= freshEpochs }
	if usual := r.usual(past); usual > turnedScore {
		ifGood, ifBad := math.Log(turnedScore/usual), math.Log((1-turnedScore)/(1-usual))
		odds, run := 0.0, r
		for i, d := range r {
			if odds += float64(d.Score)*ifGood + (1-float64(d.Score))*ifBad; odds <= 0 {
				odds, run = 0, r[i+1:]
			}
		}
		if odds >= sightingLine {
			fresh = slices.ContainsFunc(run, func(d recentDealing) bool { return d.Score < harmless && lately(d) })
			s = Sighting{Since: run[0].Milli, Dealings: min(len(run), past.count), Score: min(MaxSightingScore, run.mean())}
			if !s.lapsed(&p, fresh, now) {
				return fresh, s
			}
		}
	}
	return slices.ContainsFunc(r, func(d recentDealing) bool { return d.Score >= harmless && lately(d) }), Sighting{}
}

// Watch returns a partner's entry with Fresh and Sighting set from the latest dealings. Prefer Link.Entry,
// which also fills in the two sides.
func (r Recent) Watch(p Params, e Entry, now Epoch) Entry {
	e.Fresh, e.Sighting = r.watch(p, past{count: e.Count, mean: meanScore(e.Direct, e.Count)}, now)
	return e
}

// Watch returns the vector with Fresh and Sighting set in each entry. Prefer VectorOf, which also fills in
// the two sides.
func (v Vector) Watch(p Params, recent func(domain string) Recent, now Epoch) Vector {
	v.Entries = slices.Clone(v.Entries)
	for i, e := range v.Entries {
		v.Entries[i] = recent(e.Domain).Watch(p, e, now)
	}
	return v
}
