package node

import (
	"cmp"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// historic returns a node whose hundred users share the given number of dealings, spread over the window.
func historic(b *testing.B, dealings int) *Node {
	dir := config.Dir(b.TempDir())
	values, _ := config.FromFlags([]string{"domain=a", "mesh.listen=/ip4/127.0.0.1/tcp/0"})
	_, err := Init(dir, values)
	cfg, _ := dir.Load(nil)
	n, openErr := Open(Options{Dir: dir, Config: cfg, Log: slog.New(slog.DiscardHandler)})
	if err := cmp.Or(err, openErr); err != nil {
		b.Fatal(err)
	}
	now := time.Now()
	if err := cmp.Or(n.updateEach(dealings, func(i int, tx *ledger.Tx, p *rbac.Policy) error {
		name := fmt.Sprint("user", i%100)
		if i < 100 {
			if err := n.Users.add(tx, p, contract.NewUser{Name: name, Role: "member"}); err != nil {
				return err
			}
		}
		u, _ := n.ledger.Users.Read(tx, name)
		at := now.Add(-cfg.Trust.Window / time.Duration(dealings) * time.Duration(dealings-i))
		n.accounts.rateUser(tx, p, ledger.Entry{Time: now, Kind: ledger.KindRating, User: name, Dealing: &ledger.Dealing{Time: at, Score: 0.9, Weight: 1}}, u)
		return nil
	})...); err != nil {
		b.Fatal(err)
	}
	return n
}

// BenchmarkDecision closes the node first: with no ledger and no network, all that a decision can read is memory.
func BenchmarkDecision(b *testing.B) {
	for _, dealings := range []int{1000, 1_000_000} {
		n := historic(b, dealings)
		if err := n.Close(); err != nil {
			b.Fatal(err)
		}
		b.Run(fmt.Sprint(dealings, "-dealings"), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if !n.Grants.decider.local("user7", rbac.Request{Service: "gpu", Action: "submit"}).allowed() {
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
