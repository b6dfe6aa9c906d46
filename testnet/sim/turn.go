package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/troth-node/troth/node/chart"
	"github.com/troth-node/troth/protocol/trust"
)

// In the experiment "turn", each domain rates ten others every hour, and one domain changes its behaviour
// after 25 days.
const (
	turnDomains, turnPartners = 30, 10
	turnHour                  = 25 * 24
	soundQuality, badQuality  = 0.93, 0.1
)

// story says what happens to the subject, the first domain, in an hour since turnHour.
type story struct {
	// bad reports whether the subject serves badly.
	bad func(hour int) bool
	// falseWitnesses is how many of the subject's partners rate it 0 from turnHour on, although it serves
	// well. If abuser is set, every partner also rates one of the subject's users 0.
	falseWitnesses int
	abuser         bool
}

// hourly is a federation that deals by the hour.
type hourly struct {
	*federation
	story
	rng      *rand.Rand
	names    []string
	partners [][]int
	hour     int // since the start
}

func newHourly(p trust.Params, s story, seed uint64) *hourly {
	w := &hourly{story: s, rng: rand.New(rand.NewPCG(seed, 6))}
	order := w.rng.Perm(turnDomains)
	for i := range turnDomains {
		w.names = append(w.names, fmt.Sprintf("d%04d", order[i]))
	}
	// Shifts of a ring give every domain ten partners and ten raters.
	shifts := w.rng.Perm(turnDomains - 1)[:turnPartners]
	for i := range turnDomains {
		w.partners = append(w.partners, nil)
		for _, shift := range shifts {
			w.partners[i] = append(w.partners[i], (i+1+shift)%turnDomains)
		}
	}
	w.federation = newFederation(p, w.names)
	return w
}

// runTo deals until some hours after turnHour.
func (w *hourly) runTo(hours int) {
	for ; w.hour < turnHour+hours; w.hour++ {
		at, since, liars := epoch.Add(time.Duration(w.hour)*time.Hour), w.hour-turnHour, 0
		w.advance(w.params.Epoch(at))
		for i, partners := range w.partners {
			for _, j := range partners {
				quality, changed := soundQuality, j == 0 && since >= 0
				if changed && w.bad != nil && w.bad(since) {
					quality = badQuality
				} else if changed && liars < w.falseWitnesses {
					quality, liars = 0, liars+1
				}
				d := trust.Dealing{Time: at, Weight: 1}
				if w.rng.Float64() < quality {
					d.Score = 1
				}
				w.rate(w.names[i], w.names[j], trust.Contact{Dealing: d})
				for k := 0; changed && w.abuser && k < 3; k++ {
					w.rate(w.names[i], w.names[j], trust.Contact{Dealing: trust.Dealing{Time: at.Add(time.Minute), Weight: 1}, Side: trust.AsHome, Person: "mallory"})
				}
			}
		}
	}
}

// glance is a snapshot of all the domains' views at one hour.
type glance struct {
	// partners and strangers hold their trust in the subject, and others the trust of all in the other domains.
	partners, strangers, others []float64
}

func (w *hourly) look() (g glance) {
	heard := w.hear(nil)
	for i := 1; i < turnDomains; i++ {
		for _, s := range w.panel(w.params, heard, w.names[i]).View().Domains {
			switch {
			case s.Domain != w.names[0]:
				g.others = append(g.others, s.Trust)
			case slices.Contains(w.partners[i], 0):
				g.partners = append(g.partners, s.Trust)
			default:
				g.strangers = append(g.strangers, s.Trust)
			}
		}
	}
	return g
}

func (g glance) subject() []float64 { return slices.Concat(g.partners, g.strangers) }

func percentDown(trusts []float64) float64 {
	return 100 * float64(len(slices.DeleteFunc(slices.Clone(trusts), func(t float64) bool { return t > 0.5 }))) / float64(len(trusts))
}

func meanOf(values []float64) (sum float64) {
	for _, v := range values {
		sum += v
	}
	return sum / float64(len(values))
}

// outages has the subject serve badly for eight hours in every span of days, so many times.
func outages(times, days int) story {
	return story{bad: func(hour int) bool { return hour%(24*days) < 8 && hour < 24*days*times }}
}

var lasting = story{bad: func(int) bool { return true }}

// turnTrial is one figure of a turn's world.
type turnTrial struct {
	name string
	story
	measure func(*hourly) float64
}

// hoursUntil returns how many hours after start a condition first holds, or limit if it does not hold by
// then.
func (w *hourly) hoursUntil(start, step, limit int, holds func(glance) bool) float64 {
	hours := 0
	for w.runTo(start); hours < limit && !holds(w.look()); w.runTo(start + hours) {
		hours += step * (1 + hours/24)
	}
	return float64(min(hours, limit))
}

// worst returns the most that a figure reaches in the hours of some days.
func (w *hourly) worst(days int, figure func(glance) float64) (most float64) {
	for hour := range 24 * days {
		w.runTo(hour + 1)
		most = max(most, figure(w.look()))
	}
	return most
}

func turnTrials() []turnTrial {
	after := func(hours int, figure func(glance) float64) func(*hourly) float64 {
		return func(w *hourly) float64 {
			w.runTo(hours)
			return figure(w.look())
		}
	}
	subjectDown := func(g glance) float64 { return percentDown(g.subject()) }
	back := func(outage int) func(*hourly) float64 {
		return func(w *hourly) float64 {
			return w.hoursUntil(outage*7*24+8, 1, 7*24, func(g glance) bool { return slices.Min(g.subject()) > 0.7 })
		}
	}
	return []turnTrial{
		{"percent of its partners that trust it at 0.5 or less after 8 hours", lasting, after(8, func(g glance) float64 { return percentDown(g.partners) })},
		{"the same for the domains that have never rated it", lasting, after(8, func(g glance) float64 { return percentDown(g.strangers) })},
		{"hours until 90% of all domains trust it at 0.5 or less", lasting, func(w *hourly) float64 {
			return w.hoursUntil(0, 1, 30*24, func(g glance) bool { return subjectDown(g) >= 90 })
		}},
		{"percent of honest domains trusted at 0.5 or less, in the worst hour of 3 days", lasting, func(w *hourly) float64 {
			return w.worst(3, func(g glance) float64 { return percentDown(g.others) })
		}},
		{"the lowest trust in it after an outage of 8 hours and 4 good days", outages(1, 7), after(8+4*24, func(g glance) float64 { return slices.Min(g.subject()) })},
		{"hours until all trust it above 0.7 after that outage", outages(1, 7), back(0)},
		{"the same after a second outage, a week later", outages(2, 7), back(1)},
		{"the same after a third outage", outages(3, 7), back(2)},
		{"percent that trust it at 0.5 or less when it is good and 3 partners lie, at worst", story{falseWitnesses: 3}, func(w *hourly) float64 { return w.worst(3, subjectDown) }},
		{"the same when one of its users abuses every host", story{abuser: true}, func(w *hourly) float64 { return w.worst(3, subjectDown) }},
	}
}

func turnExperiment(l *lab) Result {
	profiles := []trust.Params{guarded, without(trust.Turn), paper}
	t := Table{
		Title:   fmt.Sprintf("One of %d domains, each rating %d others every hour, turns bad after 25 days", turnDomains, turnPartners),
		Columns: []string{"guarded", "no turn", "paper"}, Decimals: 2,
	}
	l.total = len(turnTrials()) + 1
	for _, trial := range turnTrials() {
		var means []float64
		for _, p := range profiles {
			means = append(means, meanOf(inParallel(l.Runs, func(run int) float64 {
				if l.ctx.Err() != nil {
					return 0
				}
				return trial.measure(newHourly(p, trial.story, l.Seed+uint64(run)))
			})))
		}
		t.add(trial.name, means...)
		l.step()
	}
	return Result{Tables: []Table{t}, Charts: []chart.Chart{turnChart(l.Seed)}}
}

func turnChart(seed uint64) chart.Chart {
	c := chart.Chart{Title: "Strangers' trust in a domain that turns bad", X: "hours since it turned bad", Y: "trust", Top: 1}
	for _, line := range []struct {
		name   string
		params trust.Params
		story
	}{{"permanently", guarded, lasting}, {"8 hours, every third day", guarded, outages(2, 3)}, {"permanently, paper", paper, lasting}} {
		w, drawn := newHourly(line.params, line.story, seed), chart.Line{Name: line.name}
		for hour := range 7 * 24 {
			w.runTo(hour)
			plot(&drawn, hour, meanOf(w.look().strangers))
		}
		c.Lines = append(c.Lines, drawn)
	}
	return c
}
