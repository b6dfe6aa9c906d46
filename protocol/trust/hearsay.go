package trust

import (
	"iter"
	"maps"
	"slices"
	"strings"
)

// Hearsay is a set of vectors, indexed by the domains that they speak of. It
// never changes, and any number of observers can draw their views from it.
type Hearsay struct {
	vectors []spoken // by name
	names   []string // every domain that is listed, by name
	places  map[string]int
	columns [][]report // for each name, in the order of vectors
	named   []int32    // the place of the domain of each entry, vector after vector
}

// spoken is a vector as it is held.
type spoken struct {
	Domain string
	Packed
}

// report is one vector's entry about the domain of its column.
type report struct {
	by     int32 // the place of the vector
	count  int32
	direct float64
}

// NewHearsay indexes the vectors of different domains. Members are listed in a view even if no vector names them.
func NewHearsay(vectors []Vector, members []string) *Hearsay {
	packed := make(map[string]Packed, len(vectors))
	for _, v := range vectors {
		packed[v.Domain] = Pack(v.Entries)
	}
	return HearPacked(packed, members)
}

// HearPacked is NewHearsay for vectors by domain, which must not change afterwards.
func HearPacked(vectors map[string]Packed, members []string) *Hearsay {
	h := &Hearsay{places: make(map[string]int, len(members)+1)}
	for _, domain := range slices.Sorted(maps.Keys(vectors)) {
		h.vectors = append(h.vectors, spoken{domain, vectors[domain]})
	}
	sizes := h.number(members)
	h.columns = make([][]report, len(h.names))
	room, named := make([]report, len(h.named)), h.named
	for i, size := range sizes {
		h.columns[i], room = room[:0:size], room[size:]
	}
	for by, v := range h.vectors {
		for k, direct := range v.Direct {
			h.columns[named[k]] = append(h.columns[named[k]], report{int32(by), int32(v.Counts[k]), direct})
		}
		named = named[v.Len():]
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
		for e := range v.All() {
			if next == len(met) || met[next] != e.Domain {
				next = meet(e.Domain)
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

// column returns what is said about a domain.
func (h *Hearsay) column(domain string) []report {
	if i, ok := h.places[domain]; ok {
		return h.columns[i]
	}
	return nil
}

// place returns the place of a domain's vector, or -1.
func (h *Hearsay) place(domain string) int {
	i, ok := slices.BinarySearchFunc(h.vectors, domain, func(v spoken, name string) int { return strings.Compare(v.Domain, name) })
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

// common yields, for each vector, what it and own say about the domains that
// both have dealt with, in a slice that the next one reuses. No vector names its
// own domain, so the two are left out as definition 4 asks.
func (h *Hearsay) common(p Params, own Vector) iter.Seq2[int, []pair] {
	return func(yield func(int, []pair) bool) {
		ours := make([]pair, len(h.names)) // by place
		for _, e := range own.Entries {
			ours[h.places[e.Domain]] = pair{ours: p.Said(e.Direct, e.Count), ourCount: int32(min(e.Count, MaxCount))}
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
