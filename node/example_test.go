package node_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
)

// This example opens a new node, gives a user a grant, and shows how a poor rating lowers the user's trust.
func Example() {
	tmp, err := os.MkdirTemp("", "troth-example")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(tmp)

	// Init writes the keys, the settings and a starter policy. Port 0 picks a free port.
	dir := config.Dir(tmp)
	if _, err := node.Init(dir, []config.Value{
		{Key: "domain", Text: "alpha"},
		{Key: "mesh.listen", Text: "/ip4/127.0.0.1/tcp/0"},
	}); err != nil {
		log.Panic(err)
	}
	settings, err := dir.Load(nil)
	if err != nil {
		log.Panic(err)
	}
	n, err := node.Open(node.Options{Dir: dir, Config: settings, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		log.Panic(err)
	}
	defer n.Close()

	user, err := n.Users.Add(contract.NewUser{Name: "ann", Role: "member"})
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf("%s starts with trust %.2f\n", user.Name, user.Trust)

	// The starter policy lets the role "member" submit to the service "gpu".
	ann := contract.Caller{Kind: contract.UserCaller, Name: "ann"}
	grant, err := n.Grants.Request(context.Background(), ann, contract.GrantRequest{Service: "gpu", Action: "submit"})
	if err != nil {
		log.Panic(err)
	}
	if !grant.Allowed { // a refusal is an answer, not an error
		log.Panic(grant.Reason)
	}
	fmt.Println("ann may submit to gpu")

	// Afterwards the service rates the use, from 0 (bad) to 1 (good).
	gpu := contract.Caller{Kind: contract.ServiceCaller, Name: "gpu"}
	if _, err := n.Feedback.Rate(gpu, contract.Feedback{Grant: *grant.ID, Score: new(0.3)}); err != nil {
		log.Panic(err)
	}
	user, err = n.Users.Get(ann, contract.UserQuery{Name: "ann"})
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf("after a rating of 0.3, her trust is %.2f\n", user.Trust)

	// Output:
	// ann starts with trust 0.70
	// ann may submit to gpu
	// after a rating of 0.3, her trust is 0.57
}
