package trust_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/troth-node/troth/protocol/trust"
)

// partner is a link under the default settings, and the time on its clock.
type partner struct {
	trust.Link
	now time.Time
}

func (l *partner) rate(side trust.Side, person string, score, weight float64, times int) {
	for range times {
		l.now = l.now.Add(time.Second)
		l.Link = l.With(guarded, trust.Contact{Dealing: trust.Dealing{Time: l.now, Score: score, Weight: weight}, Side: side, Person: person}, guarded.Epoch(l.now))
	}
}

func (l *partner) standing() trust.Standing {
	return trust.Standing{}.WithLink(guarded, l.Link, guarded.Epoch(l.now))
}

func (l *partner) closed() bool { return l.standing().Closure(guarded, l.now) != nil }

func TestOneUserCountsAsOnePersonOnOneSide(t *testing.T) {
	for _, side := range []trust.Side{trust.AsHost, trust.AsHome} {
		l := &partner{now: noon}
		l.rate(side, "ann", 0, 5, 1)
		once := l.standing()
		l.rate(side, "ann", 0, 5, 2000)
		often := l.standing()
		own, other := often.AsHost.Trust, often.AsHome.Trust
		if side == trust.AsHome {
			own, other = other, own
		}
		if often.AsHost != once.AsHost || often.AsHome != once.AsHome || own <= 0.3 || other != 0.5 || often.Trust != 0 || l.closed() {
			t.Errorf("as a %s: one zero gives %+v, and 2,000 more %+v", side, once, often)
		}
	}
}

func TestARatingWithoutASideCountsForBothAsAPersonOfItsOwn(t *testing.T) {
	l := &partner{now: noon}
	l.rate(trust.BothSides, "", 1, 1, 4)
	l.rate(trust.AsHost, "ann", 0, 1, 9)
	l.rate(trust.BothSides, "", 1, 1, 1)
	if e := l.Entry(guarded, "x", guarded.Epoch(l.now)); e.Count != 14 || e.Host.People != 6 || e.Home.People != 5 || e.Home.Score != 1 || math.Abs(e.Host.Score-5.0/6) > 1e-9 {
		t.Errorf("got %+v", e)
	}
}

func TestNeitherHarmlessUsesNorHarmlessNamesBuryOffenders(t *testing.T) {
	l := &partner{now: noon}
	for i := range 3 {
		l.rate(trust.AsHome, fmt.Sprint("attacker", i), 1, 5, 100)
		l.rate(trust.AsHome, fmt.Sprint("attacker", i), 0, 5, 1)
		l.rate(trust.AsHome, fmt.Sprint("attacker", i), 1, 5, 100)
	}
	if s := l.standing(); s.AsHome.Own.Score != 0 {
		t.Errorf("three attackers give %+v", s.AsHome)
	}
	for i := range 3000 {
		l.rate(trust.AsHome, fmt.Sprint("filler", i), 1, 1, 1)
	}
	stored, err := cbor.Marshal(l.Link)
	var restored partner
	if restored.now = l.now; err != nil || cbor.Unmarshal(stored, &restored.Link) != nil || !restored.closed() || len(stored) > 32<<10 {
		t.Errorf("after 3,000 more names the link takes %d bytes, and gives %+v (error %v)", len(stored), restored.standing(), err)
	}
}

// These regulars look most like the attackers above: each week, many of them are rated badly at the service of top weight.
func TestTheAccidentsOfBusyRegularsDoNotCloseAHost(t *testing.T) {
	l, rng := &partner{now: noon}, rand.New(rand.NewPCG(1, 9))
	accidents := 0
	for day := range 40 {
		for user := range 100 {
			l.rate(trust.AsHome, fmt.Sprint("regular", user), 1, 5, 5)
			if day > 7 && rng.IntN(20) == 0 {
				l.rate(trust.AsHome, fmt.Sprint("regular", user), 0.1, 5, 1)
				accidents++
			}
		}
		if l.now = l.now.Add(24 * time.Hour); l.closed() {
			t.Fatalf("the host is closed on day %d, after %d accidents", day, accidents)
		}
	}
}

func TestAnEstablishedGuestNeedsBothAWeekAndGoodUse(t *testing.T) {
	week := guestTime.Add(7*24*time.Hour + guarded.Step())
	regular, oneUse := rated(trust.Visit{}, 1, 0.9), rated(trust.Visit{}, 1, 0)
	if !regular.Established(guarded, week) || regular.Established(guarded, guestTime.Add(6*24*time.Hour)) || oneUse.Established(guarded, week) || (trust.Visit{}).Established(guarded, week) {
		t.Error("the wrong guests are established")
	}
	regular.Record.First, regular.Record.Good = 0, 0 // as an earlier release has stored it
	if regular = rated(regular, 1); !regular.Established(guarded, guestTime) {
		t.Error("an upgrade makes a regular a newcomer")
	}
}

func TestHearsayAloneClosesAHostOnlyWithThreeHostsAndMost(t *testing.T) {
	content := trust.Entry{Direct: 0.9, Count: 500, Fresh: true, Home: trust.Opinion{People: 30, Score: 0.95, Fresh: true}}
	seen := trust.Sighting{Since: noon.UnixMilli(), Dealings: 24}
	accuser := trust.Entry{Count: 500, Home: trust.Opinion{People: 200, Fresh: true, Sighting: seen}, Offenders: trust.Offenders{Count: 200, Last: noon.UnixMilli()}}
	for _, c := range []struct {
		accusers, content int
		closed            bool
	}{{1, 0, false}, {2, 0, false}, {3, 0, true}, {3, 2, true}, {3, 3, false}, {4, 4, false}, {5, 4, true}} {
		s := standingOfX(guarded, trust.Memory{Now: guarded.Epoch(noon)}, raters("a", c.accusers, accuser), raters("c", c.content, content))
		if closed := s.Closure(guarded, noon) != nil; closed != c.closed || s.AsHome.Trust > 0.3 == c.closed || s.AsHost.Trust != 0.5 {
			t.Errorf("%+v: closed is %v, and the standing %+v", c, closed, s)
		}
	}
}

func TestAHostsCreditEndsWithTheThirdUserAndComesBackOnlyForNewComplaints(t *testing.T) {
	var c trust.Complaints
	for i, want := range []trust.SetAsideCause{"", "", trust.TooManyComplaints} {
		c = c.With(guarded, fmt.Sprint(i), trust.Dealing{Time: noon, Weight: 5})
		if got := (trust.Standing{}).SetAside(guarded, c, true, noon); got.Cause != want {
			t.Errorf("after %d complaints: %+v", i+1, got)
		}
	}
	if later := (trust.Standing{}).SetAside(guarded, c, true, noon.Add(3*24*time.Hour)); later.Cause != "" || later.Before <= noon.UnixMilli() {
		t.Errorf("once the credit is back: %+v", later)
	}
}

func TestAGoodRatingDoesNotReviveAnOutageThatIsOver(t *testing.T) {
	l := &partner{now: noon}
	l.rate(trust.BothSides, "", 1, 1, 50)
	l.rate(trust.BothSides, "", 0, 1, 10)
	l.now = l.now.Add(20 * 24 * time.Hour)
	l.rate(trust.BothSides, "", 1, 1, 1)
	if e := l.Entry(guarded, "x", guarded.Epoch(l.now)); e.Sighting != (trust.Sighting{}) || !e.Fresh {
		t.Errorf("got %+v", e)
	}
}

func TestOneMoreAttackNeverLowersTheCountOfOffenders(t *testing.T) {
	for seed := range uint64(30) {
		l, rng := &partner{now: noon}, rand.New(rand.NewPCG(seed, 10))
		count := func() float64 {
			return l.Entry(guarded, "x", guarded.Epoch(l.now)).Offenders.At(guarded, guarded.Epoch(l.now))
		}
		for range 100 {
			l.now = l.now.Add(time.Duration(rng.IntN(8)) * time.Hour)
			for range rng.IntN(8) {
				l.rate(trust.AsHome, fmt.Sprint(rng.IntN(80)), 1, 5, 1)
			}
			if before := count(); rng.IntN(6) == 0 {
				l.now = l.now.Add(-time.Second) // the attack comes at the same instant
				if l.rate(trust.AsHome, fmt.Sprint(rng.IntN(80)), 0, 5, 1); count() < before-1e-6 {
					t.Fatalf("seed %d: the count falls from %.3f to %.3f", seed, before, count())
				}
			}
		}
	}
}

func TestManyEstablishedNamesThatEachAttackOnceAreStillNoticed(t *testing.T) {
	l := &partner{now: noon}
	for i := range 72 {
		l.rate(trust.AsHome, fmt.Sprint(i), 1, 5, 2)
	}
	l.now = l.now.Add(10 * 24 * time.Hour)
	for i := range 72 {
		l.rate(trust.AsHome, fmt.Sprint(i), 1, 1, 90)
		l.rate(trust.AsHome, fmt.Sprint(i), 0, 5, 1)
	}
	if c := l.standing().Closure(guarded, l.now); c == nil || c.Offenders != 72 {
		t.Errorf("got %+v", c)
	}
}

func TestOneTravellerCannotCloseANewHomeEverywhere(t *testing.T) {
	met := trust.Entry{Count: 9, Home: trust.Opinion{People: 1}, Offenders: trust.Offenders{Count: 1, Last: noon.UnixMilli()}}
	if s := standingOfX(guarded, trust.Memory{Now: guarded.Epoch(noon)}, raters("h", 10, met)); s.Closure(guarded, noon) != nil || s.AsHome.Trust <= 0.3 {
		t.Errorf("got %+v", s)
	}
}

func TestMiddlingScoresForManyUsersCostAHostItsCreditAndFairOnesDoNot(t *testing.T) {
	for score, want := range map[float64]trust.SetAsideCause{0.5: trust.TooManyComplaints, 0.75: ""} {
		var c trust.Complaints
		for i := range 200 {
			c = c.With(guarded, fmt.Sprint(i%10), trust.Dealing{Time: noon, Score: score, Weight: 5})
		}
		if got := (trust.Standing{}).SetAside(guarded, c, true, noon); got.Cause != want {
			t.Errorf("scores of %g give %+v", score, got)
		}
	}
}

func TestComplaintsCountAgainAfterAPassingDoubt(t *testing.T) {
	c, _ := trust.NewConduct(0.7).At(guarded, noon)
	c = c.With(guarded, trust.Rating{Dealing: trust.Dealing{Time: noon, Weight: 5}, From: "host"})
	later := noon.Add(10 * 24 * time.Hour)
	doubted, lifted := c.Heeding(guarded, func(string) trust.SetAside { return trust.SetAside{Cause: trust.DoubtedHost} }, later)
	again, _ := doubted.Heeding(guarded, func(string) trust.SetAside { return trust.SetAside{} }, later)
	if !lifted || doubted.Trust(guarded) != 0.7 || again.Trust(guarded) != c.Trust(guarded) {
		t.Errorf("the trust goes from %.3f to %.3f, and then to %.3f", c.Trust(guarded), doubted.Trust(guarded), again.Trust(guarded))
	}
}

func TestALiarIsNotBelievedOnTheSideThatTheObserverCannotCheck(t *testing.T) {
	says := func(domain string, host, home trust.Opinion) trust.Entry {
		return trust.Entry{Domain: domain, Direct: trust.Delta(home.People) * home.Score, Count: home.People, Host: host, Home: home}
	}
	good, bad := trust.Opinion{People: 8, Score: 1}, trust.Opinion{People: 8}
	for name, c := range map[string]struct {
		ofUsers  trust.Opinion
		believed bool
	}{"a liar": {bad, false}, "an honest domain that was served badly": {good, true}} {
		// Telling the truth about one host does not make up for lying about the users of two domains.
		for _, agreed := range [][]trust.Entry{nil, {says("z", good, good)}} {
			vectors := map[string]trust.Packed{
				"me":    trust.Pack(append([]trust.Entry{says("x", trust.Opinion{}, good), says("y", trust.Opinion{}, good)}, agreed...)),
				"other": trust.Pack(append([]trust.Entry{says("x", bad, c.ofUsers), says("y", bad, c.ofUsers)}, agreed...)),
			}
			x, _ := trust.HearPacked(vectors, nil).Panel(trust.Defaults(trust.Guarded), "me", nil).View().Standing("x")
			if believed := x.AsHost.Trust < 0.45; believed != c.believed {
				t.Errorf("on the word of %s, who agrees about %d hosts, x has %.3f as a host", name, len(agreed), x.AsHost.Trust)
			}
		}
	}
}
