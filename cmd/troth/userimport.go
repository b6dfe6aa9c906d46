package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/dn"
)

// userKey is the same for both forms of a DN.
func userKey(name string) string {
	key, _ := dn.Key(name)
	return cmp.Or(key, name)
}

// orderDoubts counts the DNs whose parts may be in another order than in their certificates, and keeps the first.
type orderDoubts struct {
	count         int
	name, reading string
}

func (d *orderDoubts) check(name string) {
	if reading, doubtful := dn.InDoubt(name); doubtful {
		d.count++
		d.name, d.reading = cmp.Or(d.name, name), cmp.Or(d.reading, reading)
	}
}

func (d *orderDoubts) tell(c *cli) {
	if d.count > 0 {
		c.note(`Warning: the order of the parts is in doubt in %s. %q is read as "%s". If the certificate differs, use what "openssl x509 -noout -subject -nameopt compat" prints.`,
			plural(d.count, "DN"), d.name, d.reading)
	}
}

func (c *cli) userImportCommand() *cobra.Command {
	var in inputFlags
	var role string
	var sync, suspend bool
	cmd := c.feedCommand("import FILE", "Add users from a CSV file or a grid-mapfile", &in, &role, func(ctx context.Context, f feed) error {
		listed := map[string]bool{}
		var doubts orderDoubts
		defer doubts.tell(c)
		users := func(yield func(int, contract.NewUser) bool) {
			for line, u := range f.file.Users() {
				doubts.check(u.Name)
				if key := userKey(u.Name); sync && listed[key] { // the two would undo each other at every sync
					f.file.Tally.Reject(line, "repeated", errors.New("an earlier line names the same user"))
				} else if listed[key] = true; !yield(line, u) {
					return
				}
			}
		}
		key := func(u contract.NewUser) string { return userKey(u.Name) + "\x00" + u.Role }
		err := inBatches(ctx, f.file, onceInDryRun(f, users, key), func(batch []contract.NewUser) sender {
			return func(ctx context.Context) (contract.Ingested, error) {
				request := contract.NewUsers{Users: batch, Role: role, DryRun: f.dryRun, Sync: sync}
				if sync {
					request.Attrs = f.file.Attrs()
				} else if role == "" && !slices.ContainsFunc(batch, func(u contract.NewUser) bool { return u.Role != "" }) {
					return contract.Ingested{}, usage("the file names no roles: give --role ROLE")
				}
				return f.node.ImportUsers(ctx, request)
			}
		})
		if err != nil || !suspend {
			return err
		}
		return suspendMissing(ctx, f, listed)
	})
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if suspend && !sync {
			return usage("--suspend-missing needs --sync")
		}
		return nil
	}
	in.addText(cmd)
	cmd.Flags().StringVar(&role, "role", "", "the `role` for new users whose row names no role")
	cmd.Flags().BoolVar(&sync, "sync", false, "also update existing users with the role and the attributes in the file")
	cmd.Flags().BoolVar(&suspend, "suspend-missing", false, "with --sync, suspend the users who are not in the file, until a later sync lists them again")
	return cmd
}

// suspendMissing suspends the users that the file does not list. It refuses if the file may be incomplete.
func suspendMissing(ctx context.Context, f feed, listed map[string]bool) error {
	if len(listed) == 0 {
		return errors.New("the file names no user, so no one is suspended")
	} else if f.file.Tally.Rejected > 0 {
		return errors.New("no one is suspended, because a rejected row may belong to a current user: fix those rows and run this again")
	}
	for query := (contract.UsersQuery{Limit: contract.MaxBatch}); ; {
		page, err := f.node.Users(ctx, query)
		if err != nil {
			return err
		}
		request := contract.NewUsers{Sync: true, DryRun: f.dryRun}
		for _, u := range page.Users {
			if !u.Suspended && !listed[userKey(u.Name)] {
				request.Missing = append(request.Missing, u.Name)
			}
		}
		result, err := f.node.ImportUsers(ctx, request)
		if err == nil && len(result.Faults) > 0 {
			err = fmt.Errorf("%q was not suspended: %s", request.Missing[result.Faults[0].Row], result.Faults[0].Cause)
		}
		result = contract.Ingested{Suspended: result.Suspended, Differences: result.Differences} // the other counts are of the file's rows
		f.file.Tally.Add(result, nil)
		if query.After = page.Next; err != nil || page.Next == "" {
			return err
		}
	}
}

func (c *cli) showDifferences(tally contract.Ingested) {
	if tally.Updated+tally.Suspended > 0 {
		c.say("%s updated, %d suspended.", plural(tally.Updated, "user"), tally.Suspended)
	}
	if tally.Differing > 0 {
		c.say("The file differs from the node for %d of the existing users. Add --sync to update them; a pinned role stays as it is.", tally.Differing)
	}
	for _, d := range tally.Differences {
		c.say("  %s: %s", d.User, d.Change)
	}
	if more := tally.Updated + tally.Suspended + tally.Differing - len(tally.Differences); more > 0 {
		c.say("  and %d more", more)
	}
}
