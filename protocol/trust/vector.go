package trust

import (
	"iter"
	"math"
	"slices"
	"strings"
)

// MaxCount bounds the count of dealings that an entry can state.
const MaxCount = math.MaxInt32

// Entry is one domain's direct trust in another.
type Entry struct {
	Domain string
	Direct float64 // D of eq. 3
	Count  int     // m, the number of dealings behind it
	// Sighting is set if the latest dealings have been bad. Fresh is set if a dealing in the past day or so
	// has confirmed the entry: a bad dealing if there is a sighting, and otherwise a good one. See Recent.
	Fresh    bool
	Sighting Sighting
	// Host and Home tell the domain's two sides apart. If neither has any people, the fields above count for both sides.
	Host, Home Opinion
	// Offenders counts the domain's users who have offended at the vector's domain.
	Offenders Offenders
}

func (e Entry) split() bool { return e.Host.People+e.Home.People > 0 }

// Opinion returns what the entry says about one side, which is AsHost or AsHome.
func (e Entry) Opinion(side Side) Opinion { return e.opinion(side) }

// opinion returns what the entry says about one side.
func (e Entry) opinion(side Side) Opinion {
	switch {
	case !e.split():
		return Opinion{People: e.Count, Score: meanScore(e.Direct, e.Count), Fresh: e.Fresh, Sighting: e.Sighting}
	case side == AsHost:
		return e.Host
	}
	return e.Home
}

// Vector is one domain's report on all the domains that it has dealt with. Its entries are sorted by name.
// They never name a domain twice, and never name the vector's own domain.
type Vector struct {
	Domain  string
	Entries []Entry
}

// DirectTrust applies eq. 3 to a domain's window of dealings with each partner.
func DirectTrust(domain string, partners iter.Seq2[string, Window], now Epoch) Vector {
	v := Vector{Domain: domain}
	for partner, w := range partners {
		if d, m := w.Trust(now); m > 0 && partner != domain {
			v.Entries = append(v.Entries, Entry{Domain: partner, Direct: d, Count: m})
		}
	}
	slices.SortFunc(v.Entries, func(a, b Entry) int { return strings.Compare(a.Domain, b.Domain) })
	return v
}

// Find returns the vector's entry about a domain.
func (v Vector) Find(domain string) (Entry, bool) {
	i, ok := slices.BinarySearchFunc(v.Entries, domain, func(e Entry, name string) int { return strings.Compare(e.Domain, name) })
	if !ok {
		return Entry{}, false
	}
	return v.Entries[i], true
}
