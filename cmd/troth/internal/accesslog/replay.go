package accesslog

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// A log does not say when a grant has ended, so a replay rates one that has been unused for the default life of a grant.
const grantLife = 15 * time.Minute

// maxReplayed bounds the users of a replay.
const maxReplayed = 1_000_000

// Replayed is the result of a replay: the state of each user after the log's last line.
type Replayed struct {
	Service string         `json:"service"`
	Users   []ReplayedUser `json:"users"`
	// RoleChanges lists every move between roles, in their order.
	RoleChanges []RoleChange `json:"role_changes"`
}

// ReplayedUser is one user of a replay. A guest is treated like one of the domain's own users.
type ReplayedUser struct {
	contract.User
	// Requests, Bytes and Refused are the sums over the whole log. Peak is the highest use of one period, as a multiple of the budget.
	Requests int64   `json:"requests"`
	Bytes    int64   `json:"bytes"`
	Refused  int64   `json:"refused"`
	Peak     float64 `json:"peak"`
	// Stops counts how often the user would have lost the service, and Denied the requests that would then have been refused.
	Stops  int   `json:"stops"`
	Denied int64 `json:"denied"`
	// FirstStop is when that would first have been.
	FirstStop *time.Time `json:"first_stop"`
}

// RoleChange is one move of a user between roles.
type RoleChange struct {
	User string `json:"user"`
	From string `json:"from"`
	To   string `json:"to"`
}

// A Replay runs a log through a service's budget, by the rules of a node.
type Replay struct {
	Format  Format
	Rules   record.Rules
	Service *rbac.Service
	// Role is the one in which users start.
	Role *rbac.Role
	// Tally counts what has become of the lines.
	Tally contract.Ingested

	users map[string]*replayedUser
	// waiting holds the users who have grants that are yet to be rated.
	waiting    map[*replayedUser]bool
	now, swept time.Time
	changes    []RoleChange
}

type replayedUser struct {
	ReplayedUser
	account rbac.Account
	window  trust.Window
	counter budget.Counter
	grants  map[string]*usedGrant
}

// usedGrant is a grant with use that has not been rated. The peak is as in a node.
type usedGrant struct {
	first, last time.Time
	peak        budget.Amounts
}

// Run reads a log to its end.
func (r *Replay) Run(log io.Reader) (Replayed, error) {
	r.users, r.waiting = map[string]*replayedUser{}, map[*replayedUser]bool{}
	err := scanSaved(log, func(raw rawLine) error {
		if line, ok := r.Format.take(raw, &r.Tally); ok {
			return r.take(line)
		}
		return nil
	})
	r.sweep(true)
	out := Replayed{Service: r.Service.Name, Users: []ReplayedUser{}}
	for _, name := range slices.Sorted(maps.Keys(r.users)) {
		u := r.users[name]
		r.apply(u, record.Event{Action: record.Review, Time: r.now})
		_, u.Dealings = u.window.Trust(r.Rules.Params.Epoch(r.now))
		u.Role, u.Assigned, u.Trust = u.account.Role, u.account.Assigned, u.account.Trust
		out.Users = append(out.Users, u.ReplayedUser)
	}
	slices.SortStableFunc(out.Users, func(a, b ReplayedUser) int { return cmp.Compare(b.Peak, a.Peak) })
	out.RoleChanges = append([]RoleChange{}, r.changes...)
	return out, err
}

func (r *Replay) take(line Line) error {
	b, use := r.Service.Budget, budget.Amounts{Requests: 1, Bytes: line.Bytes}
	if line.Outcome == contract.CountedRefusal {
		use = budget.Amounts{Requests: 1, Refused: 1}
	} else if line.Outcome != contract.CountedRequest {
		r.Tally.Skip("a refusal that counts against nobody")
		return nil
	}
	if line.Time.After(r.now) {
		r.now = line.Time
	}
	if line.User == "" {
		r.Tally.Skip("the line names no user")
		return nil
	} else if !b.Holds(line.Time, r.now) {
		r.Tally.Skip("out of order by more than the budget's period: join logs oldest first")
		return nil
	}
	if r.now.Sub(r.swept) >= time.Minute {
		r.sweep(false)
	}
	u, err := r.userOf(line.User)
	if err != nil {
		return err
	}
	r.Tally.Accepted++
	u.Requests, u.Bytes, u.Refused = u.Requests+1, min(u.Bytes+use.Bytes, budget.MaxAmount), u.Refused+use.Refused
	if u.counter.Stopped(b, r.now) {
		u.Denied++
		return nil
	}
	used, stops := u.counter.Add(b, use, line.Time, r.now)
	g := u.grants[line.Grant]
	if g == nil {
		g = &usedGrant{first: r.now}
		u.grants[line.Grant], r.waiting[u] = g, true
	}
	if g.last = r.now; b.Load(used) >= b.Load(g.peak) {
		g.peak, u.Peak = used, max(u.Peak, b.Load(used))
	}
	if stops {
		u.Stops, u.FirstStop = u.Stops+1, cmp.Or(u.FirstStop, new(r.now.UTC()))
		r.rate(u, line.Grant, true)
	}
	return nil
}

func (r *Replay) userOf(subject string) (*replayedUser, error) {
	if u := r.users[subject]; u != nil {
		return u, nil
	} else if len(r.users) == maxReplayed {
		return nil, fmt.Errorf("the log names more than %d users, which is the limit", maxReplayed)
	}
	u := &replayedUser{account: rbac.NewAccount(r.Role), grants: map[string]*usedGrant{}}
	name, _ := url.PathUnescape(subject) // a name that is too long for a token is a hash, and stays as it is
	u.Name, r.users[subject] = cmp.Or(name, subject), u
	return u, nil
}

// sweep rates the grants that are due, or every grant if all is true. It rates each user's most heavily used grant first.
func (r *Replay) sweep(all bool) {
	r.swept = r.now
	for _, u := range slices.SortedFunc(maps.Keys(r.waiting), func(a, b *replayedUser) int { return cmp.Compare(a.Name, b.Name) }) {
		var due []string
		for id, g := range u.grants {
			if all || r.now.Sub(g.last) >= grantLife || r.now.Sub(g.first) >= budget.RatingInterval {
				due = append(due, id)
			}
		}
		load := func(id string) float64 { return r.Service.Budget.Load(u.grants[id].peak) }
		slices.SortFunc(due, func(a, b string) int { return cmp.Or(cmp.Compare(load(b), load(a)), cmp.Compare(a, b)) })
		for _, id := range due {
			r.rate(u, id, false)
		}
	}
}

func (r *Replay) rate(u *replayedUser, id string, stops bool) {
	b, g, p := r.Service.Budget, u.grants[id], r.Rules.Params
	at := g.last.Add(min(grantLife, r.now.Sub(g.last)))
	d := trust.Dealing{Time: at, Score: b.Score(g.peak), Weight: p.Weights.Clamp(r.Service.Weight)}
	if u.counter.Weigh(b, d.Score, stops, at) {
		d.Weight *= budget.RepeatShare
	}
	u.window = u.window.With(p, d, p.Epoch(r.now))
	r.apply(u, record.Event{Action: record.Rate, Time: r.now, Rating: trust.Rating{Dealing: d}})
	if delete(u.grants, id); len(u.grants) == 0 {
		delete(r.waiting, u)
	}
}

func (r *Replay) apply(u *replayedUser, e record.Event) {
	held := u.account.Role
	if u.account = r.Rules.ApplyToUser(u.account, u.window, e).Account; u.account.Role != held {
		r.changes = append(r.changes, RoleChange{User: u.Name, From: held, To: u.account.Role})
	}
}
