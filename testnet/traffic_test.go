package testnet_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/testnet"
)

// The liar rates every honest user badly, and each domain's mallory really abuses the gpu.
func TestUnderSampleTrafficEachHonestDomainRestrictsItsMalloryAndNoOneElse(t *testing.T) {
	if testing.Short() {
		t.Skip("this test waits for real traffic, and runs without -short")
	}
	t.Parallel()
	domains := []string{"a", "b", "c", "liar", "rogue"}
	net, err := testnet.Up(t.Context(), testnet.Options{Domains: domains})
	if err != nil {
		t.Fatal(err)
	}
	defer net.Close()
	var playing errgroup.Group
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	for _, d := range net.Nodes {
		playing.Go(func() error { return testnet.Traffic(ctx, d, domains) })
	}
	// A domain has settled once the liar has complained of its users, and just mallory is restricted.
	unsettled := func() string {
		for _, name := range []string{"a", "b", "c", "rogue"} {
			restricted, err := net.Node(name).Users.List(contract.UsersQuery{Role: "restricted"})
			liar, _ := net.Node(name).Trust.Explain(contract.DomainQuery{Domain: "liar"}) // it is listed once it is a member
			if err != nil || restricted.Total != 1 || restricted.Users[0].Name != "mallory" || liar.SetAside == "" {
				return fmt.Sprintf("%s restricts %+v, and says of the liar %q (error %v)", name, restricted.Users, liar.SetAside, err)
			}
		}
		return ""
	}
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for fault := unsettled(); fault != ""; fault = unsettled() {
		if <-tick.C; ctx.Err() != nil {
			t.Error(fault)
			break
		}
	}
	cancel()
	if err := playing.Wait(); err != nil {
		t.Error(err)
	}
}
