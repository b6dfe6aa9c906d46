package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
)

// madeNode is the result of init. Changed is false if the node was there before.
type madeNode struct {
	Domain  string `json:"domain"`
	Dir     string `json:"dir"`
	Key     string `json:"key"`
	Changed bool   `json:"changed"`
}

func (c *cli) initCommand() *cobra.Command {
	var domain, api string
	var listen []string
	var ifNeeded bool
	cmd := command("init", "Create a new node's folder, with its keys and settings", func(context.Context, []string) error {
		values, err := c.overrides()
		if err != nil {
			return err
		}
		for _, v := range []config.Value{
			{Key: "domain", Text: domain, From: "--domain"},
			{Key: "mesh.listen", Text: strings.Join(listen, ","), From: "--listen"},
			{Key: "api.listen", Text: api, From: "--api"},
		} {
			if v.Text != "" {
				values = append(values, v)
			}
		}
		made, err := c.initNode(values, ifNeeded)
		return reportUnless(c, err, made, func(m madeNode) {
			if !m.Changed {
				c.say("The node of %s is already in %s, with these settings and the key %s.", m.Domain, m.Dir, m.Key)
				return
			}
			c.say("Made the node of %s in %s, with the key %s.", m.Domain, m.Dir, m.Key)
			c.say("Start it with: troth run --dir %s", shellWord(m.Dir))
		})
	})
	cmd.Flags().StringVar(&domain, "domain", "", "this domain's `name`, made of lower-case letters, digits, dots, hyphens and underscores")
	cmd.Flags().StringSliceVar(&listen, "listen", nil, "the `address` at which other nodes connect, such as /ip4/0.0.0.0/tcp/7400 (default TCP and QUIC on port 7400)")
	cmd.Flags().StringVar(&api, "api", "", "where the HTTP API listens, as `HOST:PORT` (default 127.0.0.1:7401)")
	cmd.Flags().BoolVar(&ifNeeded, "if-needed", false, "succeed, and change nothing, if the folder already holds a node with these settings")
	return cmd
}

func (c *cli) initNode(given []config.Value, ifNeeded bool) (made madeNode, err error) {
	dir := c.dir()
	existed := dir.Has(config.ConfigFile) && dir.Has(config.DomainKey)
	var inFile []config.Value
	if dir.Has(config.ConfigFile) {
		if inFile, err = config.FromFile(dir.Path(config.ConfigFile)); err != nil {
			return made, err
		}
	}
	values := slices.Concat(inFile, given)
	cfg, err := config.Build(values)
	switch {
	case err != nil:
		return made, exit{exitUsage, err}
	case cfg.Domain == "":
		return made, usage("name the domain with --domain")
	case dir.Has(config.ConfigFile) && (ifNeeded || !existed):
		if err := c.checkKeptSettings(inFile, cfg, ifNeeded); err != nil {
			return made, err
		}
	}
	made = madeNode{Domain: cfg.Domain, Dir: string(dir), Changed: !existed}
	key, err := node.KeyOf(dir)
	if !existed || !ifNeeded {
		key, err = node.Init(dir, values)
	}
	made.Key = key.String()
	return made, err
}

// checkKeptSettings reports the given settings that differ from an existing config.yaml. A difference is an error if strict is set, and otherwise a note.
func (c *cli) checkKeptSettings(inFile []config.Value, wanted config.Config, strict bool) error {
	kept, _ := config.Build(inFile) // a file that is sound only with the given settings differs from them
	differing := config.Differences(kept, wanted)
	if len(differing) == 0 {
		return nil
	}
	err := fmt.Errorf("%s already exists and has other values for %s: init does not change that file, so edit it yourself", c.dir().Path(config.ConfigFile), strings.Join(differing, ", "))
	if strict {
		return err
	}
	c.note("Note: %v.", err)
	return nil
}
