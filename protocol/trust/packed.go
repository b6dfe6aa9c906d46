package trust

import (
	"iter"
	"math"
	"slices"
	"strings"
)

// Bounds on the lists in one vector, which keep it within the size of a message.
const (
	// MaxSightings bounds the sightings that cover both sides.
	MaxSightings = 1000
	// MaxSideReports bounds the sightings of each side, and the reports of offenders.
	MaxSideReports = 250
)

// Packed is the compact form in which a vector's entries are sent and kept. It takes a fraction of the
// memory of a slice of Entry, and has few pointers for the garbage collector to follow.
type Packed struct {
	// Names holds each entry's domain, followed by a comma.
	Names  string
	Direct []float64
	Counts []uint32
	// Fresh has a bit for each entry, the lowest first. It is empty if none is set.
	Fresh []byte
	// Sightings are in the order of their entries.
	Sightings []PackedSighting
	// Host and Home are both empty if no entry tells the sides apart.
	Host, Home PackedSide
	// Offenders are in the order of their entries.
	Offenders []PackedOffenders
}

// PackedSide is the opinions of one side, for all entries of a vector.
type PackedSide struct {
	// People and Scores have a byte for each entry. People stops at 255, and a score is in 255ths.
	People, Scores []byte
	Fresh          []byte
	Sightings      []PackedSighting
}

// PackedSighting is a sighting and the place of its entry.
type PackedSighting struct {
	Entry int
	Sighting
}

// PackedOffenders is a count of offenders and the place of its entry.
type PackedOffenders struct {
	Entry int
	Offenders
}

// Pack packs entries. It leaves out the sightings and the offenders that do not fit the bounds.
func Pack(entries []Entry) Packed {
	var names strings.Builder
	n := len(entries)
	p, split := Packed{Direct: make([]float64, n), Counts: make([]uint32, n)}, slices.ContainsFunc(entries, Entry.split)
	for i, e := range entries {
		names.WriteString(e.Domain)
		names.WriteByte(',')
		p.Direct[i], p.Counts[i] = e.Direct, uint32(min(e.Count, MaxCount))
		p.Fresh, p.Sightings = withBit(p.Fresh, i, n, e.Fresh), withSighting(p.Sightings, i, e.Sighting, MaxSightings)
		if split {
			p.Host.add(e.Host, n)
			p.Home.add(e.Home, n)
		}
		if e.Offenders.Count > 0 && len(p.Offenders) < MaxSideReports {
			p.Offenders = append(p.Offenders, PackedOffenders{i, e.Offenders})
		}
	}
	p.Names = names.String()
	return p
}

// add appends the next of n opinions.
func (s *PackedSide) add(o Opinion, n int) {
	i := len(s.People)
	s.People, s.Scores = append(s.People, byte(min(o.People, math.MaxUint8))), append(s.Scores, byte(math.Round(o.Score*math.MaxUint8)))
	s.Fresh, s.Sightings = withBit(s.Fresh, i, n, o.Fresh), withSighting(s.Sightings, i, o.Sighting, MaxSideReports)
}

// withBit returns a set of n bits, which is empty while none is set.
func withBit(bits []byte, i, n int, set bool) []byte {
	if set && bits == nil {
		bits = make([]byte, (n+7)/8)
	}
	if set {
		bits[i/8] |= 1 << (i % 8)
	}
	return bits
}

func hasBit(bits []byte, i int) bool { return i/8 < len(bits) && bits[i/8]>>(i%8)&1 == 1 }

func withSighting(list []PackedSighting, i int, s Sighting, limit int) []PackedSighting {
	if s == (Sighting{}) || len(list) == limit {
		return list
	}
	return append(list, PackedSighting{i, s})
}

// cutSighting takes the sighting of an entry from the front of a list, if it is there.
func cutSighting(list *[]PackedSighting, i int) (s Sighting) {
	if len(*list) > 0 && (*list)[0].Entry == i {
		s, *list = (*list)[0].Sighting, (*list)[1:]
	}
	return s
}

// cut returns the opinion in an entry, and takes its sighting from the list. Call it for each entry in turn.
func (s *PackedSide) cut(i int) Opinion {
	if len(s.People) == 0 {
		return Opinion{}
	}
	return Opinion{People: int(s.People[i]), Score: float64(s.Scores[i]) / math.MaxUint8, Fresh: hasBit(s.Fresh, i), Sighting: cutSighting(&s.Sightings, i)}
}

// Len returns the number of entries.
func (p Packed) Len() int { return len(p.Direct) }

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

// All yields the entries. Names, Direct and Counts must be of one length, and so must People and Scores unless they are empty.
func (p Packed) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		i, rest := 0, p
		for name := range p.names {
			e := Entry{
				Domain: name, Direct: p.Direct[i], Count: int(p.Counts[i]), Fresh: hasBit(p.Fresh, i), Sighting: cutSighting(&rest.Sightings, i),
				Host: rest.Host.cut(i), Home: rest.Home.cut(i),
			}
			if len(rest.Offenders) > 0 && rest.Offenders[0].Entry == i {
				e.Offenders, rest.Offenders = rest.Offenders[0].Offenders, rest.Offenders[1:]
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
func (p Packed) Equal(other Packed) bool { return slices.Equal(p.Entries(), other.Entries()) }

// AsOf returns the entries as they count in the epoch now, given the epoch in which their vector was
// signed. The entries of an old vector are no longer fresh.
func (p Packed) AsOf(now, signed Epoch) Packed {
	if now-signed > freshEpochs {
		p.Fresh, p.Host.Fresh, p.Home.Fresh = nil, nil, nil
	}
	return p
}

func (p Packed) split() bool { return len(p.Host.People) > 0 }

// ofSide returns the vector as if it spoke of one side alone, with people in place of dealings.
func (p Packed) ofSide(side Side) Packed {
	if !p.split() {
		return p
	}
	entries := make([]Entry, 0, p.Len())
	for e := range p.All() {
		if o := e.opinion(side); o.People > 0 {
			entries = append(entries, Entry{Domain: e.Domain, Direct: o.Score * Delta(o.People), Count: o.People, Fresh: o.Fresh, Sighting: o.Sighting, Offenders: e.Offenders})
		}
	}
	return Pack(entries)
}
