package standing_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// ladder has four roles, so that users move both ways.
const ladder = `
roles:
  - {name: senior, trust: [0.8, 1], includes: [member]}
  - {name: member, trust: [0.55, 0.8], includes: [junior]}
  - {name: junior, trust: [0.3, 0.55], includes: [restricted]}
  - {name: restricted, trust: [0, 0.3]}
services: [{name: gpu, weight: 5}, {name: data, weight: 1}]
`

var users = []string{"u0", "u1", "u2"}

// newSite returns a site whose clock stands early in an epoch, so that no epoch ends unless the test lets time pass.
func newSite(t *testing.T, profile string) *testkit.Site {
	s := testkit.NewSite(t, "trust.profile="+profile)
	step := s.Params().Step()
	s.Machine.Pass(step + time.Minute - time.Duration(s.Clock.Now().UnixNano())%step)
	testkit.Must(s.Policy.Apply(ledger.Actor{}, contract.PolicyChange{Text: ladder}))
	return s
}

// live gives a site three windows of random ratings and operator's actions, with one long silence among them.
func live(t *testing.T, s *testkit.Site, rng *rand.Rand) {
	pick := func(names ...string) string { return names[rng.IntN(len(names))] }
	s.Enrol(users...)
	silence := rng.IntN(150)
	for epoch := range 3 * trust.Epochs {
		for (epoch < silence || epoch > silence+trust.Epochs) && rng.IntN(5) < 3 {
			e := ledger.Entry{User: pick(users...), Service: pick("gpu", "data"), Domain: pick("", "b", "c"), Grant: "g"}
			e.Dealing = &ledger.Dealing{Time: s.Clock.Steady().Add(-time.Duration(rng.IntN(20)) * time.Hour), Score: 1 - 0.2*rng.Float64(), Weight: float64(1 + rng.IntN(5))}
			if rng.IntN(6) == 0 {
				e.Dealing.Score = 0.5 * rng.Float64()
			}
			switch rng.IntN(8) {
			case 0:
				operate(s, e.User, contract.UserAction(pick("role", "pin", "unpin", "unpin", "reset", "suspend", "resume", "attrs", "remove")), pick("member", "junior", ""))
				continue
			case 1:
				_ = s.Guests.Change(ledger.Actor{}, contract.GuestChange{Name: "guest:b:" + e.User, Action: contract.UserAction(pick("reset", "suspend", "resume"))}) // the guest may be unknown
				continue
			case 2:
				e.Guest, e.Dealing.Counts = e.Domain != "", ledger.ForService
			case 3, 4:
				e.Domain, e.Guest, e.Dealing.Counts, e.Dealing.Vouched = "b", true, ledger.ForPartner, new(0.5+0.5*rng.Float64())
			default:
				e.Dealing.Counts = ledger.ForUser
			}
			s.Record(t, e)
		}
		s.Machine.Pass(s.Params().Step())
		s.Standing.Review("as time has passed")
	}
}

func operate(s *testkit.Site, user string, action contract.UserAction, role string) {
	if action == contract.SetRole && role == "" {
		role = "senior"
	}
	testkit.Must(s.Users.Change(ledger.Actor{}, contract.UserChange{Name: user, Action: action, Role: role}))
	if action == contract.Remove {
		s.Enrol(user)
	}
}

// replayed copies a site's journal to a new site, with each entry edited, and has that site work out every record from it.
// The copy has no checkpoints, so nothing that the live updates have computed can find its way into the result.
func replayed(t *testing.T, s *testkit.Site, edit func(*ledger.Entry)) *testkit.Site {
	twin := newSite(t, string(s.Params().Profile))
	entries := testkit.Must(s.Ledger.Search(t.Context(), ledger.Query{Limit: math.MaxInt}, func(ledger.Entry) bool { return true }))
	slices.Reverse(entries)
	testkit.Check(t, twin.Ledger.UpdateEach(len(entries), func(i int, tx *ledger.Tx) error {
		twin.Machine.Pass(entries[i].Time.Sub(twin.Clock.Now()))
		entries[i].Before = nil
		edit(&entries[i])
		tx.Record(entries[i])
		tx.MarkStale(entries[i])
		if u, exists := s.Users.Record(entries[i].User); exists { // only what the operator has set is copied
			twin.Ledger.Users.Put(tx, entries[i].User, ledger.User{Account: rbac.Account{Assigned: u.Account.Assigned, Role: "restricted", Pinned: u.Account.Pinned}})
		}
		return nil
	})...)
	twin.Machine.Pass(s.Clock.Now().Sub(twin.Clock.Now()))
	for party := range twin.Ledger.Stale() {
		if party.Kind == ledger.PartnerParty {
			continue
		}
		replay := twin.Standing.NewReplay(twin.Rulebook.Rules(), party, func(host string) trust.SetAside { return s.Hosts[host] })
		testkit.Check(t, twin.Ledger.NewReader([]ledger.Party{party}, func(e ledger.Entry) {
			if slices.Contains(slices.Collect(e.Parties()), party) {
				replay.Take(e)
			}
		}).Read(t.Context()), twin.Ledger.Update(func(tx *ledger.Tx) error {
			replay.Store(tx)
			return nil
		}))
	}
	return twin
}

// records describes every record of a site, with its figures rounded to nine places.
func records(s *testkit.Site) map[string]string {
	all := map[string]string{}
	for name, u := range s.Users.All() {
		a := u.Account
		all[name] = fmt.Sprintf("%s %s %s pinned=%v stuck=%v %.9f, %d dealings", a.Assigned, a.Role, a.Merit, a.Pinned, a.Stuck, a.Trust, s.User(name).Dealings)
	}
	for key, conduct := range s.Standing.Guests.All() {
		all[key] = fmt.Sprintf("%.9v", conduct)
	}
	for _, service := range s.Standing.Services.All() {
		all[service.Name] = fmt.Sprintf("%.9f, %d dealings", service.Trust, service.Dealings)
	}
	return all
}

func checkSameRecords(t *testing.T, got, want *testkit.Site) {
	t.Helper()
	replayed, live := records(got), records(want)
	if len(replayed) != len(live) || len(live) < len(users)+4 {
		t.Errorf("the replay gives %d records, and the live updates gave %d", len(replayed), len(live))
	}
	for name := range live {
		if replayed[name] != live[name] {
			t.Errorf("the replay gives %s as\n%s, and the live updates gave\n%s", name, replayed[name], live[name])
		}
	}
}

func TestLiveUpdatesAndAReplayAgree(t *testing.T) {
	for seed := range uint64(9) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			s := newSite(t, []string{"guarded", "guarded", "paper"}[seed%3])
			live(t, s, rand.New(rand.NewPCG(seed, 22)))
			checkSameRecords(t, replayed(t, s, func(*ledger.Entry) {}), s)
		})
	}
}

func TestRewordingEveryReasonChangesNoRecord(t *testing.T) {
	t.Parallel()
	s := newSite(t, "guarded")
	live(t, s, rand.New(rand.NewPCG(1, 23)))
	// The last two begin as entries of the first releases did, for actions that would change a record.
	for _, reason := range []string{"", "Der Betreiber hat etwas geändert.", "reset the user", "pin the role member, which the user holds"} {
		checkSameRecords(t, replayed(t, s, func(e *ledger.Entry) { e.Reason = reason }), s)
	}
}

func TestEntriesOfTheFirstReleasesGetTheirActionFromTheirWording(t *testing.T) {
	t.Parallel()
	s := newSite(t, "guarded")
	live(t, s, rand.New(rand.NewPCG(2, 23)))
	checkSameRecords(t, replayed(t, s, func(e *ledger.Entry) {
		e.Action, e.Reason = "", map[record.Action]string{
			record.Add: "add the user as " + e.Role, record.Assign: "assign the role " + e.Role, record.Pin: "pin the role " + e.Role,
			record.PinHeld: "pin the role " + e.Role + ", which the user holds", record.Unpin: "unpin the user", record.Reset: "reset the user: appeal",
			record.Remove: "remove the user", record.Suspend: "suspend the user", record.Resume: "resume the user", record.SetAttrs: "set the attributes room",
		}[e.Action]
	}), s)
}
