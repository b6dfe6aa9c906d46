package trust

import (
	"iter"
	"slices"
	"strings"
)

// Packed is the entries of a vector as they are sent and held: in two thirds of
// the memory, and with nothing in them for the collector to follow.
type Packed struct {
	// Names holds each entry's domain, followed by a comma.
	Names  string
	Direct []float64
	Counts []uint32
}

// Pack packs entries.
func Pack(entries []Entry) Packed {
	var names strings.Builder
	p := Packed{Direct: make([]float64, len(entries)), Counts: make([]uint32, len(entries))}
	for i, e := range entries {
		names.WriteString(e.Domain)
		names.WriteByte(',')
		p.Direct[i], p.Counts[i] = e.Direct, uint32(min(e.Count, MaxCount))
	}
	p.Names = names.String()
	return p
}

// Len returns the number of entries.
func (p Packed) Len() int { return len(p.Direct) }

// All yields the entries. The three parts must be of one length.
func (p Packed) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for i, rest := 0, p.Names; i < p.Len(); i++ {
			end := strings.IndexByte(rest, ',')
			if !yield(Entry{rest[:end], p.Direct[i], int(p.Counts[i])}) {
				return
			}
			rest = rest[end+1:]
		}
	}
}

// Entries is the inverse of Pack.
func (p Packed) Entries() []Entry { return slices.AppendSeq(make([]Entry, 0, p.Len()), p.All()) }

// Equal reports whether two hold the same entries.
func (p Packed) Equal(other Packed) bool {
	return p.Names == other.Names && slices.Equal(p.Direct, other.Direct) && slices.Equal(p.Counts, other.Counts)
}
