package main

import (
	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func (c *cli) uiCommand() *cobra.Command {
	return asking(c, "ui", "Print a sign-in link for the node's web page", listing((*client.Client).Link), func(link contract.Link) {
		c.say("%s", link.URL)
	})
}
