package main

import (
	"context"
	"fmt"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet"
)

var operator = contract.Caller{Kind: contract.AdminCaller}

// demoGuest follows a user of alpha who builds trust at beta and then abuses it.
func (c *cli) demoGuest(ctx context.Context, net *testnet.Net) error {
	alpha := net.Node("alpha")
	var rows [][]string
	step := func(what string) (contract.User, error) {
		u, err := alpha.Users.Get(operator, contract.UserQuery{Name: "mallory"})
		rows = append(rows, []string{what, figure(u.Trust), bar(u.Trust), u.Role})
		return u, err
	}
	if _, err := alpha.Users.Add(contract.NewUser{Name: "mallory", Role: "member"}); err != nil {
		return err
	}
	if _, err := step("joins alpha"); err != nil {
		return err
	}
	for range 10 {
		if err := demoUse(ctx, net, "data@beta", "read", 1); err != nil {
			return err
		}
	}
	u, err := step("reads data at beta 10 times, rated 1")
	// All the jobs are submitted first, as an attacker would.
	var jobs []string
	for range 4 {
		if g, _ := alpha.Grants.Request(ctx, operator, contract.GrantRequest{User: u.Name, Service: "gpu@beta", Action: "submit"}); g.Allowed {
			jobs = append(jobs, *g.ID)
		}
	}
	for ; err == nil && u.Role == "member" && len(jobs) > 0; jobs = jobs[1:] {
		if err = demoRate(ctx, net, jobs[0], 0); err == nil {
			u, err = step("abuses beta's gpu, rated 0")
		}
	}
	if err != nil {
		return err
	}
	c.say("")
	c.say("Now a user of alpha goes abroad. beta rates each use, and the ratings travel home.")
	c.table("MALLORY|>TRUST||ROLE AT ALPHA", rows)
	refusal, err := alpha.Grants.Request(ctx, operator, contract.GrantRequest{User: u.Name, Service: "gpu@gamma", Action: "submit"})
	if err != nil {
		return err
	}
	c.typed("troth grant mallory gpu@gamma submit")
	c.showGrant(refusal)
	return nil
}

func demoUse(ctx context.Context, net *testnet.Net, service, action string, score float64) error {
	g, err := net.Node("alpha").Grants.Request(ctx, operator, contract.GrantRequest{User: "mallory", Service: service, Action: action})
	if err != nil {
		return err
	} else if !g.Allowed {
		return fmt.Errorf("these settings keep the story from being told: %s", g.Reason)
	}
	return demoRate(ctx, net, *g.ID, score)
}

// demoRate has beta's service rate a grant, and waits until alpha has the rating.
func demoRate(ctx context.Context, net *testnet.Net, grant string, score float64) error {
	if _, err := net.Node("beta").Feedback.Rate(operator, contract.Feedback{Grant: grant, By: contract.ServiceCaller, Score: &score}); err != nil {
		return err
	}
	return net.Deliver(ctx)
}
