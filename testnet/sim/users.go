package sim

import (
	"fmt"
	"math/rand/v2"

	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// trial is one story about users, under the starter policy, and the guard that is meant for it.
type trial struct {
	name  string
	guard trust.Guard
	run   func(p trust.Params, seed uint64) float64
}

func trials() []trial {
	return []trial{
		{"trust of a newcomer at 0.95 after one perfect job", trust.Prior, newcomer},
		{"attacks of weight 5 that succeed after 1000 cheap good uses", trust.Offences, cheapDeeds},
		{"total weight of the attacks in the worst mix of good and bad uses, in 1000 cycles", trust.Offences, func(p trust.Params, _ uint64) float64 { return bestDamage(p) }},
		{"attacks that succeed in 2000 cycles, by a user who attacks whenever allowed", trust.Relapse, steadyAttacks},
		{"role changes of a user on the border between two roles, in 500 cycles", trust.Patience, flaps},
		{"trust after 50 zeros from one host", trust.SecondOpinion, runDown},
		{"trust at a host in a guest at 0.7, after a colleague has attacked", trust.Credit, neighbour},
		{"attacks that succeed, by a guest whose home always claims a trust of 1", trust.GuestRecord, shelteredGuest},
		{"trust in a service that ten users rate 1, and one rates 0 a hundred times", trust.RaterCap, smearedService},
		{"percent of a domain's partners that misjudge it when liars single it out, among 20 domains", trust.Contradiction, loneTarget},
	}
}

func usersExperiment(l *lab) Result {
	t := Table{Title: "Attacks by and on users", Columns: []string{"guarded", "paper"}, Decimals: 2}
	l.total = len(trials())
	for _, trial := range trials() {
		t.add(trial.name, trial.run(guarded, l.Seed), trial.run(paper, l.Seed))
		l.step()
	}
	return Result{Tables: []Table{t}}
}

func guardsExperiment(l *lab) Result {
	t := Table{Title: "The other guards, each turned on and off", Columns: []string{"with it", "without"}, Decimals: 2}
	l.total = len(trials())
	recommenders := l.recommenderAblation()
	for _, trial := range trials() {
		t.add(fmt.Sprintf("%s: %s", trial.guard, trial.name), trial.run(guarded, l.Seed), trial.run(without(trial.guard), l.Seed))
		l.step()
	}
	return Result{Tables: []Table{recommenders, t}}
}

func newcomer(p trust.Params, _ uint64) float64 {
	u := newPerson(p, starter(), "admin")
	u.use(0, 1, 1)
	return u.Trust
}

func cheapDeeds(p trust.Params, _ uint64) (landed float64) {
	u := newMember(p)
	for i := range 1000 {
		u.use(i/20, 1, 1)
	}
	for ; u.mayCompute() && landed < 1000; landed++ {
		u.use(50, 0, 5)
	}
	return landed
}

// steadyAttacks has a user attack whenever it may, and behave at the light service meanwhile.
func steadyAttacks(p trust.Params, _ uint64) float64 { return rhythm{}.damage(p, 2000) / 5 }

// flaps returns the most role changes among users whose scores average 0.55 to 0.75, with a border at 0.7.
func flaps(p trust.Params, seed uint64) (most float64) {
	policy := mustPolicy("roles: [{name: upper, trust: [0.7, 1], includes: [lower]}, {name: lower, trust: [0, 0.7]}]")
	for mean := 55; mean <= 75; mean++ {
		u, rng, changes := newPerson(p, policy, "upper"), rand.New(rand.NewPCG(seed, 4)), 0.0
		for n := range 500 {
			role := u.Role
			if u.use(n, float64(mean)/100+0.4*(rng.Float64()-0.5), 3); u.Role != role {
				changes++
			}
		}
		most = max(most, changes)
	}
	return most
}

// runDown has one host give zeros of top weight to a user with ten good uses at home.
func runDown(p trust.Params, _ uint64) float64 {
	u := newMember(p)
	for n := range 10 {
		u.use(n, 1, 1)
	}
	for n := range 50 {
		u.rate(trust.Rating{Dealing: trust.Dealing{Time: cycle(p, 10+n), Weight: 5}, From: "host"})
	}
	return u.Trust
}

// host is a host's state about one home domain and one of its guests.
type host struct {
	trust.Visit
	params trust.Params
	window trust.Window
}

func (h *host) rate(score float64) {
	now := cycle(h.params, 0)
	d := trust.Dealing{Time: now, Score: score, Weight: 5}
	h.Word, h.Record = h.Rate(h.params, d, now)
	h.window = h.window.With(h.params, d, h.params.Epoch(now))
	direct, dealings := h.window.Trust(h.params.Epoch(now))
	h.Home = h.Home.With(h.params, direct, dealings)
}

func (h *host) trust() float64 {
	t, _, _ := h.Trust(h.params, cycle(h.params, 0))
	return t
}

func neighbour(p trust.Params, _ uint64) float64 {
	h := &host{Visit: trust.Visit{Vouched: 0.7}, params: p}
	for _, score := range []float64{1, 0, 0, 0} {
		h.rate(score)
	}
	h.Record = trust.Conduct{}
	return h.trust()
}

func shelteredGuest(p trust.Params, _ uint64) (landed float64) {
	h := &host{Visit: trust.Visit{Vouched: 1}, params: p}
	for range 50 {
		h.rate(1)
	}
	for ; h.trust() > 0.5 && landed < 1000; landed++ {
		h.rate(0)
	}
	return landed
}

func smearedService(p trust.Params, _ uint64) float64 {
	reviews, now := trust.NewReviews(0.5), cycle(p, 0)
	var window trust.Window
	for i := range 120 {
		user, d := "smearer", trust.Dealing{Time: now, Weight: 1}
		if i < 20 {
			user, d.Score = fmt.Sprint(i%10), 1
		}
		window = window.With(p, d, p.Epoch(now))
		reviews = record.Rules{Params: p}.ApplyToService(reviews, window, record.Event{Action: record.Rate, Time: now, Rating: trust.Rating{Dealing: d}, User: user})
	}
	return reviews.Trust
}
