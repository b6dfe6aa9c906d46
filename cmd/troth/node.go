package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
)

func (c *cli) runCommand() *cobra.Command {
	return command("run", "Run the node", func(ctx context.Context, _ []string) error {
		go paceCollector(ctx)
		overrides, err := c.overrides()
		if err != nil {
			return err
		}
		hangUps := make(chan os.Signal, 1)
		signal.Notify(hangUps, syscall.SIGHUP)
		d, err := daemon.Start(c.dir(), daemon.Options{Overrides: overrides, Log: c.log, Version: buildVersion()})
		if err != nil {
			return err
		}
		ended := make(chan error, 1)
		go func() { ended <- d.Wait(ctx) }()
		for {
			select {
			case <-hangUps:
				d.HangUp()
			case err := <-ended:
				return errors.Join(err, d.Close())
			}
		}
	})
}

func (c *cli) reloadCommand() *cobra.Command {
	return asking(c, "reload", "Make the running node read policy.yaml and config.yaml again", listing((*client.Client).Reload), func(r contract.Reloaded) {
		if r.Policy != nil {
			c.warn(r.Policy.Warnings)
			c.showPolicyEffect(*r.Policy)
		}
		if len(r.Applied) > 0 {
			c.say("Now in force: %s.", strings.Join(r.Applied, ", "))
		}
		if len(r.NeedRestart) > 0 {
			c.say("These settings have changed, but take effect only after a restart: %s.", strings.Join(r.NeedRestart, ", "))
		}
		if r.Policy == nil && len(r.Applied)+len(r.NeedRestart) == 0 {
			c.say("Neither file has changed.")
		}
	})
}

func (c *cli) statusCommand() *cobra.Command {
	return asking(c, "status", "Show the state of the running node", listing((*client.Client).Status), func(s contract.Status) {
		rows := [][]string{
			{"domain", s.Domain},
			{"key", s.Key},
			{"running", fmt.Sprintf("for %s, version %s, profile %s", age(s.Started), s.Version, s.Profile)},
			{"members", fmt.Sprintf("%d, with %d connected now and reports received from %d", s.Members, s.Links, s.Vectors)},
			{"users", fmt.Sprint(s.Users, when(!s.Enforce, ", in shadow mode: trust is worked out but not enforced"))},
			{"outbox", plural(s.Outbox, "notice") + " waiting to be delivered to other domains"},
		}
		if s.Pending > 0 {
			rows = append(rows, []string{"pending", plural(s.Pending, "domain") + ` waiting for your approval: see "troth domain list"`})
		}
		if s.Members > 0 {
			rows = append(rows, []string{"network", s.Reach.String()})
		}
		if len(s.Unreachable) > 0 {
			rows = append(rows, []string{"", "these members do not answer: " + strings.Join(s.Unreachable, ", ")})
		}
		if len(s.Reach.Relayed) > 0 {
			rows = append(rows, []string{"", "connected through a relay: " + strings.Join(s.Reach.Relayed, ", ")})
		}
		if s.Reach.Relaying > 0 {
			rows = append(rows, []string{"", "this node relays connections for " + plural(s.Reach.Relaying, "member")})
		}
		if s.Notifications > 0 {
			rows = append(rows, []string{"unsent", plural(s.Notifications, "notification") + " waiting to be sent"})
		}
		if s.ClockLeap != 0 {
			rows = append(rows, []string{"clock", `this machine's clock has jumped: "troth alerts" says what to do`})
		}
		for i, address := range s.Addresses {
			rows = append(rows, []string{when(i == 0, "addresses"), address})
		}
		for i, reason := range slices.Sorted(maps.Keys(s.Refused)) {
			rows = append(rows, []string{when(i == 0, "ignored"), fmt.Sprintf("%s from other nodes since the start, as %s%s", plural(int(s.Refused[reason]), "message"), reason, when(i == 0, " (a few are normal)"))})
		}
		c.table("", rows)
	})
}
