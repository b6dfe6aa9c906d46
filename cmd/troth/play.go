package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/testnet"
)

// rehearsal is the result of "testnet play".
type rehearsal struct {
	testnet.Played
	Watch []sight `json:"watch"`
}

// sight is a command to run, and what it will show.
type sight struct {
	Command string `json:"command"`
	Shows   string `json:"shows"`
}

func (c *cli) testnetPlayCommand() *cobra.Command {
	cmd := command("play SCENARIO NODE", "Act out an outage, an abuser or a liar in a running testnet", func(ctx context.Context, args []string) error {
		scenario := testnet.Scenario(args[0])
		if !slices.Contains(testnet.Scenarios(), scenario) {
			return usage("the scenario must be outage, abuse, liar, partition or heal, not %.40q", args[0])
		}
		result, err := c.play(ctx, scenario, strings.ToLower(args[1]))
		return reportUnless(c, err, result, func(r rehearsal) {
			for _, sentence := range r.Story {
				c.sayWrapped("%s", sentence)
			}
			c.say("")
			c.say("What to watch:")
			for _, s := range r.Watch {
				c.say("  %s", s.Command)
				c.say("      %s", s.Shows)
			}
		})
	})
	for _, s := range testnet.Scenarios() {
		cmd.ValidArgs = append(cmd.ValidArgs, string(s))
	}
	return cmd
}

// findTestnet returns --dir, or else the folder of the one testnet that is at hand.
func (c *cli) findTestnet() (string, error) {
	if c.dirFlag != "" {
		return c.dirFlag, nil
	}
	found := testnet.Running()
	if len(found) == 0 {
		found = slices.DeleteFunc([]string{".", composeDir}, func(dir string) bool { return !testnet.Compose{Dir: dir}.Exists() })
	}
	switch len(found) {
	case 0:
		return "", errors.New(`no testnet was found: start one with "troth testnet up", or name its folder with --dir`)
	case 1:
		return found[0], nil
	}
	return "", usage("there are several testnets, so name one with --dir: %s", strings.Join(found, ", "))
}

func (c *cli) play(ctx context.Context, scenario testnet.Scenario, domain string) (r rehearsal, err error) {
	dir, err := c.findTestnet()
	if err != nil {
		return r, err
	}
	prefixes := map[string]string{} // of a command for each domain's node
	if compose := (testnet.Compose{Dir: dir}); compose.Exists() {
		var containers map[string]string
		r.Played, containers, err = compose.Play(ctx, domain, scenario)
		file := when(dir != ".", " -f "+shellWord(filepath.Join(dir, "docker-compose.yml")))
		for name, container := range containers {
			prefixes[name] = "docker-compose" + file + " exec " + container + " troth"
		}
	} else {
		if len(testnet.NodesIn(dir)) == 0 {
			return r, fmt.Errorf(`no testnet is running in %s: start one with "troth testnet up"`, dir)
		}
		r.Played, err = testnet.Play(ctx, dir, domain, scenario)
		for _, node := range testnet.NodesIn(dir) {
			prefixes[filepath.Base(string(node))] = "troth --dir " + shellWord(string(node))
		}
	}
	r.Watch = sightsOf(r.Played, prefixes)
	return r, err
}

// sightsOf says what to watch at the domain that has played, and at one other.
func sightsOf(p testnet.Played, prefixes map[string]string) []sight {
	others := slices.DeleteFunc(slices.Sorted(maps.Keys(prefixes)), func(name string) bool { return name == p.Domain })
	other, researcher := cmp.Or(p.Victim, append(others, p.Domain)[0]), testnet.Researchers()[0]
	here, there := prefixes[p.Domain]+" ", prefixes[other]+" "
	return map[testnet.Scenario][]sight{
		testnet.Outage: {
			{there + "find web", "The service is marked as down within seconds, and is listed last."},
			{there + "trust " + p.Domain + " --since 10m", "The domain's trust as a host falls, because its service is down. Its trust as a home does not."},
			{here + "user show " + researcher, "The domain's own researchers keep their trust and their roles."},
		},
		testnet.Abuse: {
			{here + "user show " + p.User, "The abuser's home domain shows the rating that has cost her the role, and when the role returns."},
			{there + "trust " + p.Domain, "The site that she has flooded counts one more offender. After three, it closes to new users of her domain."},
			{here + "trust " + p.Domain, "Her domain sees what the others report about it, and which user is the cause. If you play this three times, it gets the alert \"distrusted\"."},
		},
		testnet.Liar: {
			{there + "trust --matrix", "The liar's row is unlike all the others, and is marked as doubted."},
			{there + "user show " + researcher, "The user whom it has accused keeps the role."},
			{there + "alerts", "The liar's complaints are set aside (ignored)."},
		},
		testnet.Partition: {
			{there + "alerts", "The alert \"unreachable\" opens within half a minute."},
			{here + "alerts", "The node itself has the alert \"isolated\"."},
			{here + "grant " + researcher + " " + testnet.WebService + " read", "The node still decides requests for its own users and services."},
		},
		testnet.Heal: {
			{there + "trust " + p.Domain + " --since 10m --watch", "The trust comes back."},
			{there + "log --kind alert", "The log says when each alert has opened and closed."},
		},
	}[p.Scenario]
}

func (c *cli) testnetCueCommand() *cobra.Command {
	cmd := command("cue SCENARIO", "Play a scenario at one node of a testnet, inside its container", func(ctx context.Context, args []string) error {
		played, err := testnet.Cue(ctx, c.dir(), testnet.Scenario(args[0]))
		if err != nil {
			return err
		}
		return json.NewEncoder(c.out).Encode(played)
	})
	cmd.Hidden = true
	return cmd
}
