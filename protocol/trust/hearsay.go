package trust

import (
	"iter"
	"maps"
	"slices"
	"strings"
)

// Hearsay is the vectors of all domains, indexed by the domains that they report on. It never changes, so
// any number of observers can compute their views from one Hearsay.
type Hearsay struct {
	vectors   []heldVector // by name
	names     []string     // every domain that is listed, by name
	places    map[string]int
	columns   [][]report // for each name, in the order of vectors
	named     []int32    // the place of the domain of each entry, vector after vector
	vectorOf  []int32    // for each name, the place of its vector, or -1
	witnesses []int32    // for each name, the vectors that have a sighting of it
	// offenders holds the reports of offenders, by where their entries are in named.
	offenders map[int32]Offenders

	// sides holds a Hearsay for each side, with only what the vectors say about that side. It is empty if no
	// vector tells the sides apart.
	sides map[Side]*Hearsay
	// side is the side that this Hearsay covers, if it is one of another Hearsay's sides.
	side Side
}

// memoryKey returns the key under which an observer remembers something about one side of a domain.
func memoryKey(side Side, domain string) string {
	if side == BothSides {
		return domain
	}
	return string(side) + ":" + domain
}

// heldVector is a packed vector and its position in a Hearsay.
type heldVector struct {
	Domain string
	Packed
	place int // of its domain among the names
	first int // where its entries begin in named
}

// report is one vector's entry about one domain. A column is the list of all reports about a domain. There
// is a report for every entry of every vector, so it is kept small: it holds the mean score, and
// Hearsay.direct looks D up when needed.
type report struct {
	mean     float64 // D/δ
	by       int32   // the place of the vector
	count    int32
	at       int32 // where the entry is in named
	sighting int16 // its place among the vector's sightings, from 1, or 0
	fresh    bool
}

// NewHearsay indexes the vectors of different domains. Members are listed in a view even if no vector names them.
func NewHearsay(vectors []Vector, members []string) *Hearsay {
	packed := make(map[string]Packed, len(vectors))
	for _, v := range vectors {
		packed[v.Domain] = Pack(v.Entries)
	}
	return HearPacked(packed, members)
}

// HearPacked is like NewHearsay, for vectors that are already packed. The map is keyed by each vector's
// author. The vectors must not change afterwards.
func HearPacked(vectors map[string]Packed, members []string) *Hearsay {
	h := index(vectors, members)
	if !slices.ContainsFunc(h.vectors, func(v heldVector) bool { return v.split() }) {
		return h
	}
	h.sides = map[Side]*Hearsay{}
	for _, side := range []Side{AsHost, AsHome} {
		ofSide := make(map[string]Packed, len(vectors))
		for domain, v := range vectors {
			ofSide[domain] = v.ofSide(side)
		}
		h.sides[side] = index(ofSide, nil)
		h.sides[side].side = side
	}
	return h
}

func index(vectors map[string]Packed, members []string) *Hearsay {
	h := &Hearsay{places: make(map[string]int, len(members)+1), offenders: map[int32]Offenders{}}
	for _, domain := range slices.Sorted(maps.Keys(vectors)) {
		h.vectors = append(h.vectors, heldVector{Domain: domain, Packed: vectors[domain]})
	}
	sizes := h.number(members)
	h.columns = make([][]report, len(h.names))
	h.witnesses, h.vectorOf = make([]int32, len(h.names)), slices.Repeat([]int32{-1}, len(h.names))
	room, at := make([]report, len(h.named)), 0
	for i, size := range sizes {
		h.columns[i], room = room[:0:size], room[size:]
	}
	for by := range h.vectors {
		v := &h.vectors[by]
		v.place, v.first = h.places[v.Domain], at
		h.vectorOf[v.place] = int32(by)
		for k, place := range h.partners(by) {
			h.columns[place] = append(h.columns[place], report{
				by: int32(by), at: int32(at + k), count: int32(v.Counts[k]), mean: meanScore(v.Direct[k], int(v.Counts[k])), fresh: hasBit(v.Fresh, k),
			})
		}
		for i, s := range v.Sightings[:min(len(v.Sightings), MaxSightings)] {
			place := h.named[at+s.Entry]
			h.columns[place][len(h.columns[place])-1].sighting = int16(i + 1)
			h.witnesses[place]++
		}
		for _, o := range v.Offenders {
			h.offenders[int32(at+o.Entry)] = o.Offenders
		}
		at += v.Len()
	}
	return h
}

// number gives every name its place, and returns the count of the entries about each.
func (h *Hearsay) number(members []string) (sizes []int) {
	var met []string // in the order in which they are first met
	meet := func(name string) int {
		i, known := h.places[name]
		if !known {
			name = strings.Clone(name) // or it would keep its whole vector in memory
			i, h.places[name], met = len(met), len(met), append(met, name)
		}
		return i
	}
	total := 0
	for _, v := range h.vectors {
		total += v.Len()
		meet(v.Domain)
	}
	for _, name := range members {
		meet(name)
	}
	h.named = make([]int32, 0, total)
	for _, v := range h.vectors {
		next := 0 // entries are sorted, so a dense vector mostly names the next domain
		for name := range v.names {
			if next == len(met) || met[next] != name {
				next = meet(name)
			}
			h.named, next = append(h.named, int32(next)), next+1
		}
	}
	h.names, sizes = slices.Sorted(slices.Values(met)), make([]int, len(met))
	place := make([]int32, len(met))
	for i, name := range h.names {
		place[h.places[name]], h.places[name] = int32(i), i
	}
	for k, i := range h.named {
		h.named[k] = place[i]
		sizes[place[i]]++
	}
	return sizes
}

// partners returns the places of the domains that a vector names.
func (h *Hearsay) partners(vector int) []int32 {
	v := &h.vectors[vector]
	return h.named[v.first : v.first+v.Len()]
}

// direct returns the D of a report.
func (h *Hearsay) direct(r report) float64 {
	v := &h.vectors[r.by]
	return v.Direct[int(r.at)-v.first]
}

// sighting returns a report's sighting. The report must have one.
func (h *Hearsay) sighting(r report) Sighting {
	return h.vectors[r.by].Sightings[r.sighting-1].Sighting
}

// place returns the place of a domain's vector, or -1.
func (h *Hearsay) place(domain string) int {
	i, ok := slices.BinarySearchFunc(h.vectors, domain, func(v heldVector, name string) int { return strings.Compare(v.Domain, name) })
	if !ok {
		return -1
	}
	return i
}

// Vector returns a domain's vector, which is empty if it was not heard.
func (h *Hearsay) Vector(domain string) Vector { return Vector{domain, h.Packed(domain).Entries()} }

// Packed returns the entries of a domain's vector as they are held, which must not be changed.
func (h *Hearsay) Packed(domain string) Packed {
	if i := h.place(domain); i >= 0 {
		return h.vectors[i].Packed
	}
	return Packed{}
}

// common yields, for each vector, what that vector and the observer's own say about the domains that both
// have dealt with. The slice is reused for the next vector. Only the own entries for which compared returns
// true are used. No vector names its own author, so the two authors are left out, as definition 4 requires.
func (h *Hearsay) common(p Params, own Vector, compared func(Entry) bool) iter.Seq2[int, []pair] {
	return func(yield func(int, []pair) bool) {
		ours := make([]pair, len(h.names)) // by place
		for _, e := range own.Entries {
			if place := h.places[e.Domain]; compared(e) {
				ours[place] = pair{ours: p.Said(e.Direct, e.Count), ourCount: int32(min(e.Count, MaxCount)), place: int32(place)}
			}
		}
		common, named := make([]pair, 0, len(own.Entries)), h.named
		for i, v := range h.vectors {
			common = common[:0]
			for k, direct := range v.Direct {
				if c := ours[named[k]]; c.ourCount > 0 {
					c.theirs, c.theirCount = p.Said(direct, int(v.Counts[k])), int32(v.Counts[k])
					common = append(common, c)
				}
			}
			if named = named[v.Len():]; !yield(i, common) {
				return
			}
		}
	}
}
