package access

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// historic returns a site whose hundred users share the given number of dealings, spread over the window.
func historic(b *testing.B, dealings int) *site {
	s, now := newSite(b), time.Now()
	testkit.Check(b, s.Rulebook.UpdateEach(dealings, func(i int, tx *ledger.Tx, rules *policy.Rules) error {
		name := fmt.Sprint("user", i%100)
		if i < 100 {
			if err := s.Users.Enrol(tx, rules, contract.NewUser{Name: name, Role: "member"}); err != nil {
				return err
			}
		}
		at := now.Add(-s.Params().Window / time.Duration(dealings) * time.Duration(dealings-i))
		s.Standing.Rate(tx, rules, ledger.Entry{Time: now, Kind: ledger.KindRating, User: name, Dealing: &ledger.Dealing{Time: at, Score: 0.9, Weight: 1, Counts: ledger.ForUser}})
		return nil
	})...)
	return s
}

// BenchmarkDecision closes the ledger first, so all that a decision can read is memory.
func BenchmarkDecision(b *testing.B) {
	for _, dealings := range []int{1000, 1_000_000} {
		s := historic(b, dealings)
		testkit.Check(b, s.Ledger.Close())
		b.Run(fmt.Sprint(dealings, "-dealings"), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if !s.Grants.decider.local("user7", rbac.Request{Service: "gpu", Action: "submit"}).allowed() {
					b.Fatal("refused")
				}
			}
		})
	}
}

// BenchmarkCondition decides in a policy that has a condition, once by a permission without one.
func BenchmarkCondition(b *testing.B) {
	starter := config.StarterPolicy(trust.Bounds{Min: 1, Max: 5})
	conditional := strings.Replace(starter, `objects: ["/projects/*"]`, `when: resource.id == user.attrs.home`, 1)
	for _, c := range []struct{ name, policy, action string }{{"none-in-policy", starter, "read"}, {"none-on-permission", conditional, "read"}, {"evaluated", conditional, "write"}} {
		p, err := config.ParsePolicy("", c.policy)
		if err != nil {
			b.Fatal(err)
		}
		who := rbac.Subject{Role: p.Role("member"), Trust: 0.7, Attrs: map[string]string{"home": "/ann"}}
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if !p.Decide(who, rbac.Request{Service: "data", Action: c.action, Object: "/ann"}).Allowed() {
					b.Fatal("refused")
				}
			}
		})
	}
}
