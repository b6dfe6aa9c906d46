package durability

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// This file is the soak's work, and what must have become of it.

// step is a request to one node, between two ticks of the soak's counter.
type step struct {
	node     string
	from, to int64
	err      error
}

// dealing is a grant across domains. Either both sides rate it, or its use is reported and the host rates that by itself.
type dealing struct {
	id, user, home, host      string
	metered, retracted, ended bool
	// cutShort says that a kill came between the report of its use and the answer. The meter counts such use at most once.
	cutShort bool

	asked, byService, byUser, retraction, end step
}

// insist repeats a request, which must bear that, until a node gives an answer that is no outage.
func (s *soak) insist(node string, ask func() error) step {
	done := step{node: node, from: s.ticks.Add(1)}
	if err := e2e.Poll(2*time.Minute, func() error {
		done.err = ask()
		if code := contract.CodeOf(done.err); code == contract.Internal || code == contract.Unavailable {
			return done.err
		}
		return nil
	}); err != nil {
		s.Error(err)
	}
	done.to = s.ticks.Add(1)
	return done
}

// begin asks for one grant, and returns nil if that is not given.
func (s *soak) begin(random *rand.Rand) *dealing {
	ctx, pair := s.Context(), random.Perm(len(s.names))
	d := &dealing{user: "ann", home: s.names[pair[0]], host: s.names[pair[1]], retracted: random.IntN(10) == 0, ended: random.IntN(4) == 0}
	d.asked.from = s.ticks.Add(1)
	if d.metered = random.IntN(5) == 0; d.metered { // a budget rates one user in full only once a day
		d.user, d.retracted, d.ended = fmt.Sprint("user", d.asked.from), false, true
		if _, err := s.clients[d.home].AddUser(ctx, contract.NewUser{Name: d.user, Role: "member"}); err != nil {
			return nil
		}
	}
	g, err := s.clients[d.home].Grant(ctx, contract.GrantRequest{User: d.user, Service: "data@" + d.host, Action: "read"})
	if d.asked.to = s.ticks.Add(1); err != nil || !g.Allowed {
		return nil
	}
	d.id = *g.ID
	return d
}

// finish rates a dealing or reports its use, and may retract the rating or end the grant.
func (s *soak) finish(random *rand.Rand, d *dealing) {
	ctx := s.Context()
	rate := func(node string, by contract.CallerKind) step {
		rating := contract.Feedback{Grant: d.id, By: by, Score: new(0.75 + float64(random.IntN(5))/16)}
		return s.insist(node, func() error { return e2e.Second(s.clients[node].Feedback(ctx, rating)) })
	}
	if d.metered {
		use := contract.UsageReport{Service: "data", Log: strings.ReplaceAll(d.id, "-", ""), To: 1, Uses: []contract.Use{{Grant: d.id, Time: time.Now(), Lines: 1, Bytes: 1000}}}
		d.byService = s.insist(d.host, func() error {
			counted, err := s.clients[d.host].ReportUsage(ctx, use)
			d.cutShort = counted.Duplicate > 0
			return err
		})
	} else {
		d.byService = rate(d.host, contract.ServiceCaller)
	}
	d.byUser = rate(d.home, contract.UserCaller)
	if d.retracted {
		retraction := contract.Retraction{Grants: []string{d.id}, By: contract.ServiceCaller, Reason: "soak"}
		d.retraction = s.insist(d.host, func() error { return e2e.Second(s.clients[d.host].Retract(ctx, retraction)) })
	}
	if ender := []string{d.home, d.host}[random.IntN(2)]; d.ended {
		d.end = s.insist(ender, func() error { return e2e.Second(s.clients[ender].RevokeGrant(ctx, d.id)) })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dealings = append(s.dealings, d)
}

// undone reports whether a restore may have undone a step at a node: the step was under way between a backup and the restore from it.
func (s *soak) undone(node string, st step) bool {
	return slices.ContainsFunc(s.losses, func(loss step) bool { return loss.node == node && st.from < loss.to && loss.from < st.to })
}

// outcome is what one node holds of a dealing.
type outcome struct{ byService, byUser, retracted int }

// judge returns an error if a node has counted something twice, or lacks what was acknowledged.
// A restore excuses only what the restored node itself has done since its backup. All that it was told must have come again.
func (s *soak) judge(node string, d *dealing, got outcome) error {
	grantLost := s.undone(d.home, d.asked) || s.undone(d.host, d.asked)
	lost := func(st step) bool { return grantLost || s.undone(st.node, st) }
	within := func(count int, wanted, excused bool) bool {
		return count == 1 && wanted || count == 0 && (!wanted || excused)
	}
	serviceLost := lost(d.byService) || d.metered && lost(d.end) || d.cutShort
	onlyRetractionResent := d.retracted && node == restoredNode
	if !within(got.byService, true, serviceLost || onlyRetractionResent) || !within(got.byUser, true, lost(d.byUser)) ||
		!within(got.retracted, d.retracted, serviceLost || lost(d.retraction) || got.byService == 0) {
		return fmt.Errorf("%s has %+v for %+v", node, got, d)
	}
	if lost(d.end) {
		return nil
	}
	if state, err := s.clients[node].CheckGrant(s.Context(), contract.GrantCheck{ID: d.id}); err != nil || state.Active == d.ended {
		return errors.Join(fmt.Errorf("%s has %+v for %+v", node, state, d), err)
	}
	return nil
}

func (s *soak) ratingsAt(name string) (all []contract.Entry) {
	for query := (contract.LogQuery{Kind: "rating", Limit: 10_000}); ; {
		page, err := s.clients[name].Log(s.Context(), query)
		e2e.Check(s, err)
		if all, query.Before = append(all, page.Entries...), page.Next; page.Next == 0 {
			return all
		}
	}
}

// verify holds a node to what was acknowledged.
func (s *soak) verify(name string) error {
	outcomes, annsRatings := map[string]outcome{}, 0
	for _, e := range s.ratingsAt(name) {
		o := outcomes[e.Grant]
		if received := e.ActorKind == "domain"; received == e.Guest {
			o.byUser++
		} else {
			o.byService++
		}
		if e.Retracted {
			o.retracted++
		} else if e.User == "ann" && !e.Guest && e.ActorKind == "domain" {
			annsRatings++
		}
		outcomes[e.Grant] = o
	}
	for _, d := range s.dealings {
		if d.home != name && d.host != name {
			continue
		} else if err := s.judge(name, d, outcomes[d.id]); err != nil {
			return err
		}
	}
	ann, err := s.clients[name].User(s.Context(), "ann")
	if err == nil && ann.Dealings != annsRatings {
		err = fmt.Errorf("ann has %d dealings at %s, and should have %d", ann.Dealings, name, annsRatings)
	}
	return err
}

// ownRatings returns a node's ratings of others, as a file has them.
func (s *soak) ownRatings(name string) string {
	var rows strings.Builder
	for _, e := range s.ratingsAt(name) {
		if !e.Retracted && e.ActorKind != "domain" {
			fmt.Fprintf(&rows, "%s,%s,%s,%g,%g\n", cmp.Or(e.Dealt, &e.Time).Format(time.RFC3339Nano), name, e.Domain, *e.Score, *e.Weight)
		}
	}
	return rows.String()
}
