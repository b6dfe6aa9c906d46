package ledger

import (
	"slices"
	"time"
)

// Clock tells a ledger the time.
type Clock interface {
	// Now returns what the machine's clock shows.
	Now() time.Time
	// LeapOf returns how far a time that Now has just returned is ahead of the steady time, by which records
	// age. The result is zero unless the machine's clock has jumped.
	LeapOf(date time.Time) time.Duration
}

// machineClock is the clock of a ledger that is handed none.
type machineClock struct{}

func (machineClock) Now() time.Time                 { return time.Now() }
func (machineClock) LeapOf(time.Time) time.Duration { return 0 }

func (l *Ledger) steady() time.Time {
	now := l.opts.Clock.Now()
	return now.Add(-l.opts.Clock.LeapOf(now))
}

// horizon returns the earlier of the machine's time and the steady time. Anything that has expired by then
// has expired by both clocks, and is safe to delete.
func (l *Ledger) horizon() time.Time {
	now := l.opts.Clock.Now()
	return now.Add(-max(0, l.opts.Clock.LeapOf(now)))
}

// spareEpochs is how long a dealing stays stored after it has left the window,
// so that it counts again if the clock turns out to have been a little ahead.
const spareEpochs = 10

// ClockMark returns the last time at which the node is known to have run, by the machine's clock and by the
// steady clock. marked is false if there is no mark. The mark is part of the ledger's state, so an older
// release that does not know it deletes it.
func (l *Ledger) ClockMark() (machine, steady time.Time, marked bool) {
	s := l.state.Get()
	return time.UnixMilli(s.MarkedMachine), time.UnixMilli(s.MarkedSteady), s.MarkedSteady != 0
}

// MarkClock sets what ClockMark returns.
func (tx *Tx) MarkClock(machine, steady time.Time) {
	s := tx.ledger.state.Read(tx)
	s.MarkedMachine, s.MarkedSteady = machine.UnixMilli(), steady.UnixMilli()
	tx.ledger.state.Put(tx, s)
}

// made returns the later of an entry's two dates that does not lie in the future, if there is one.
func (e Entry) made(now time.Time) (at time.Time, known bool) {
	for _, date := range []time.Time{e.Time, e.Steady()} {
		if !date.After(now) && (!known || date.After(at)) {
			at, known = date, true
		}
	}
	return at, known
}

// Entries are stored in the order of their commits. Their times follow the same order to within disorder,
// except where the clock was set back. The ledger remembers up to maxSetBacks such places.
const disorder, maxSetBacks = time.Minute, 16

// setBack is an entry that is dated well before the one that it follows.
type setBack struct {
	_    struct{} `cbor:",toarray"`
	Seq  uint64
	From int64 // the Unix time of the entry before
}

// noteDate records an entry's date, and remembers its place if the date has jumped backwards.
func (s *state) noteDate(e Entry) {
	if e.Time.Add(disorder).Unix() < s.Dated {
		s.SetBacks = append(slices.Clone(s.SetBacks[max(0, len(s.SetBacks)+1-maxSetBacks):]), setBack{Seq: e.Seq, From: s.Dated})
	}
	s.Dated = e.Time.Unix()
}

// setBackFrom returns the last place, at or before upTo, at which the clock was set back from the time
// since or later. It returns 0 if there is none.
func (s state) setBackFrom(since time.Time, upTo uint64) uint64 {
	for _, b := range slices.Backward(s.SetBacks) {
		if b.Seq <= upTo && b.From >= since.Unix() {
			return b.Seq
		}
	}
	return 0
}
