package trust

import (
	"maps"
	"math"
	"slices"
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

// Witness is a domain and what it has seen.
type Witness struct {
	Domain string
	Sighting
}

// Lapse is an observer's memory of a domain's turns. Its tags are the stored format.
type Lapse struct {
	// Turns counts them; it halves in a window.
	Turns float64 `cbor:"1,keyasint"`
	// Last is the last epoch at whose end the domain had turned, and Cap its trust then.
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

// turning holds a vote among a domain's raters, the observer included. It has turned if its witnesses are the greater part.
//
// A vote is never more than a new recommender's, so that earning credibility buys none. The
// witnesses must win both before and after Bloc, which could otherwise be turned on the other raters.
func (p *Panel) turning(place int, w weighing) *Turning {
	column := p.heard.columns[place]
	if !p.params.Uses(Turn) {
		return nil
	} else if p.heard.witnesses[place] < leastWitnesses {
		return p.memory.Lapses[p.heard.names[place]].probation(p.memory.Now)
	}
	w = p.withFooting(column, w)
	var verdict Turning
	var lead, leadAfterBloc float64
	for _, r := range column {
		vote, cut := 1.0, 1.0
		if int(r.by) != p.self {
			t := p.term(r, w)
			vote, cut = min(1, t.Voice/FirstCredibility)*t.counts*t.crowd*t.rush, t.bloc
		}
		if !r.fresh {
			vote *= idleVote
		}
		if vote < splitVoice {
			continue
		}
		verdict.Raters++
		if r.sighting == 0 {
			vote = -vote
		} else {
			verdict.Witnesses = append(verdict.Witnesses, Witness{p.heard.vectors[r.by].Domain, p.heard.sighting(r)})
		}
		lead, leadAfterBloc = lead+vote, leadAfterBloc+vote*cut
	}
	if len(verdict.Witnesses) < leastWitnesses || min(lead, leadAfterBloc) <= 0 {
		return p.memory.Lapses[p.heard.names[place]].probation(p.memory.Now)
	}
	scores := make([]float64, len(verdict.Witnesses))
	for i, witness := range verdict.Witnesses {
		scores[i] = witness.Score
	}
	slices.Sort(scores)
	verdict.Cap = max(leastCap, scores[len(scores)/2])
	return &verdict
}

// leastCap leaves the services of a domain that has turned in their order.
const leastCap = 0.05

// Lapses returns the observer's memory of turns, as at the end of the view's epoch. It holds listed domains only.
func (v *View) Lapses() map[string]Lapse {
	now, lapses := v.memory.Now, map[string]Lapse{}
	maps.Copy(lapses, v.memory.Lapses)
	maps.DeleteFunc(lapses, func(domain string, l Lapse) bool {
		_, listed := v.heard.places[domain]
		return !listed || l.Last > now || l.turnsAt(now) < 0.1
	})
	for _, s := range v.Domains {
		if s.Turning == nil || len(s.Turning.Witnesses) == 0 {
			continue
		}
		l, known := lapses[s.Domain]
		if !known && len(lapses) >= maxLapses && v.heard.place(s.Domain) < 0 {
			continue
		}
		if !known || now-l.Last > sameTurnEpochs {
			l.Turns = min(maxTurns, l.turnsAt(now)+1)
		}
		l.Last, l.Cap = now, s.Turning.Cap
		lapses[s.Domain] = l
	}
	return lapses
}

// Witnessed reports whether enough vectors say of any domain that it has turned for it to be possible.
func (h *Hearsay) Witnessed() bool {
	return slices.ContainsFunc(h.witnesses, func(n int32) bool { return n >= leastWitnesses })
}
