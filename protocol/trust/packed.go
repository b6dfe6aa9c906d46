package trust

import (
	"iter"
	"slices"
	"strings"
)

// Packed is the entries of a vector as they are sent and held: in a third of
// the memory, and with nothing in them for the collector to follow.
type Packed struct {
	// Names holds each entry's domain, followed by a comma.
	Names  string
	Direct []float64
	Counts []uint32
	// Fresh has a bit for each entry, the lowest first. It is empty if none is set.
	Fresh []byte
	// Sightings are in the order of their entries.
	Sightings []PackedSighting
}

// PackedSighting is a sighting and the place of its entry.
type PackedSighting struct {
	Entry int
	Sighting
}

// Pack packs entries.
func Pack(entries []Entry) Packed {
	var names strings.Builder
	p := Packed{Direct: make([]float64, len(entries)), Counts: make([]uint32, len(entries))}
	for i, e := range entries {
		names.WriteString(e.Domain)
		names.WriteByte(',')
		p.Direct[i], p.Counts[i] = e.Direct, uint32(min(e.Count, MaxCount))
		if e.Fresh {
			if p.Fresh == nil {
				p.Fresh = make([]byte, (len(entries)+7)/8)
			}
			p.Fresh[i/8] |= 1 << (i % 8)
		}
		if e.Sighting != (Sighting{}) {
			p.Sightings = append(p.Sightings, PackedSighting{i, e.Sighting})
		}
	}
	p.Names = names.String()
	return p
}

// Len returns the number of entries.
func (p Packed) Len() int { return len(p.Direct) }

func (p Packed) isFresh(i int) bool { return i/8 < len(p.Fresh) && p.Fresh[i/8]>>(i%8)&1 == 1 }

// names yields the domain of each entry.
func (p Packed) names(yield func(string) bool) {
	for i, rest := 0, p.Names; i < p.Len(); i++ {
		end := strings.IndexByte(rest, ',')
		if !yield(rest[:end]) {
			return
		}
		rest = rest[end+1:]
	}
}

// All yields the entries. Names, Direct and Counts must be of one length.
func (p Packed) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		i, sightings := 0, p.Sightings
		for name := range p.names {
			e := Entry{Domain: name, Direct: p.Direct[i], Count: int(p.Counts[i]), Fresh: p.isFresh(i)}
			if len(sightings) > 0 && sightings[0].Entry == i {
				e.Sighting, sightings = sightings[0].Sighting, sightings[1:]
			}
			if !yield(e) {
				return
			}
			i++
		}
	}
}

// Entries is the inverse of Pack.
func (p Packed) Entries() []Entry { return slices.AppendSeq(make([]Entry, 0, p.Len()), p.All()) }

// Equal reports whether two hold the same entries.
func (p Packed) Equal(other Packed) bool {
	return p.Names == other.Names && slices.Equal(p.Direct, other.Direct) && slices.Equal(p.Counts, other.Counts) &&
		slices.Equal(p.Fresh, other.Fresh) && slices.Equal(p.Sightings, other.Sightings)
}
