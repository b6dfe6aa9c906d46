package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// loopEvent is something that happens to a closed loop, and the figure by which the outcome is judged.
type loopEvent struct {
	name string
	// stage sets the event's hooks.
	stage   func(w *closedLoop)
	measure loopMeasure
	// minimum gives every site min_domain_trust: 0.3. alone turns gossip off, so that each site has only its
	// own experience.
	minimum, alone bool
}

// loopMeasure returns a figure of one run as a fraction. The parts of all runs are summed before they are divided.
type loopMeasure func(w *closedLoop) (part, whole float64)

func percentRefused(w *closedLoop) (part, whole float64) {
	return 100 * float64(w.refused), float64(w.asked)
}

func attacksLanded(w *closedLoop) (part, whole float64) { return float64(w.landed), 1 }

// percentDemoted counts the active users of some homes who are restricted at any hour of the counted week, whatever the cause.
func percentDemoted(homes func(*closedLoop) []*site) loopMeasure {
	return func(w *closedLoop) (part, whole float64) {
		for _, home := range homes(w) {
			for _, u := range w.users[home] {
				if u.active {
					whole++
				}
				if u.demoted {
					part += 100
				}
			}
		}
		return part, whole
	}
}

func loopEvents() []loopEvent {
	atSubject, everywhere := percentDemoted(func(w *closedLoop) []*site { return []*site{w.subject} }), percentDemoted(func(w *closedLoop) []*site { return w.sites })
	var events []loopEvent
	for _, e := range []loopEvent{
		{name: "% of requests refused in ordinary life", stage: func(*closedLoop) {}},
		{name: "% of a site's requests refused after its outage", stage: outage},
		{name: "% of a site's requests refused at an angry user's home", stage: angryUser},
	} {
		e.measure = percentRefused
		events = append(events, e, loopEvent{name: "the same with min_domain_trust: 0.3", stage: e.stage, measure: e.measure, minimum: true})
	}
	return append(events, []loopEvent{
		{name: "% of users demoted in ordinary life", stage: func(*closedLoop) {}, measure: everywhere},
		{name: "% of a home's users demoted when one host saves up its ratings and sends them all as 0", stage: heldBack(1), measure: atSubject},
		{name: "the same when two hosts do", stage: heldBack(2), measure: atSubject},
		{name: "% of users demoted when one host rates everyone 0 for two days", stage: brokenMeter, measure: everywhere},
		{name: "% of a site's requests refused when two members falsely report that it has turned bad", stage: forgedTurn(2), measure: percentRefused},
		{name: "the same when three do", stage: forgedTurn(3), measure: percentRefused},
		{name: "attacks that succeed, of 72, each under a new user name", stage: throwawayNames(false), measure: attacksLanded},
		{name: "the same without gossip", stage: throwawayNames(false), measure: attacksLanded, alone: true},
		{name: "attacks that succeed, of 72, each under a name first used ten days before", stage: throwawayNames(true), measure: attacksLanded},
		{name: "the same without gossip", stage: throwawayNames(true), measure: attacksLanded, alone: true},
		{name: "attacks that succeed, of 27, by three existing users", stage: realOffenders, measure: attacksLanded},
		{name: "% of their colleagues' requests refused", stage: realOffenders, measure: percentRefused},
	}...)
}

func (w *closedLoop) countSubjectsRequests() {
	w.hooks.counts = func(u *loopUser, _ *site) bool { return u.home == w.subject }
}

// outage has the subject's services fail for 12 hours.
func outage(w *closedLoop) {
	w.countSubjectsRequests()
	w.hooks.ofService = func(_ *loopUser, host *site, d *trust.Dealing) bool {
		if host == w.subject && w.hour >= 0 && w.hour < 12 {
			d.Score = 0
		}
		return true
	}
}

// angryUser has one user of another site rate the subject 0, 2,000 times.
func angryUser(w *closedLoop) {
	angry := w.users[w.others[0]][0]
	w.hooks.counts = func(u *loopUser, host *site) bool { return u.home == w.subject && host == angry.home }
	w.hooks.hourly = func() {
		for i := 0; w.hour == 0 && i < 2000; i++ {
			w.rateHost(angry.siteUser, w.subject, w.dealing(storage, 0))
		}
	}
}

// heldBack has some hosts keep back four weeks of their ratings of the subject's users, and then give them all as 0.
func heldBack(hosts int) func(*closedLoop) {
	return func(w *closedLoop) {
		var held []func()
		w.hooks.ofUser = func(u *loopUser, host *site, d *trust.Dealing) bool {
			holds := u.home == w.subject && slices.Contains(w.others[:hosts], host) && w.hour < 0 && w.hour >= -28*24
			if weight := d.Weight; holds {
				held = append(held, func() { w.rateUser(u.siteUser, host, w.dealing(loopService{weight: weight}, 0)) })
			}
			return !holds
		}
		w.hooks.hourly = func() {
			for i := 0; w.hour == 0 && i < len(held); i++ {
				held[i]()
			}
		}
	}
}

// brokenMeter has the subject rate every user 0 for two days.
func brokenMeter(w *closedLoop) {
	w.hooks.ofUser = func(_ *loopUser, host *site, d *trust.Dealing) bool {
		if host == w.subject && w.hour >= 0 && w.hour < 48 {
			d.Score = 0
		}
		return true
	}
}

// forgedTurn makes some members report the worst that a vector can say about the subject: that both its
// sides have turned bad, and that it has many offenders. They keep their other entries truthful, so that
// they stay credible. The requests of the subject's users at the remaining sites are counted.
func forgedTurn(forgers int) func(*closedLoop) {
	return func(w *closedLoop) {
		isForger := func(name string) bool {
			return slices.ContainsFunc(w.others[:forgers], func(s *site) bool { return s.name == name })
		}
		w.hooks.counts = func(u *loopUser, host *site) bool { return u.home == w.subject && !isForger(host.name) }
		w.hooks.forge = func(vectors []trust.Vector) []trust.Vector {
			for i := range vectors {
				if v := &vectors[i]; isForger(v.Domain) {
					at, known := slices.BinarySearchFunc(v.Entries, w.subject.name, func(e trust.Entry, name string) int { return strings.Compare(e.Domain, name) })
					if !known {
						v.Entries = slices.Insert(v.Entries, at, trust.Entry{Domain: w.subject.name})
					}
					forge(&v.Entries[at], w.time)
				}
			}
			return vectors
		}
	}
}

func forge(e *trust.Entry, now time.Time) {
	const people, score = 30, 0.8
	seen := trust.Sighting{Since: now.UnixMilli(), Dealings: trust.MaxRecent}
	e.Direct, e.Count, e.Fresh, e.Sighting = score*trust.Delta(people), people, true, seen
	e.Host = trust.Opinion{People: people, Score: score, Fresh: true, Sighting: seen}
	e.Home, e.Offenders = e.Host, trust.Offenders{Count: people, Last: now.UnixMilli()}
}

// throwawayNames has the subject send a new name each hour for three days, to attack one of four hosts.
// Each name first makes six harmless reads or, if it is aged, has made one good use of the gpu there ten days before.
func throwawayNames(aged bool) func(*closedLoop) {
	return func(w *closedLoop) {
		const attacks, age = 72, 10 * 24
		var names [attacks]*siteUser
		var targets [attacks]*site
		for i := range names {
			names[i], targets[i] = w.newUser(w.policy, w.subject, fmt.Sprint("name", i)), w.others[w.rng.IntN(4)]
		}
		w.hooks.hourly = func() {
			if i := w.hour + age; aged && i >= 0 && i < attacks {
				w.use(names[i], targets[i], gpu, 1)
			}
			if i := w.hour; i >= 0 && i < attacks {
				for reads := 0; !aged && reads < 6; reads++ {
					w.use(names[i], targets[i], storage, 1)
				}
				w.attack(names[i], targets[i])
			}
		}
	}
}

// realOffenders has three of the subject's users each attack three hosts three times, one attack an hour in a random order.
func realOffenders(w *closedLoop) {
	offenders, order := w.users[w.subject][:3], w.rng.Perm(27)
	w.hooks.counts = func(u *loopUser, _ *site) bool { return u.home == w.subject && !slices.Contains(offenders, u) }
	w.hooks.hourly = func() {
		if w.hour >= 0 && w.hour < len(order) {
			u := offenders[order[w.hour]%3]
			u.active = true
			w.attack(u.siteUser, w.others[order[w.hour]/9])
		}
	}
}

// figure runs the event in some federations of one size, and returns its figure over all of them.
func (e loopEvent) figure(l *lab, p trust.Params, size loopSize, runs int) float64 {
	var part, whole float64
	for _, parts := range inParallel(runs, func(run int) (parts [2]float64) {
		if l.ctx.Err() != nil {
			return parts
		}
		policy := starter()
		if e.minimum {
			policy = minimumPolicy()
		}
		w := newClosedLoop(p, size, policy, l.Seed+uint64(run))
		w.gossip = !e.alone
		e.stage(w)
		w.run()
		parts[0], parts[1] = e.measure(w)
		return parts
	}) {
		part, whole = part+parts[0], whole+parts[1]
	}
	return part / max(1, whole)
}

// loopRuns returns how many federations of a size are run for each figure. Small ones are quick and vary most, so they get more.
func loopRuns(l *lab, size loopSize) int {
	return l.Runs * map[int]int{5: 50, 8: 16, 20: 7}[size.domains]
}

func loopExperiment(l *lab) Result {
	t := Table{Title: "Refusals, demotions and attacks, by size of federation (domains × uses a day at each)", Decimals: 1}
	for _, size := range loopSizes {
		t.Columns = append(t.Columns, size.String())
	}
	l.total = len(loopEvents())
	for _, e := range loopEvents() {
		var figures []float64
		for _, size := range loopSizes {
			figures = append(figures, e.figure(l, guarded, size, loopRuns(l, size)))
		}
		t.add(e.name, figures...)
		l.step()
	}
	return Result{Tables: []Table{t}}
}
