package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
)

// This example calls a node as its operator. It adds a user, asks for a grant, and shows how a good
// rating raises the user's trust.
func Example() {
	// Start a node in a temporary folder. Usually "troth init" and "troth run" have already done this.
	tmp, err := os.MkdirTemp("", "troth-example")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(tmp)
	dir := config.Dir(tmp)
	if _, err := node.Init(dir, []config.Value{
		{Key: "domain", Text: "alpha"},
		{Key: "mesh.listen", Text: "/ip4/127.0.0.1/tcp/0"},
		{Key: "api.listen", Text: "127.0.0.1:0"},
	}); err != nil {
		log.Panic(err)
	}
	running, err := daemon.Start(dir, daemon.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer running.Close()

	// InDir reads the node's address and the operator's token from the folder.
	// For a node on another machine, use client.New with its URL and a token.
	c, err := client.InDir(dir, "")
	if err != nil {
		log.Panic(err)
	}
	defer c.CloseIdle()
	ctx := context.Background()

	user, err := c.AddUser(ctx, contract.NewUser{Name: "ann", Role: "member"})
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf("%s starts with trust %.2f\n", user.Name, user.Trust)

	// The starter policy lets the role "member" submit to the service "gpu".
	grant, err := c.Grant(ctx, contract.GrantRequest{User: "ann", Service: "gpu", Action: "submit"})
	if err != nil {
		log.Panic(err)
	}
	if !grant.Allowed { // a refusal is an answer, not an error
		log.Panic(grant.Reason)
	}
	fmt.Println("ann may submit to gpu")

	// Rate the use on behalf of the service, from 0 (bad) to 1 (good).
	if _, err := c.Feedback(ctx, contract.Feedback{Grant: *grant.ID, By: contract.ServiceCaller, Score: new(1.0)}); err != nil {
		log.Panic(err)
	}
	user, err = c.User(ctx, "ann")
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf("after a rating of 1, her trust is %.2f\n", user.Trust)

	// A failure that the node reports is a *contract.Error. Test its Code, and not its text.
	_, err = c.User(ctx, "bob")
	if failure, ok := errors.AsType[*contract.Error](err); ok && failure.Code == contract.NotFound {
		fmt.Println("bob is not enrolled")
	}

	// Output:
	// ann starts with trust 0.70
	// ann may submit to gpu
	// after a rating of 1, her trust is 0.80
	// bob is not enrolled
}
