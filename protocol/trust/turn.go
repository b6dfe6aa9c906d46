package trust

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"
	"time"
)

// This file holds the guard Turn, which caps a domain's trust as soon as most of its raters see it turn
// bad. A domain that turns bad repeatedly is put on probation, during which the cap rises only slowly.
const (
	// leastWitnesses is the fewest witnesses that can cap a trust. It keeps one domain, and so any one user,
	// from deciding alone.
	leastWitnesses = 2
	// staleVote is the factor on the vote of a rater whose entry is not fresh.
	staleVote = 0.5
	// probationEpochs is how much each earlier turn adds to the probation, which begins when the witnesses see
	// good service again.
	probationEpochs = 12
	// A turn that is seen again within sameTurnEpochs is the same one.
	sameTurnEpochs = 2
	maxTurns       = 8
	// maxLapses bounds the domains without a vector whose turns are remembered.
	maxLapses = 10_000
)

// Turning explains why a domain's trust is capped: it has turned bad, or is on probation after doing so
// repeatedly.
type Turning struct {
	// Cap is the highest trust that the domain can have.
	Cap float64
	// Witnesses are the raters that see the domain serve badly now, sorted by name. Raters counts all that
	// voted. During probation there are no witnesses.
	Witnesses []Witness
	Raters    int
	// Until is the epoch in which the probation of a repeat offender ends.
	Until Epoch
}

// Since returns the median of the times at which the witnesses began to see bad service, so that one
// witness cannot move the date far. Witnesses must not be empty.
func (t *Turning) Since() time.Time {
	witnesses := slices.SortedFunc(slices.Values(t.Witnesses), func(a, b Witness) int { return cmp.Compare(a.Since, b.Since) })
	return time.UnixMilli(witnesses[len(witnesses)/2].Since)
}

// Witness is a domain and what it has seen.
type Witness struct {
	Domain string
	Sighting
}

// Lapse is what an observer remembers of the times that a domain has turned bad. Its tags are the stored
// format.
type Lapse struct {
	// Turns counts those times. The count halves in the length of a window.
	Turns float64 `cbor:"1,keyasint"`
	// Last is the last epoch in which the domain was seen to have turned, and Cap its trust then.
	Last Epoch   `cbor:"2,keyasint"`
	Cap  float64 `cbor:"3,keyasint"`
}

func (l Lapse) turnsAt(now Epoch) float64 {
	return l.Turns * math.Exp2(-float64(now-l.Last)/Epochs)
}

// probation returns the cap on a repeat offender, which rises evenly to 1, or nil.
func (l Lapse) probation(now Epoch) *Turning {
	passed, length := float64(now-l.Last), math.Round((l.Turns-1)*probationEpochs)
	if passed < 0 || passed >= length {
		return nil
	}
	return &Turning{Cap: l.Cap + (1-l.Cap)*passed/length, Until: l.Last + Epoch(length)}
}

// turning holds a vote among a domain's raters, the observer included, and returns the cap on the domain's
// trust, or nil. The domain has turned bad if its witnesses outvote the raters that are content. They must
// win both with and without the guard Bloc, which liars could otherwise use against the honest raters.
func (p *Panel) turning(side Side, place int) *Turning {
	if !p.params.Uses(Turn) {
		return nil
	}
	var probation *Turning
	if len(p.memory.Lapses) > 0 {
		probation = p.memory.Lapses[memoryKey(side, p.heard.names[place])].probation(p.memory.Now)
	}
	least := leastWitnesses
	if side == AsHome {
		least = quorum
	}
	if int(p.heard.witnesses[place]) < least {
		return probation
	}
	column := p.heard.columns[place]
	w := p.withFooting(column, p.weighings[place])
	var verdict Turning
	var lead, leadAfterBloc float64
	var scores []float64
	content := 0
	for _, r := range column {
		vote, cut := p.vote(r, w)
		if vote < splitVoice {
			continue
		}
		verdict.Raters++
		switch {
		case p.sights(r):
			verdict.Witnesses = append(verdict.Witnesses, Witness{p.heard.vectors[r.by].Domain, p.heard.sighting(r)})
			scores = append(scores, p.heard.sighting(r).Score)
		case r.mean < harmless: // it has not seen the domain turn, but neither does it see it serve well
			vote = 0
		default:
			vote, content = -vote, content+1
		}
		lead, leadAfterBloc = lead+vote, leadAfterBloc+vote*cut
	}
	if len(scores) < least || min(lead, leadAfterBloc) <= 0 || side == AsHome && 2*content >= verdict.Raters {
		return probation
	}
	// The cap is the lowest score that enough witnesses have confirmed, so a further witness can never raise
	// it.
	slices.Sort(scores)
	verdict.Cap = max(leastCap, scores[least-1])
	if probation != nil {
		verdict.Cap = min(verdict.Cap, probation.Cap)
	}
	return &verdict
}

// vote returns the weight of a rater's vote, and the factor of the guard Bloc on it. No vote weighs more
// than a new recommender's, so a liar gains nothing by first earning credibility. A vote in the domain's
// favour counts only the rater's good dealings.
func (p *Panel) vote(r report, w weighing) (vote, bloc float64) {
	vote, bloc = 1, 1
	if int(r.by) != p.self {
		if !p.sights(r) {
			r.count = max(1, int32(math.Round(float64(r.count)*r.mean)))
		}
		var crowd, rush float64
		bloc, crowd, rush = p.cuts(r, w)
		vote = min(1, p.voice(r)/FirstCredibility) * p.countsOf(r) * crowd * rush
	}
	if !r.fresh {
		vote *= staleVote
	}
	return vote, bloc
}

// leastCap is the lowest cap. It is above zero so that the services of a domain that has turned bad can
// still be ranked.
const leastCap = 0.05

// Lapses returns the observer's memory of turns, with the turns in this view added. It keeps only the
// domains that the view lists. Call it on every view, and not only at the end of an epoch, or a short turn
// will be missed.
func (v *View) Lapses() map[string]Lapse {
	now, lapses := v.memory.Now, map[string]Lapse{}
	maps.Copy(lapses, v.memory.Lapses)
	maps.DeleteFunc(lapses, func(key string, l Lapse) bool {
		_, listed := v.heard.places[key[strings.IndexByte(key, ':')+1:]]
		return !listed || l.Last > now || l.turnsAt(now) < 0.1
	})
	note := func(side Side, domain string, t *Turning) {
		if t == nil || len(t.Witnesses) == 0 {
			return
		}
		l, known := lapses[memoryKey(side, domain)]
		if !known && len(lapses) >= maxLapses && v.heard.place(domain) < 0 {
			return
		}
		if !known || now-l.Last > sameTurnEpochs {
			l.Turns = min(maxTurns, l.turnsAt(now)+1)
		}
		l.Last, l.Cap = now, t.Cap
		lapses[memoryKey(side, domain)] = l
	}
	for i := range v.Domains {
		s := &v.Domains[i]
		note(BothSides, s.Domain, s.Turning)
		note(AsHost, s.Domain, s.AsHost.Turning)
		note(AsHome, s.Domain, s.AsHome.Turning)
	}
	return lapses
}

// Witnessed reports whether any domain has enough witnesses that it may have turned bad. If not, a caller
// that only looks for turns need not compute a view.
func (h *Hearsay) Witnessed() bool {
	for _, side := range h.sides {
		if side.Witnessed() {
			return true
		}
	}
	return slices.ContainsFunc(h.witnesses, func(n int32) bool { return n >= leastWitnesses })
}
