package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/config/scratch"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

// savedFile is the result of backup and restore.
type savedFile struct {
	File   string `json:"file"`
	Domain string `json:"domain,omitempty"`
	// Taken is the date of the backup that was restored.
	Taken time.Time `json:"taken,omitzero"`
}

func (c *cli) backupCommand() *cobra.Command {
	return command("backup FILE", "Save the running node in one file", func(ctx context.Context, args []string) error {
		toOutput := args[0] == "-"
		if toOutput && isTerminal(c.out) {
			return usage("a backup holds the node's keys, and is not written to a terminal: redirect it, or name a file")
		}
		from, err := c.client()
		if err != nil {
			return err
		}
		stream, err := from.Backup(ctx)
		if err != nil {
			return err
		}
		defer stream.Close()
		if toOutput {
			return node.CopyBackup(c.out, stream)
		}
		return reportUnless(c, node.SaveBackup(args[0], stream), savedFile{File: args[0]}, func(s savedFile) {
			c.say("Saved and checked %s. It holds the node's keys: keep it as safe as they are.", s.File)
		})
	})
}

// openBackup opens a file, or for "-" copies standard input to one, since a backup is read twice.
func openBackup(path string) (*os.File, error) {
	if path != "-" {
		return os.Open(path)
	}
	file, err := scratch.File("", "backup")
	if err != nil {
		return nil, err
	}
	err = cmp.Or(os.Remove(file.Name()), node.CopyBackup(file, os.Stdin))
	if _, seeking := file.Seek(0, io.SeekStart); cmp.Or(err, seeking) != nil {
		return nil, errors.Join(err, seeking, file.Close())
	}
	return file, nil
}

func (c *cli) restoreCommand() *cobra.Command {
	return command("restore FILE", "Recreate a node's folder from a backup", func(_ context.Context, args []string) error {
		file, err := openBackup(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		domain, err := node.Restore(c.dir(), file)
		if err != nil {
			return err
		}
		taken, _, err := node.RestoredFrom(c.dir())
		if err != nil {
			return err
		}
		return report(c, savedFile{args[0], domain, taken}, func(savedFile) {
			c.say("Restored %s. Make sure that the old node is stopped, and then start this one with: troth run --dir %s", domain, shellWord(string(c.dir())))
			c.say("")
			c.say("The backup was taken at %s. Any of these changes that you made after that are lost, so check them and make them again:", taken.Local().Format(time.DateTime))
			c.table("", undoneByRestore)
			c.say("")
			c.say("Once it runs, the node asks its members for the ratings, retractions and revoked grants that it has missed.")
		})
	})
}

// undoneByRestore lists the changes that no member can send again after a restore, each with the commands that show the present state.
var undoneByRestore = [][]string{
	{"  blocks and pins of domains", "troth domain list, troth trust"},
	{"  suspensions and changes of role", "troth user list, troth guest list"},
	{"  revoked tokens, which work again", "troth token list"},
	{"  revoked grants at home, and your retractions", "troth log"},
	{"  changes of the policy", "troth policy show"},
	{"  key rotations (members refuse an old key)", "troth doctor"},
}

func (c *cli) keyCommand() *cobra.Command {
	var rotation contract.Rotation
	rotate := asking(c, "rotate [domain|grant]", "Replace the domain's key and the grant key, or one of them",
		func(ctx context.Context, node *client.Client, args []string) (contract.Rotated, error) {
			if len(args) > 0 {
				if rotation.Key = args[0]; args[0] != "domain" && args[0] != "grant" {
					return contract.Rotated{}, usage("the key must be domain or grant")
				}
			}
			return node.Rotate(ctx, rotation)
		},
		func(r contract.Rotated) {
			if r.DomainKey != "" {
				c.say("The domain's key is now %s. The members will accept it by themselves.", r.DomainKey)
			}
			if r.GrantKey != "" {
				c.say("The grant key is now %s.%s", r.GrantKey, when(!rotation.DropOld, " The old key stays published for one more day, so that earlier grants remain valid."))
			}
			if r.Warning != "" {
				c.note("Note: %s.", r.Warning)
			}
			c.say("Take a new backup: the earlier ones hold the old keys.")
		})
	rotate.ValidArgs = []string{"domain", "grant"}
	rotate.Flags().BoolVar(&rotation.DropOld, "drop-old", false, "use this after a theft: stop publishing the old grant keys at once, and also replace the key that was prepared as the next one")
	return group("key", "Manage the node's keys", rotate)
}

func (c *cli) clockCommand() *cobra.Command {
	accept := asking(c, "accept", "Confirm that the machine's clock is right after a clock jump",
		listing((*client.Client).AcceptClock), func(clock contract.Clock) {
			if clock.Accepted == 0 {
				c.say("The clock has not jumped, so there is nothing to accept.")
			} else {
				c.say("Accepted: the time is %s. Ratings and log entries now expire by that time.", clock.Time.Format(time.RFC3339))
			}
		})
	return group("clock", "Deal with a jump of the machine's clock", accept)
}

func (c *cli) examine(ctx context.Context) (contract.Findings, error) {
	overrides, err := c.overrides()
	if err != nil {
		return contract.Findings{}, err
	}
	running, err := c.client()
	var found contract.Findings
	if err == nil {
		found, err = running.Examine(ctx)
	}
	if c.remoteURL() == "" && c.dir().Has(config.ConfigFile) && (running == nil || errors.Is(err, client.ErrNotRunning)) {
		return node.Examine(c.dir(), overrides), nil
	}
	return found, err
}

func (c *cli) doctorCommand() *cobra.Command {
	return command("doctor", "Check the node's settings, keys, database, disk, clock and connections", func(ctx context.Context, _ []string) error {
		found, err := c.examine(ctx)
		if err != nil {
			return err
		}
		err = report(c, found, func(found contract.Findings) {
			var rows [][]string
			for _, f := range found.Findings {
				if rows = append(rows, []string{string(f.Level), f.Check, f.Detail}); f.Remedy != "" {
					rows = append(rows, []string{"", "", "→ " + f.Remedy})
				}
			}
			c.table("", rows)
		})
		if i := slices.IndexFunc(found.Findings, func(f contract.Finding) bool { return f.Level == contract.Failed }); i >= 0 {
			return fmt.Errorf("the check of the %s has failed: see the line marked \"failed\" for what to do", found.Findings[i].Check)
		}
		return err
	})
}
