package trust

import (
	"cmp"
	"hash/crc32"
	"math"
	"slices"
	"time"
)

// Constants of the watch that a domain keeps on each partner.
const (
	// MaxRecent bounds the dealings that are watched.
	MaxRecent = 24
	// perGuest bounds those of one guest among them, to fewer than it takes to cross sightingLine.
	perGuest = 2
	// A partner that has turned is taken to serve well at turnedScore, and one that has not at its mean, up to soundScore.
	turnedScore, soundScore = 0.15, 0.9
	// sightingLine is the log of the odds at which a partner is seen to have turned: three zeros from one that was sound.
	sightingLine = 4.5
	// freshEpochs is for how long a dealing keeps an entry fresh.
	freshEpochs = 4
)

// Sighting is a domain's word that a partner which served well now serves badly. The zero Sighting is none.
type Sighting struct {
	// Since is when the bad run began, in Unix milliseconds.
	Since int64
	// Dealings counts those of the run, and Score is their mean, which is at most MaxSightingScore.
	Dealings int
	Score    float64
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

// With returns the latest dealings with one more. If that is the rating of one of the
// partner's users it names that guest, who may be the same at every host and must not count for its whole domain.
func (r Recent) With(d Dealing, guest string) Recent {
	next := recentDealing{Milli: d.Time.UnixMilli(), Score: float32(d.Score)}
	if guest != "" {
		next.Guest = max(1, crc32.ChecksumIEEE([]byte(guest)))
	}
	at, _ := slices.BinarySearchFunc(r, next, func(a, b recentDealing) int {
		return cmp.Or(cmp.Compare(a.Milli, b.Milli), cmp.Compare(a.Score, b.Score), cmp.Compare(a.Guest, b.Guest))
	})
	r = slices.Concat(r[:at], Recent{next}, r[at:])
	for i, same := len(r)-1, 0; i >= 0 && guest != ""; i-- {
		if r[i].Guest == next.Guest {
			same++
		}
		if same > perGuest {
			return slices.Delete(r, i, i+1)
		}
	}
	return r[max(0, len(r)-MaxRecent):]
}

// Watch returns a partner's entry with what the latest dealings add to it.
//
// It runs Page's test: a sum of the log of the odds that the partner has turned, which
// starts anew whenever it falls to zero. A partner that was never good cannot turn.
func (r Recent) Watch(p Params, e Entry, now Epoch) Entry {
	for len(r) > 0 && p.Epoch(time.UnixMilli(r[0].Milli)).Expired(now) {
		r = r[1:]
	}
	e.Fresh = len(r) > 0 && now-p.Epoch(time.UnixMilli(r[len(r)-1].Milli)) <= freshEpochs
	usual := min(soundScore, meanScore(e.Direct, e.Count))
	if usual <= turnedScore {
		return e
	}
	ifGood, ifBad := math.Log(turnedScore/usual), math.Log((1-turnedScore)/(1-usual))
	var odds, scored float64
	run := r
	for i, d := range r {
		score := float64(d.Score)
		odds, scored = odds+score*ifGood+(1-score)*ifBad, scored+score
		if odds <= 0 {
			odds, scored, run = 0, 0, r[i+1:]
		}
	}
	if odds >= sightingLine {
		e.Sighting = Sighting{Since: run[0].Milli, Dealings: min(len(run), e.Count), Score: min(MaxSightingScore, scored/float64(len(run)))}
	}
	return e
}

// Watch adds to each entry of a vector what the latest dealings with its domain show.
func (v Vector) Watch(p Params, recent func(domain string) Recent, now Epoch) Vector {
	v.Entries = slices.Clone(v.Entries)
	sightings := 0
	for i, e := range v.Entries {
		e = recent(e.Domain).Watch(p, e, now)
		if e.Sighting != (Sighting{}) {
			sightings++
		}
		if sightings > MaxSightings {
			e.Sighting = Sighting{}
		}
		v.Entries[i] = e
	}
	return v
}

// MaxSightings bounds those in one vector.
const MaxSightings = 1000
