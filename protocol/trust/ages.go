package trust

import (
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"slices"
	"strings"
)

// This file tracks how long each entry of each vector has said the same thing. The guard Rush gives less
// weight to young entries, so that a sudden wave of lies cannot move a reputation far.
const (
	// matureEpochs is the age from which an entry counts in full: a third of a window.
	matureEpochs = Epochs / 3
	// An entry's anchor is a slow-moving copy of its mean score, which follows the score by at most drift in
	// an epoch. The entry counts as new again once its score is more than jump above the anchor. Both are in
	// 255ths. A fall never makes an entry new, or a rater would lose its weight merely by seeing a domain
	// fail.
	jump, drift = 64, 5
	// An observer that has just begun to listen cannot know the age of an entry, so it treats every entry as
	// old. It does so for firstGrace epochs after it first has recommenders, and until the end of the next
	// epoch after it has missed more than longestAbsence epochs.
	firstGrace, longestAbsence = 10, 3
)

// Memory is what an observer remembers from one epoch to the next, apart from the stored credibility R. The
// zero Memory suits an observer with no history.
type Memory struct {
	// Now is the present epoch.
	Now    Epoch
	Ages   Ages
	Lapses map[string]Lapse
}

// Ages records how long an observer has been hearing each entry of the vectors that it holds. It is a
// value.
type Ages struct {
	// Epoch is the last epoch that After has recorded. An entry that is first heard in or before the epoch
	// Grace counts as old.
	Epoch, Grace Epoch
	// Vectors holds the ages under the name of the vector's author. The ages for one side have a key such as
	// "host:NAME".
	Vectors map[string]EntryAges
}

// EntryAges is the ages of one vector's entries, in the order of their keys.
type EntryAges []entryAge

type entryAge struct {
	key    uint32 // a hash of the entry's domain
	anchor uint8
	epochs uint8 // up to matureEpochs
}

// Resumed returns the ages for an observer that restarts in the epoch now. After a long absence it cannot
// tell when entries appeared, so it briefly treats new entries as old.
func (a Ages) Resumed(now Epoch) Ages {
	if now < a.Epoch { // the clock or the length of an epoch has changed
		a.Epoch, a.Grace = now-1, now+1
	} else if now-a.Epoch > longestAbsence {
		a.Grace = max(a.Grace, now+1)
	}
	return a
}

// blank reports whether the observer has yet to hear a vector beside its own.
func (a Ages) blank() bool {
	vectors := 0
	for key := range a.Vectors {
		if !strings.Contains(key, ":") {
			vectors++
		}
		if vectors > 1 {
			return false
		}
	}
	return true
}

// After returns the ages at the end of an epoch in which these vectors were held.
func (a Ages) After(h *Hearsay, ended Epoch) Ages {
	next := Ages{Epoch: ended, Grace: min(a.Grace, ended+firstGrace), Vectors: make(map[string]EntryAges, len(h.vectors))}
	if a.blank() {
		next.Grace = ended + firstGrace
	}
	a.note(h, ended, next.Vectors)
	for _, side := range h.sides {
		a.note(side, ended, next.Vectors)
	}
	return next
}

// note puts the ages of each vector's entries into a map.
func (a Ages) note(h *Hearsay, ended Epoch, into map[string]EntryAges) {
	all, at := a.ofEntries(h, ended), 0
	for _, v := range h.vectors {
		if v.Len() > 0 {
			ages := slices.Clone(all[at : at+v.Len()])
			slices.SortStableFunc(ages, func(a, b entryAge) int { return cmp.Compare(a.key, b.key) })
			into[memoryKey(h.side, v.Domain)] = ages
		}
		at += v.Len()
	}
}

// ofEntries returns the age of every entry in an epoch, vector after vector.
func (a Ages) ofEntries(h *Hearsay, now Epoch) []entryAge {
	keys := make([]uint32, len(h.names))
	for i, name := range h.names {
		keys[i] = crc32.ChecksumIEEE([]byte(name))
	}
	var unknown uint8
	if a.blank() || now <= a.Grace {
		unknown = matureEpochs
	}
	passed := int(min(max(0, now-a.Epoch), matureEpochs))
	all := make([]entryAge, 0, len(h.named))
	for _, v := range h.vectors {
		known := a.Vectors[memoryKey(h.side, v.Domain)]
		if known == nil { // the vector has not told the sides apart before
			known = a.Vectors[v.Domain]
		}
		for k, direct := range v.Direct {
			e := entryAge{key: keys[h.named[len(all)]], anchor: uint8(255 * meanScore(direct, int(v.Counts[k]))), epochs: unknown}
			if old, found := known.find(e.key); found && int(e.anchor)-int(old.anchor) <= jump+drift*passed {
				e.anchor = uint8(int(old.anchor) + min(max(int(e.anchor)-int(old.anchor), -drift*passed), drift*passed))
				e.epochs = uint8(min(int(old.epochs)+passed, matureEpochs))
			}
			all = append(all, e)
		}
	}
	return all
}

// find is a binary search without a branch that the processor could mispredict. A view runs one for every entry,
// and with slices.BinarySearchFunc it takes a third longer (BenchmarkLargeFederation, 400 partners).
func (ages EntryAges) find(key uint32) (entryAge, bool) {
	if len(ages) == 0 {
		return entryAge{}, false
	}
	first := 0
	for size := len(ages); size > 1; size -= size / 2 {
		notAbove := int((int64(ages[first+size/2].key) - int64(key) - 1) >> 63) // all ones, or zero
		first += size / 2 & notAbove
	}
	return ages[first], ages[first].key == key
}

// floor returns the lowest score that the entry can count as unless it has a sighting. The bound keeps a
// rater that praised a domain yesterday from smearing it today.
func (e entryAge) floor() float64 { return float64(int(e.anchor)-jump) / math.MaxUint8 }

// maturity returns the factor on the entry's weight, up to 1. It grows with the square of the age, so that
// an entry of two days counts for little.
func (e entryAge) maturity() float64 {
	share := float64(e.epochs+1) / (matureEpochs + 1)
	return share * share
}

const entryAgeSize = 6

// MarshalBinary encodes each entry in six bytes.
func (ages EntryAges) MarshalBinary() ([]byte, error) {
	out := make([]byte, 0, entryAgeSize*len(ages))
	for _, e := range ages {
		out = append(binary.BigEndian.AppendUint32(out, e.key), e.anchor, e.epochs)
	}
	return out, nil
}

// UnmarshalBinary is the inverse of MarshalBinary.
func (ages *EntryAges) UnmarshalBinary(data []byte) error {
	if len(data)%entryAgeSize != 0 {
		return errors.New("the ages of a vector's entries are cut short")
	}
	*ages = make(EntryAges, 0, len(data)/entryAgeSize)
	for e := range slices.Chunk(data, entryAgeSize) {
		*ages = append(*ages, entryAge{key: binary.BigEndian.Uint32(e), anchor: e[4], epochs: min(e[5], matureEpochs)})
	}
	return nil
}
