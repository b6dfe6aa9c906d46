package sim

import (
	"sync"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/record"
	"github.com/troth-node/troth/protocol/trust"
)

// person is a user as the home's node keeps one.
type person struct {
	rbac.Account
	params trust.Params
	policy *rbac.Policy
	window trust.Window
	// setAside says which of a host's complaints do not count. It is nil for a user whom no other domain rates.
	setAside func(host string, now time.Time) trust.SetAside
}

func newPerson(params trust.Params, policy *rbac.Policy, role string) *person {
	return &person{Account: rbac.NewAccount(policy.Role(role)), params: params, policy: policy}
}

func (u *person) rate(r trust.Rating) {
	u.window = u.window.With(u.params, r.Dealing, u.params.Epoch(r.Time))
	u.Account = u.after(record.Event{Action: record.Rate, Time: r.Time, Rating: r})
}

func (u *person) review(now time.Time) {
	u.Account = u.after(record.Event{Action: record.Review, Time: now})
}

func (u *person) after(e record.Event) rbac.Account {
	rules := record.Rules{Params: u.params, Policy: u.policy}
	if u.setAside != nil {
		rules.SetAside = func(host string) trust.SetAside { return u.setAside(host, e.Time) }
	}
	return rules.ApplyToUser(u.Account, u.window, e).Account
}

// cycle returns the time of a simulation's cycle. A cycle is an epoch, so τ is 100 cycles.
func cycle(p trust.Params, n int) time.Time { return p.Start(p.Epoch(epoch) + trust.Epoch(n)) }

// use rates a use at home in a cycle.
func (u *person) use(n int, score, weight float64) {
	u.rate(trust.Rating{Dealing: trust.Dealing{Time: cycle(u.params, n), Score: score, Weight: weight}})
}

// mayCompute reports whether the starter policy lets the user at its service of top weight.
func (u *person) mayCompute() bool {
	return u.policy.Decide(rbac.Subject{Role: u.policy.Role(u.Role), Trust: u.Trust}, rbac.Request{Service: "gpu", Action: "submit"}).Allowed()
}

// mustPolicy compiles one of this package's own policies.
func mustPolicy(text string) *rbac.Policy {
	p, err := config.ParsePolicy("sim", text)
	if err != nil {
		panic(err)
	}
	return p
}

var starter = sync.OnceValue(func() *rbac.Policy { return mustPolicy(config.StarterPolicy(trust.Defaults(trust.Paper).Weights)) })

func newMember(p trust.Params) *person { return newPerson(p, starter(), "member") }
