package trust

import "time"

// Constants of the guards on guests.
const (
	// wordMass is what a home's word counts for before any of it is tested, in uses of top weight.
	wordMass = 4
	// neutral is the T from which a home's word is taken at face value.
	neutral = 0.5
	// convincing is how many dealings make a low T count by half against a home's word.
	convincing = 10
)

// Visit is what a host knows when a guest asks.
type Visit struct {
	Home    Standing
	Vouched float64 // the trust that the home states
	// Word is how the home's vouching has held, and Record how this guest has behaved. Either may be zero.
	Word, Record Conduct
	// Holdings are those of the job that Rate is given, if it is one.
	Holdings Holdings
}

// Rate returns the word and the record after the host's rating of the guest.
// Only a guest's first offence is held against the home: it vouched for one
// bad user, however often that user then strikes.
func (v Visit) Rate(p Params, d Dealing, now time.Time) (word, record Conduct) {
	v = v.at(p, now)
	held := Rating{Dealing: Dealing{Time: d.Time, Score: 1, Weight: d.Weight * priorMass / wordMass}}
	if d.Score < v.Vouched {
		held.Score = d.Score / v.Vouched
		held.Weight *= max(0, 1-v.Record.Pooled.Offence)
	}
	return v.Word.With(p, held), v.Record.With(p, Rating{Dealing: d, Holdings: v.Holdings})
}

func (v Visit) at(p Params, now time.Time) Visit {
	for _, c := range []*Conduct{&v.Word, &v.Record} {
		if c.IsZero() {
			*c = NewConduct(1)
		}
		*c, _ = c.At(p, now)
	}
	return v
}

// Kept returns, as of now, how the home's word has held and the trust by the guest's own record.
func (v Visit) Kept(p Params, now time.Time) (word, record float64) {
	v = v.at(p, now)
	return v.Word.Mean(), v.Record.Trust(p)
}

// Trust returns the host's trust in the guest, and what the guards have done
// to the paper's T × the vouched trust. It is never above what the home states.
func (v Visit) Trust(p Params, now time.Time) (t float64, vouching, record Effect) {
	t = v.Home.Trust * v.Vouched
	vouching = Effect{Vouching, t, t}
	if p.Profile == Guarded {
		v = v.at(p, now)
	}
	ceiling := 1.0
	if p.Uses(Vouching) && v.Home.Pinned {
		// A pin is certain. It lifts a word that has held badly, and below neutral it holds every guest down.
		repute := min(1, v.Home.Trust/neutral)
		t, ceiling = min(max(v.Word.Mean(), v.Home.Trust), repute)*v.Vouched, repute*v.Vouched
		vouching.To = t
	} else if p.Uses(Vouching) {
		dealings := float64(v.Home.Dealings) + v.Home.hearsay
		repute := 1 - dealings/(dealings+convincing)*max(0, 1-v.Home.Trust/neutral)
		if v.Home.Turning != nil {
			repute = min(repute, v.Home.Trust)
		}
		t = min(v.Word.Mean(), repute) * v.Vouched
		vouching.To = t
	}
	record = Effect{GuestRecord, t, t}
	if own := v.Record.Pooled; p.Uses(GuestRecord) {
		// What the guest has earned here stands, whatever the neighbours do.
		earned := (own.Scored - priorMass) / own.Mass
		t = min(max(t, earned*v.Vouched), v.Record.Trust(p), ceiling)
		record.To = t
	}
	return t, vouching, record
}

// Spent reports whether a guest's record says too little, by now, to be worth keeping.
func (c Conduct) Spent(p Params, now time.Time) bool {
	idle := now.Sub(time.UnixMilli(c.Since)) > p.Window
	c, _ = c.At(p, now)
	return idle && c.Trust(p) > 0.95
}
