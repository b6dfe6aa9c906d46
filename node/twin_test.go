package node_test

import (
	"cmp"
	"encoding/binary"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

var twinSeeds = flag.Int("twins", 6, "how many seeds the test of retractions against a twin tries")

// openPolicy lets every role use every service, so that a node and its twin give the same grants.
const openPolicy = `
roles:
  - {name: senior, trust: [0.8, 1], includes: [member]}
  - {name: member, trust: [0.55, 0.8], includes: [junior]}
  - {name: junior, trust: [0.3, 0.55], includes: [restricted]}
  - {name: restricted, trust: [0, 0.3], allow: [{service: "*", actions: ["*"]}]}
services: [{name: gpu, weight: 5}, {name: data, weight: 1}]
guests: [{domain: "*", max_role: member}]
`

// sibling is a node with a member p, which is home and host to it.
type sibling struct {
	testNode
	p *puppet
}

func newSibling(t *testing.T, clock *testkit.Clock, settings []string) *sibling {
	s := &sibling{testNode: newNode(t, "a", settings...)}
	s.keepPort(t)
	answer := func(r *pb.Request) *pb.Response {
		if notices := r.GetNotices(); notices != nil {
			return &pb.Response{Body: &pb.Response_Notices{Notices: &pb.NoticeResponse{Refusals: make([]string, len(notices.Notices)), KnowsRetractions: true}}}
		}
		return &pb.Response{Body: &pb.Response_Grant{Grant: &pb.GrantResponse{Token: "a.b.c", Weight: 3, ExpiresUnix: clock.Now().Unix() + 60}}}
	}
	s.p = joinedPuppet(t, "p", s.testNode, answer)
	s.clock = clock
	s.testNode = s.restart(t)
	s.review()
	for _, name := range []string{"u0", "u1", "u2"} {
		s.enrol(name)
	}
	return s
}

// review does at once what the node's loops would do in a new epoch.
func (s *sibling) review() {
	testkit.Must(s.Policy.Apply(contract.PolicyChange{Text: openPolicy}))
	s.Trust.View()
}

// notify tries again, since the connection may be one that a restart has cut.
func (s *sibling) notify(t *testing.T, n *pb.Notice) {
	n.UnixMilli = s.Now().UnixMilli()
	testkit.Eventually(t, "the notice is taken", func() bool {
		response, err := s.p.Ask(t.Context(), s.p.target, &pb.Request{Body: &pb.Request_Notices{Notices: &pb.NoticeRequest{Notices: []*pb.Notice{n}}}})
		return err == nil && response.GetNotices().Refusals[0] == ""
	})
}

// grant gives one to a user here, to one abroad, or with a vouched trust to a guest.
func (s *sibling) grant(t *testing.T, user, service string, vouched float64) (id string) {
	testkit.Eventually(t, "the grant is given", func() bool {
		if vouched == 0 {
			g := s.ask(t, user, service, "use")
			id = *cmp.Or(g.ID, new(""))
			return g.Allowed
		}
		dated, v := uuid.Must(uuid.NewV7()), s.p.voucher("a")
		copy(dated[:6], binary.BigEndian.AppendUint64(nil, uint64(s.Now().UnixMilli()))[2:])
		v.Grant, v.User, v.Service, v.Trust, id = dated.String(), user, service, vouched, dated.String()
		answer, _ := s.p.present(t, testkit.Must(v.Sign(s.p.key)))
		return answer.GetToken() != ""
	})
	return id
}

// figures returns every trust, and every role.
func (s *sibling) figures() (trusts map[string]float64, roles map[string]string) {
	trusts, roles = map[string]float64{}, map[string]string{}
	for _, u := range testkit.Must(s.Users.List(contract.UsersQuery{})).Users {
		trusts[u.Name], trusts[u.Name+"'s dealings"], roles[u.Name] = u.Trust, float64(u.Dealings), u.Role
	}
	for _, service := range s.Services.List(testkit.Operator).Services {
		trusts[service.Name], trusts[service.Name+"'s dealings"] = service.Trust, float64(service.Dealings)
	}
	for _, g := range testkit.Must(s.Guests.List(contract.GuestsQuery{})).Guests {
		if g.Record != 1 {
			trusts[g.Name] = 1 - g.Record
		}
		trusts["word"] = g.Word
	}
	for _, d := range []string{"p", "x"} {
		standing := testkit.Must(s.Trust.Explain(contract.DomainQuery{Domain: "p"})).Standing
		entry, _ := s.Trust.Own().Find(d)
		trusts["T"], trusts["D of "+d], trusts["m of "+d], trusts["sighting of "+d] = standing.Trust, entry.Direct, float64(entry.Count), float64(entry.Sighting.Dealings)
	}
	return trusts, roles
}

// twins is a node that also gets wrong ratings, and one that never does.
type twins struct {
	*testing.T
	rng        *rand.Rand
	clock      *testkit.Clock
	node, twin *sibling
	// undo holds how each wrong rating that still counts is taken back.
	undo  []func()
	count int
	worst float64
}

func (w *twins) pick(names ...string) string { return names[w.rng.IntN(len(names))] }

func (w *twins) retract(r contract.Retraction) {
	kept := func() int { return len(w.node.log(contract.LogQuery{Kind: "rating", Limit: 10_000})) }
	before := kept()
	r.Reason, r.DryRun = "wrong", true
	dry := testkit.Must(w.node.Feedback.Retract(w.Context(), r))
	r.DryRun = false
	done := testkit.Must(w.node.Feedback.Retract(w.Context(), r))
	same := func(a, b contract.Affected) bool {
		return a.Name == b.Name && a.NewRole == b.NewRole && math.Abs(a.NewTrust-b.NewTrust) < 1e-6
	}
	// The two start from different entries if the log was pruned in between.
	if done.Ratings != 1 || done.Pending != "" || !slices.EqualFunc(dry.Affected, done.Affected, same) && kept() == before {
		w.Fatalf("%+v gave %+v, and its dry run %+v", r, done, dry)
	}
}

// deal has both give a grant or record a job, and one or both get its rating.
func (w *twins) deal() {
	w.count++
	w.clock.Pass(time.Second)
	user, service, kind, wrong := w.pick("u0", "u1", "u2"), w.pick("gpu", "data"), w.rng.IntN(8), w.rng.IntN(4) == 0
	score, vouched, now := 0.8+0.2*w.rng.Float64(), 0.5+0.5*w.rng.Float64(), w.clock.Now()
	if wrong != (w.rng.IntN(6) == 0) { // most wrong ratings are bad, and most others good
		score = 0.02 + 0.4*w.rng.Float64()
	}
	late := now.Add(-time.Duration(w.rng.IntN(20)) * time.Hour).Add(-time.Duration(w.count) * time.Millisecond)
	between := contract.Retraction{Since: late.Add(-time.Microsecond).Format(time.RFC3339Nano), Until: late.Add(time.Microsecond).Format(time.RFC3339Nano)}
	for _, s := range []*sibling{w.twin, w.node} {
		var id string
		var rate, undo func()
		here := func(by contract.CallerKind) {
			rate = func() {
				testkit.Must(s.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: id, By: by, Score: &score}))
			}
			undo = func() { w.retract(contract.Retraction{Grants: []string{id}}) }
		}
		there := func() {
			rate = func() { s.notify(w.T, &pb.Notice{Grant: id, Body: &pb.Notice_Score{Score: score}}) }
			undo = func() { w.retractedByP(id) }
		}
		switch kind {
		case 0, 1:
			id = s.grant(w.T, user, service, 0)
			here([]contract.CallerKind{contract.ServiceCaller, contract.UserCaller}[kind])
		case 2:
			id = s.grant(w.T, user, service+"@p", 0)
			here(contract.UserCaller)
		case 3:
			id = s.grant(w.T, user, service+"@p", 0)
			if there(); service == "gpu" { // the home sets it aside
				undo = func() { w.retract(contract.Retraction{Grants: []string{id}}) }
			}
		case 4:
			id = s.grant(w.T, user, service, vouched)
			here(contract.ServiceCaller)
		case 5:
			id = s.grant(w.T, user, service, vouched)
			there()
		case 6:
			job := contract.Job{ID: fmt.Sprint(w.count), User: user, Partition: service, End: late, Time: 1e5 * (2 - score), TimeLimit: 1e5}
			rate, between.Service = func() { testkit.Must(s.Ingest.Jobs(contract.Jobs{Jobs: []contract.Job{job}})) }, service
			undo = func() { w.retract(between) }
		default:
			between.Domain = []string{"p", "x"}[w.count%2]
			rating := contract.Rating{Time: late, Source: "a", Target: between.Domain, Score: score}
			rate, undo = func() { testkit.Must(s.Ingest.Ratings(contract.Ratings{Ratings: []contract.Rating{rating}})) }, func() { w.retract(between) }
		}
		if !wrong || s == w.node {
			rate()
			s.Trust.View()
		}
		if wrong && s == w.node {
			w.undo = append(w.undo, undo)
		}
	}
}

// retractedByP returns once the node has carried it out, which a dry run waits for.
func (w *twins) retractedByP(grant string) {
	for range 2 {
		w.node.notify(w.T, &pb.Notice{Grant: grant, Body: &pb.Notice_Retracted{Retracted: "wrong"}})
	}
	testkit.Eventually(w, "the retraction is logged, once", func() bool {
		entries := w.node.log(contract.LogQuery{Kind: "retraction", Domain: "p"})
		return len(slices.DeleteFunc(entries, func(e contract.Entry) bool { return e.Grant != grant })) == 1
	})
	_, _ = w.node.Feedback.Retract(w.Context(), contract.Retraction{Domain: "none", Since: "1s", Reason: "wait", DryRun: true})
}

func (w *twins) operate() {
	user := w.pick("u0", "u1", "u2")
	change := contract.UserChange{Name: user, Action: contract.UserAction(w.pick("role", "role", "pin", "unpin", "unpin", "reset")), Role: w.pick("member", "junior")}
	if change.Action == contract.Pin && w.rng.IntN(2) == 0 {
		change.Role = "" // the one that each holds
	}
	guest := w.rng.IntN(4) == 0
	for _, s := range []*sibling{w.twin, w.node} {
		if guest {
			_, _ = s.Guests.Change(contract.GuestChange{Name: "guest:p:" + user, Action: contract.Reset}) // it may not have come yet
		} else {
			testkit.Must(s.Users.Change(change))
		}
	}
}

func (w *twins) compare() {
	w.rng.Shuffle(len(w.undo), func(i, j int) { w.undo[i], w.undo[j] = w.undo[j], w.undo[i] })
	for _, undo := range w.undo {
		undo()
	}
	w.undo = nil
	got, roles := w.node.figures()
	want, wantRoles := w.twin.figures()
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want))) {
		if w.worst = max(w.worst, math.Abs(got[name]-want[name])); w.worst > 0.01 {
			w.Fatalf("after %d dealings, %s is %.4f, and the twin's %.4f", w.count, name, got[name], want[name])
		}
	}
	if !maps.Equal(roles, wantRoles) {
		w.Fatalf("after %d dealings the roles are %v, and the twin's %v", w.count, roles, wantRoles)
	}
}

func TestAfterRetractionsANodeEqualsATwinThatNeverGotThoseRatings(t *testing.T) {
	testkit.Long(t)
	for seed := range uint64(*twinSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			// Time passes for about two windows, of which the log keeps little more than one.
			settings, step := []string{"ledger.retention=30d", "trust.profile=" + []string{"guarded", "guarded", "paper"}[seed%3]}, trust.Defaults(trust.Guarded).Step()
			w := &twins{T: t, rng: rand.New(rand.NewPCG(seed, 14)), clock: &testkit.Clock{}}
			w.clock.Pass(step + time.Minute - time.Duration(w.clock.Now().UnixNano())%step) // no epoch ends by itself
			w.node, w.twin = newSibling(t, w.clock, settings), newSibling(t, w.clock, settings)
			for epoch := range 180 {
				for w.rng.IntN(2) == 0 {
					w.deal()
				}
				if w.rng.IntN(12) == 0 {
					w.operate()
				}
				if len(w.undo) > 0 && w.rng.IntN(10) == 0 { // one is taken back while others still count
					w.undo[0]()
					w.undo = w.undo[1:]
				}
				if epoch%30 == 29 {
					w.compare()
					w.node.testNode = w.node.restart(t)
					w.compare()
				}
				w.clock.Pass(step)
				w.node.review()
				w.twin.review()
			}
			if f := w.node.finding(t, "ledger"); f.Level != contract.Passed {
				t.Errorf("%+v", f)
			}
			if len(w.node.log(contract.LogQuery{Before: 10})) > 0 {
				t.Error("the log has not been pruned, so no replay has had to start from a stored account")
			}
			t.Logf("the greatest difference is %.2g", w.worst)
		})
	}
}

func TestARetractedRatingStaysOutOnceItsEntryIsPruned(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a", "ledger.retention=30d")
	n.enrol("ann")
	rate := func(days int, service, action string, score float64) contract.Retraction {
		n.clock.Pass(time.Duration(days) * testkit.Day)
		g := n.ask(t, "ann", service, action)
		n.score(g, score)
		return contract.Retraction{Grants: []string{*g.ID}, Reason: "wrong"}
	}
	// The second rating's entry holds an account with the first in it.
	first, second := rate(0, "gpu", "submit", 0), rate(8, "data", "read", 1)
	testkit.Must(n.Feedback.Retract(t.Context(), first))
	n.clock.Pass(28 * testkit.Day)
	testkit.Eventually(t, "the first is pruned", func() bool { return len(n.log(contract.LogQuery{Kind: "rating"})) == 1 })
	if testkit.Must(n.Feedback.Retract(t.Context(), second)); math.Abs(n.ann().Trust-0.7) > 1e-9 {
		t.Errorf("with no rating left, ann is %+v", n.ann())
	}
}
