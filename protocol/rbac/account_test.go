package rbac

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

var guarded = trust.Defaults(trust.Guarded)

// subject is a user on a ladder of five roles, starting on the fourth, in the middle of [0.6, 0.8].
type subject struct {
	Account
	policy *Policy
	window trust.Window
	now    time.Time
}

func newSubject(t *testing.T) subject {
	p, err := Compile(Spec{Roles: []Role{role("r1", 0, 0.2), role("r2", 0.2, 0.4, "r1"), role("r3", 0.4, 0.6, "r2"), role("r4", 0.6, 0.8, "r3"), role("r5", 0.8, 1, "r4")}})
	if err != nil {
		t.Fatal(err)
	}
	return subject{Account: NewAccount(p.Role("r4")), policy: p, now: guarded.Start(70_000)}
}

func (s *subject) rate(r trust.Rating) {
	r.Time = s.now
	s.window = s.window.With(guarded, r.Dealing, guarded.Epoch(s.now))
	s.Account = s.policy.Rate(guarded, s.Account, s.window, r, s.now)
}

func (s *subject) wait(epochs int) {
	for range epochs {
		s.now = s.now.Add(guarded.Step())
		s.Account = s.policy.Review(guarded, s.Account, s.window, s.now)
	}
}

func rating(score, weight float64, from string) trust.Rating {
	return trust.Rating{Dealing: trust.Dealing{Score: score, Weight: weight}, From: from}
}

func randomRating(rng *rand.Rand) trust.Rating {
	r := rating([]float64{0, 1, 1, 1, rng.Float64(), rng.Float64()}[rng.IntN(6)], 1+4*rng.Float64(), []string{"", "x", "x", "y"}[rng.IntN(4)])
	r.Sender = rng.Float64()
	return r
}

func TestARatingOnlyDrawsTrustTowardItsScore(t *testing.T) {
	for seed := range uint64(300) {
		s, rng := newSubject(t), rand.New(rand.NewPCG(seed, 0))
		for range 200 {
			s.wait(rng.IntN(8) / 5 * rng.IntN(30))
			before, r := s.Trust, randomRating(rng)
			if s.rate(r); !trust.InUnit(s.Trust) || (s.Trust-before)*math.Copysign(1, r.Score-before) < -1e-12 {
				t.Fatalf("seed %d: %+v took the trust from %v to %v", seed, r, before, s.Trust)
			}
		}
	}
}

func TestWithinAnEpochTheOrderDoesNotMatter(t *testing.T) {
	for seed := range uint64(300) {
		a, rng := newSubject(t), rand.New(rand.NewPCG(seed, 1))
		for range rng.IntN(20) {
			a.rate(randomRating(rng))
			a.wait(1)
		}
		b, ratings := a, make([]trust.Rating, 1+rng.IntN(40))
		for i := range ratings {
			ratings[i] = randomRating(rng)
		}
		for i, j := range rng.Perm(len(ratings)) {
			a.rate(ratings[i])
			b.rate(ratings[j])
		}
		if math.Abs(a.Trust-b.Trust) > 1e-12 {
			t.Fatalf("seed %d: %v against %v", seed, a.Trust, b.Trust)
		}
	}
}

func TestNoHistorySurvivesThreeAttacksAndThereIsAWayBack(t *testing.T) {
	for _, epochs := range []int{0, 1} {
		s := newSubject(t)
		for range 5000 {
			s.rate(rating(1, 5, ""))
			s.wait(epochs)
		}
		for range 3 {
			s.rate(rating(0.1, 5, ""))
			s.wait(epochs)
		}
		if s.wait(5); s.Trust > 0.5 {
			t.Errorf("the trust is still %v", s.Trust)
		}
		if s.wait(300); !s.policy.Role(s.Role).Covers(s.policy.Role("r4")) {
			t.Errorf("three windows later the user is %s at %v", s.Role, s.Trust)
		}
	}
}

func TestOneHostLowersByOneRoleAndASecondByMore(t *testing.T) {
	s := newSubject(t)
	for range 200 {
		s.rate(rating(0, 5, "x"))
		s.wait(1)
	}
	if s.Role != "r3" {
		t.Fatalf("one host took the user to %s", s.Role)
	}
	for range 5 {
		s.rate(rating(0, 4.5, "y"))
	}
	if s.Role != "r2" {
		t.Errorf("two hosts took the user to %s at %v", s.Role, s.Trust)
	}
}

func TestPromotionNeedsTimeAndEvidenceAndIdlenessCostsNothing(t *testing.T) {
	busy, brief := newSubject(t), newSubject(t)
	for i := range 50 {
		if busy.rate(rating(1, 5, "")); i < 5 {
			brief.rate(rating(1, 5, ""))
		}
	}
	if busy.Role != "r4" {
		t.Error("promoted at once")
	}
	earned := busy.Trust
	busy.wait(500)
	if brief.wait(50); busy.Role != "r5" || math.Abs(busy.Trust-earned) > 1e-9 || brief.Role != "r4" {
		t.Errorf("with 50 dealings %s at %v, with 5 %s", busy.Role, busy.Trust, brief.Role)
	}
}

func TestOneHostAloneNeverLowersByMoreThanOneRole(t *testing.T) {
	for seed := range uint64(2000) {
		s, rng := newSubject(t), rand.New(rand.NewPCG(seed, 2))
		for range rng.IntN(2) * rng.IntN(40) { // it may have a good record at home, or slight complaints from many
			s.rate(rating(0.7+0.3*rng.Float64(), 5, ""))
			s.wait(rng.IntN(2))
		}
		if seed%5 == 0 {
			for i := range 20 {
				s.rate(rating(0.69, 1, fmt.Sprint("other", i)))
			}
		}
		before := s.Role
		for range 1 + rng.IntN(8) { // runs of like scores, as one who tries would give
			score, pause := []float64{0, 0.26, 0.49, 0.5, 0.51, rng.Float64()}[rng.IntN(6)], rng.IntN(4)
			for range rng.IntN(60) {
				r := rating(score, 1+4*float64(rng.IntN(2)), "x")
				r.Sender = 1
				s.rate(r)
				s.wait(rng.IntN(1+pause) / 2 * (1 + rng.IntN(3)))
				if before[1]-1 > s.Role[1] {
					t.Fatalf("seed %d: one host took the user from %s to %s, at %v", seed, before, s.Role, s.Trust)
				}
			}
			s.wait(rng.IntN(3) * rng.IntN(20))
		}
	}
}
