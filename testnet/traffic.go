package testnet

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
)

// Sample traffic is one request from each node in each trafficPeriod, for at most trafficLife.
const trafficPeriod, trafficLife = 500 * time.Millisecond, 24 * time.Hour

var operator = contract.Caller{Kind: contract.AdminCaller}

// actor plays a node's users and services.
type actor struct {
	*daemon.Daemon
	domains     []string
	rogue, liar string
	seen        uint64 // the last grant in the log that has been looked at
}

// Traffic makes a node's users request services from random domains, and makes both the users and the
// services give ratings. If there are four domains or more, the last one serves badly, and the one before
// it gives the opposite of honest ratings. Each domain's user mallory abuses about half of their uses of
// the service gpu.
func Traffic(ctx context.Context, d *daemon.Daemon, domains []string) error {
	a := &actor{Daemon: d, domains: domains}
	if n := len(domains); n >= 4 {
		a.rogue, a.liar = domains[n-1], domains[n-2]
	}
	users := append(Researchers(), "mallory")
	if err := enrol(d, ordinaryRole(d.Policy.Roles()), users...); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, trafficLife)
	defer cancel()
	tick := time.NewTicker(trafficPeriod)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
			a.use(ctx, users[rand.N(len(users))])
			a.serve()
		}
	}
}

func (a *actor) use(ctx context.Context, user string) {
	host := a.domains[rand.N(len(a.domains))]
	request := contract.GrantRequest{User: user, Service: "data@" + host, Action: "read"}
	if rand.N(2) == 0 {
		request.Service, request.Action = "gpu@"+host, "submit"
	}
	if g, err := a.Grants.Request(ctx, operator, request); err == nil && g.Allowed {
		a.rate(*g.ID, contract.UserCaller, host != a.rogue)
	}
}

// serve rates the latest grants for this domain's services.
func (a *actor) serve() {
	page, _ := a.Journal.Log(contract.LogQuery{Kind: "grant", Since: "1m", Limit: 50}) // the next round tries again
	for _, e := range slices.Backward(page.Entries) {
		if e.Seq > a.seen && e.Service != WebService && (e.Guest || e.Domain == "") {
			a.rate(e.Grant, contract.ServiceCaller, e.User != "mallory" || e.Service != "gpu" || rand.N(2) == 0)
		}
		a.seen = max(a.seen, e.Seq)
	}
}

func (a *actor) rate(grant string, by contract.CallerKind, good bool) {
	score := 0.15 * rand.Float64()
	if good != (a.Config().Domain == a.liar) {
		score = 1 - score
	}
	// A grant that was rated before a restart is a conflict, and no matter.
	_, _ = a.Feedback.Rate(operator, contract.Feedback{Grant: grant, By: by, Score: &score})
}
