package trust

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"
	"time"
)

// Constants of the guard Turn.
const (
	// leastWitnesses keeps one domain, and so any one of its users, from deciding.
	leastWitnesses = 2
	// idleVote is what the vote of a rater counts for whose entry is not fresh.
	idleVote = 0.5
	// probationEpochs is how long each earlier turn holds a domain's trust back once its witnesses are content.
	probationEpochs = 12
	// A turn that is seen again within sameTurnEpochs is the same one.
	sameTurnEpochs = 2
	maxTurns       = 8
	// maxLapses bounds the domains without a vector whose turns are remembered.
	maxLapses = 10_000
)

// Turning is why a domain's trust is held down.
type Turning struct {
	// Cap is the most that it is trusted.
	Cap float64
	// Witnesses are those who see it serve badly now, by name, among so many Raters. In probation there are none.
	Witnesses []Witness
	Raters    int
	// Until is the epoch in which the probation of a repeat offender ends.
	Until Epoch
}

// Since returns when half of the witnesses had begun to see the turn. One witness cannot move that date far. There must be witnesses.
func (t *Turning) Since() time.Time {
	witnesses := slices.SortedFunc(slices.Values(t.Witnesses), func(a, b Witness) int { return cmp.Compare(a.Since, b.Since) })
	return time.UnixMilli(witnesses[len(witnesses)/2].Since)
}

// Witness is a domain and what it has seen.
type Witness struct {
	Domain string
	Sighting
}

// Lapse is an observer's memory of a domain's turns. Its tags are the stored format.
type Lapse struct {
	// Turns counts them; it halves in a window.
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

// turning holds a vote among a domain's raters, the observer included. The domain has turned if its witnesses are the greater part.
// The witnesses must win both before and after Bloc, which could otherwise be turned on the other raters.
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
	// The cap is a score that enough witnesses have seen or undercut, so a further witness cannot raise it.
	slices.Sort(scores)
	verdict.Cap = max(leastCap, scores[least-1])
	if probation != nil {
		verdict.Cap = min(verdict.Cap, probation.Cap)
	}
	return &verdict
}

// vote returns what a rater's vote counts for, and the factor of Bloc on it. A vote is never more than
// a new recommender's, so that earning credibility buys none. A vote for the domain rests only on the good dealings.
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
		vote *= idleVote
	}
	return vote, bloc
}

// leastCap leaves the services of a domain that has turned in their order.
const leastCap = 0.05

// Lapses returns the observer's memory of turns with those in this view added. It holds listed domains only.
// Take it from every view, and not only at the end of an epoch, or a short turn is missed.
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

// Witnessed reports whether enough vectors say of any domain that it has turned for it to be possible.
func (h *Hearsay) Witnessed() bool {
	for _, side := range h.sides {
		if side.Witnessed() {
			return true
		}
	}
	return slices.ContainsFunc(h.witnesses, func(n int32) bool { return n >= leastWitnesses })
}
