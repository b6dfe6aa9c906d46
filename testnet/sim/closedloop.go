package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// The closed loop is a small federation in which decisions affect later ratings, because a refused request
// is never rated. An event begins after ordinaryDays, and the following countedDays are measured.
const (
	ordinaryDays, countedDays = 30, 7
	// activitySpread is the σ of the users' log-normal activity, and usualShare is how many of their visits go to their two usual hosts.
	activitySpread, usualShare = 1.3, 0.9
	gpuShare                   = 0.4
)

// loopSize is how large and how busy a federation is.
type loopSize struct {
	domains, usesPerDay int
}

func (s loopSize) String() string { return fmt.Sprintf("%d×%d", s.domains, s.usesPerDay) }

var loopSizes = []loopSize{{5, 3}, {8, 30}, {20, 3}, {20, 30}}

// loopUser is a user with habits.
type loopUser struct {
	*siteUser
	activity float64
	usual    [2]*site
	// active is set by the user's first request. demoted is set if any review during the counted week finds
	// that the user has lost the role "member".
	active, demoted bool
}

// closedLoop is one run of a federation.
type closedLoop struct {
	*federation
	loopSize
	rng    *rand.Rand
	policy *rbac.Policy
	sites  []*site
	users  map[*site][]*loopUser
	// subject is the site to which the event happens, and others are the rest in a random order.
	subject *site
	others  []*site
	// gossip is false if each site hears only itself.
	gossip bool
	hooks  loopHooks

	time time.Time
	// hour counts from the start of the event, so it is negative before.
	hour int
	// looked is the epoch in which the sites last computed their views.
	looked trust.Epoch
	// asked and refused count the innocent requests of the counted week that the event is judged by.
	asked, refused, landed int
}

// loopHooks are how an event takes part in the loop. Any may be nil.
type loopHooks struct {
	// hourly runs at the start of each hour.
	hourly func()
	// ofUser and ofService may replace a rating. They report false if it is not given.
	ofUser, ofService func(u *loopUser, host *site, d *trust.Dealing) bool
	// counts selects the requests that the event is judged by. Without it, all are.
	counts func(u *loopUser, host *site) bool
	// forge changes the vectors before they are heard.
	forge func(vectors []trust.Vector) []trust.Vector
}

// minimumPolicy is the starter policy with the min_domain_trust that the manual suggests.
var minimumPolicy = sync.OnceValue(func() *rbac.Policy {
	p := mustPolicy(config.StarterPolicy(guarded.Weights))
	p.GuestRuleFor("any").MinDomainTrust = new(0.3)
	return p
})

func newClosedLoop(p trust.Params, size loopSize, policy *rbac.Policy, seed uint64) *closedLoop {
	w := &closedLoop{loopSize: size, rng: rand.New(rand.NewPCG(seed, 7)), policy: policy, users: map[*site][]*loopUser{}, gossip: true}
	var names []string
	for i := range size.domains {
		w.sites, names = append(w.sites, newSite(fmt.Sprintf("s%02d", i+1))), append(names, fmt.Sprintf("s%02d", i+1))
	}
	w.federation = newFederation(p, names)
	for k, home := range w.sites {
		for i := range max(6, 120/(k+1)) {
			hosts := w.shuffledWithout(home)
			w.users[home] = append(w.users[home], &loopUser{
				siteUser: w.newUser(policy, home, fmt.Sprint("u", i)), activity: math.Exp(activitySpread * w.rng.NormFloat64()), usual: [2]*site{hosts[0], hosts[1]},
			})
		}
	}
	w.subject = w.sites[seed%uint64(size.domains)]
	w.others = w.shuffledWithout(w.subject)
	return w
}

func (w *closedLoop) shuffledWithout(s *site) []*site {
	rest := slices.DeleteFunc(slices.Clone(w.sites), func(other *site) bool { return other == s })
	w.rng.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
	return rest
}

// run plays all the hours. Sites hear each other once a day. In the counted week they also do so
// in each new epoch and after each hour with a bad rating, which is slower than real gossip.
func (w *closedLoop) run() {
	for w.hour = -24 * ordinaryDays; w.hour < 24*countedDays; w.hour++ {
		w.time = epoch.Add(time.Duration(24*ordinaryDays+w.hour) * time.Hour)
		if now := w.params.Epoch(w.time); w.hour%24 == 0 || w.hour >= 0 && (now != w.now || w.badNews) {
			w.look(now)
		} else {
			w.now = now
		}
		if w.hooks.hourly != nil {
			w.hooks.hourly()
		}
		for _, home := range w.sites {
			// Visits come at random, and have two uses on average.
			for gap := w.rng.ExpFloat64(); gap < float64(w.usesPerDay)/2/24; gap += w.rng.ExpFloat64() {
				w.visit(w.pickUser(home))
			}
		}
	}
}

// look has every site compute its view and review its users, as a node does.
func (w *closedLoop) look(now trust.Epoch) {
	if w.sites[0].view != nil && now != w.looked {
		for _, s := range w.sites {
			s.view.Settle(w.stored[s.name])
		}
		w.ages = w.ages.After(w.sites[0].view.Heard(), w.looked)
	}
	w.now, w.looked, w.badNews = now, now, false
	vectors := w.vectors()
	if w.hour >= 0 && w.hooks.forge != nil {
		vectors = w.hooks.forge(vectors)
	}
	heard := trust.NewHearsay(vectors, nil)
	for _, s := range w.sites {
		if !w.gossip {
			heard = trust.NewHearsay(slices.DeleteFunc(slices.Clone(vectors), func(v trust.Vector) bool { return v.Domain != s.name }), nil)
		}
		s.view = w.panel(w.params, heard, s.name).View()
		w.lapses[s.name] = s.view.Lapses()
		for _, u := range w.users[s] {
			if u.active {
				u.review(w.time)
				u.demoted = u.demoted || w.hour >= 0 && u.Role != "member"
			}
		}
	}
}

func (w *closedLoop) pickUser(home *site) *loopUser {
	users, total := w.users[home], 0.0
	for _, u := range users {
		total += u.activity
	}
	point := w.rng.Float64() * total
	for _, u := range users {
		if point -= u.activity; point < 0 {
			return u
		}
	}
	return users[0]
}

// loopService is one of the starter policy's two services.
type loopService struct {
	rbac.Request
	weight float64
}

var gpu, storage = loopService{rbac.Request{Service: "gpu", Action: "submit"}, 5}, loopService{rbac.Request{Service: "data", Action: "read"}, 1}

// visit has an innocent user make one to three uses of one service.
func (w *closedLoop) visit(u *loopUser) {
	host, service := u.usual[w.rng.IntN(2)], storage
	if w.rng.Float64() >= usualShare {
		host = w.shuffledWithout(u.home)[0]
	}
	if w.rng.Float64() < gpuShare {
		service = gpu
	}
	u.active = true
	for range 1 + w.rng.IntN(3) {
		// The numbers are drawn whatever the decision, so that all settings meet the same requests.
		luck, rates, mood := w.rng.Float64(), w.rng.IntN(2) == 0, w.rng.Float64()
		allowed := w.allows(u.siteUser, host, service.Request, w.time)
		if w.hour >= 0 && (w.hooks.counts == nil || w.hooks.counts(u, host)) {
			if w.asked++; !allowed {
				w.refused++
			}
		}
		if !allowed {
			continue
		}
		ofUser, ofService := w.dealing(service, 1), w.dealing(service, 1)
		if luck < 0.01 {
			ofUser.Score = 0.1
		} else if luck < 0.05 {
			ofUser.Score = 0.7
		}
		if mood < 0.03 {
			ofService.Score = 0
		}
		if w.hooks.ofUser == nil || w.hooks.ofUser(u, host, &ofUser) {
			w.rateUser(u.siteUser, host, ofUser)
		}
		if rates && (w.hooks.ofService == nil || w.hooks.ofService(u, host, &ofService)) {
			w.rateHost(u.siteUser, host, ofService)
		}
	}
}

// dealing returns a dealing at the present time. It advances the clock by a millisecond, so that dealings
// keep their order.
func (w *closedLoop) dealing(s loopService, score float64) trust.Dealing {
	w.time = w.time.Add(time.Millisecond)
	return trust.Dealing{Time: w.time, Score: score, Weight: s.weight}
}

// use has a user ask for a service outside the innocent traffic, and be given a score. It reports whether the request was allowed.
func (w *closedLoop) use(u *siteUser, host *site, s loopService, score float64) bool {
	allowed := w.allows(u, host, s.Request, w.time)
	if allowed {
		w.rateUser(u, host, w.dealing(s, score))
	}
	return allowed
}

// attack has a user try to abuse a host's gpu.
func (w *closedLoop) attack(u *siteUser, host *site) {
	if w.use(u, host, gpu, 0) {
		w.landed++
	}
}
