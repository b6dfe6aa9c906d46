package ledger

import (
	"slices"
	"time"
)

// Clock tells a ledger the time.
type Clock interface {
	// Now returns what the machine's clock shows.
	Now() time.Time
	// Leap returns how far that is ahead of the steady time, by which records age.
	// It is zero unless the machine's clock has leapt.
	Leap() time.Duration
}

// machineClock is the clock of a ledger that is handed none.
type machineClock struct{}

func (machineClock) Now() time.Time      { return time.Now() }
func (machineClock) Leap() time.Duration { return 0 }

func (l *Ledger) steady() time.Time { return l.opts.Clock.Now().Add(-l.opts.Clock.Leap()) }

// horizon is the earlier of the two times: what is over by then is over by either.
func (l *Ledger) horizon() time.Time { return l.opts.Clock.Now().Add(-max(0, l.opts.Clock.Leap())) }

// spareEpochs is how long a dealing stays stored after it has left the window,
// so that it counts again if the clock turns out to have been a little ahead.
const spareEpochs = 10

// ClockMark is the last time at which the node is known to have run.
type ClockMark struct {
	Machine time.Time `cbor:"machine"`
	Steady  time.Time `cbor:"steady"`
}

// steady returns the steady time at which an entry was made.
func (e Entry) steady() time.Time { return e.Time.Add(-e.Leap) }

// made returns the later of an entry's two dates that does not lie in the future, if there is one.
func (e Entry) made(now time.Time) (at time.Time, known bool) {
	for _, date := range []time.Time{e.Time, e.steady()} {
		if !date.After(now) && (!known || date.After(at)) {
			at, known = date, true
		}
	}
	return at, known
}

// Entries are in the order of their commits, which is that of their times to within
// disorder, but for the places at which the clock was set back.
const disorder, maxSetBacks = time.Minute, 16

// setBack is an entry that is dated well before the one that it follows.
type setBack struct {
	_    struct{} `cbor:",toarray"`
	Seq  uint64
	From int64 // the Unix time of the entry before
}

// noteDate keeps the places at which the journal's dates run backwards.
func (s *state) noteDate(e Entry) {
	if e.Time.Add(disorder).Unix() < s.Dated {
		s.SetBacks = append(slices.Clone(s.SetBacks[max(0, len(s.SetBacks)+1-maxSetBacks):]), setBack{Seq: e.Seq, From: s.Dated})
	}
	s.Dated = e.Time.Unix()
}

// setBackFrom returns the last place, up to an entry, at which the clock was set back from a time or later, or 0.
func (s state) setBackFrom(since time.Time, upTo uint64) uint64 {
	for _, b := range slices.Backward(s.SetBacks) {
		if b.Seq <= upTo && b.From >= since.Unix() {
			return b.Seq
		}
	}
	return 0
}
