package trust

import (
	"maps"
	"slices"
	"strings"
)

// Hearsay is a set of vectors, indexed by the domains that they speak of. It
// never changes, and any number of observers can draw their views from it.
type Hearsay struct {
	vectors []Vector // by name
	names   []string // every domain that is listed, by name
	places  map[string]int
	columns [][]report // for each name, in the order of vectors
}

// report is one vector's entry about the domain of its column.
type report struct {
	by     int32 // the place of the vector
	count  int32
	direct float64
}

// NewHearsay indexes the vectors of different domains, which must not change
// afterwards. Members are listed in a view even if no vector names them.
func NewHearsay(vectors []Vector, members []string) *Hearsay {
	h := &Hearsay{vectors: slices.Clone(vectors), places: make(map[string]int, len(members))}
	slices.SortFunc(h.vectors, func(a, b Vector) int { return strings.Compare(a.Domain, b.Domain) })
	sizes, total := h.places, 0 // the map first counts the reports on each domain
	for _, name := range members {
		sizes[name] = 0
	}
	for _, v := range h.vectors {
		sizes[v.Domain] += 0
		for _, e := range v.Entries {
			sizes[e.Domain]++
		}
		total += len(v.Entries)
	}
	h.names = slices.Sorted(maps.Keys(sizes))
	h.columns = make([][]report, len(h.names))
	room := make([]report, total)
	for i, name := range h.names {
		h.columns[i], room = room[:0:sizes[name]], room[sizes[name]:]
		h.places[name] = i
	}
	for by, v := range h.vectors {
		for _, e := range v.Entries {
			i := h.places[e.Domain]
			h.columns[i] = append(h.columns[i], report{int32(by), int32(min(e.Count, MaxCount)), e.Direct})
		}
	}
	return h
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
	i, ok := slices.BinarySearchFunc(h.vectors, domain, func(v Vector, name string) int { return strings.Compare(v.Domain, name) })
	if !ok {
		return -1
	}
	return i
}

// Vector returns a domain's vector, which is empty if it was not heard.
func (h *Hearsay) Vector(domain string) Vector {
	if i := h.place(domain); i >= 0 {
		return h.vectors[i]
	}
	return Vector{Domain: domain}
}

// common returns, for each vector, what it and own say about the domains that
// both have dealt with. No vector names its own domain, so the two are left out
// as definition 4 asks.
func (h *Hearsay) common(p Params, own Vector) [][]pair {
	sizes, total := make([]int, len(h.vectors)), 0
	for _, e := range own.Entries {
		for _, r := range h.column(e.Domain) {
			sizes[r.by]++
			total++
		}
	}
	common, room := make([][]pair, len(h.vectors)), make([]pair, total)
	for i, n := range sizes {
		common[i], room = room[:0:n], room[n:]
	}
	for _, e := range own.Entries {
		ours := p.Said(e.Direct, e.Count)
		for _, r := range h.column(e.Domain) {
			common[r.by] = append(common[r.by], pair{ours, p.Said(r.direct, int(r.count)), int32(min(e.Count, MaxCount)), r.count})
		}
	}
	return common
}
