package slurm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/troth-node/troth/node/contract"
)

// This file keeps a sync from doing harm: from limiting the wrong user, loosening a limit, or stranding a job.

// loginsByUser returns the logins by their names in Slurm's database. By default Slurm stores names in lower case,
// so a login also matches its lower-case form, provided that this form is not somebody else's login.
func loginsByUser(ctx context.Context, opts Options, present map[Association]values) map[string]contract.Login {
	logins, users := map[string]contract.Login{}, map[string]bool{}
	for a := range present {
		users[a.User] = true
	}
	for _, l := range opts.Logins {
		switch lower := strings.ToLower(l.Login); {
		case slices.Contains(opts.Exempt, l.Login):
		case users[l.Login]:
			logins[l.Login] = l
		case users[lower] && !l.HasTwin && !isLogin(ctx, lower):
			logins[lower] = l
		}
	}
	return logins
}

func isLogin(ctx context.Context, name string) bool {
	_, err := run(ctx, "id", "--", name)
	return err == nil
}

// withoutLooser returns a login without the limits that are no stricter than those of its account.
// A user's own value replaces the inherited one, so setting it would lift the account's.
func withoutLooser(l contract.Login, inherited values) contract.Login {
	l.Limits = slices.DeleteFunc(slices.Clone(l.Limits), func(limit contract.Limit) bool {
		ours, isSize := sizeOf(limit.Value)
		theirs, set := sizeOf(inherited[limit.Field])
		hold := limit.Field == "MaxJobs" && ours == 0 // it must also beat a value of the user's own
		return strings.HasPrefix(limit.Field, "Max") && isSize && set && theirs <= ours && !hold
	})
	return l
}

// sizeOf reads a count, or a duration of the form [D-]HH:MM:SS.
func sizeOf(value string) (size int64, ok bool) {
	days, clock, hasDays := strings.Cut(value, "-")
	if !hasDays {
		days, clock = "0", value
	}
	d, err := strconv.ParseInt(days, 10, 32)
	for part := range strings.SplitSeq(clock, ":") {
		n, bad := strconv.ParseInt(part, 10, 40)
		size, err = 60*size+n, cmp.Or(err, bad)
	}
	return 86400*d + size, err == nil
}

// rescueJobs moves queued jobs to the default QOS if a sync has removed their QOS from their association. Otherwise Slurm would never start them.
func rescueJobs(ctx context.Context, cluster string, made []Change) (failed error) {
	users := map[string]bool{}
	for _, c := range made {
		if c.Field == "QOS" {
			users[c.User] = true
		}
	}
	if len(users) == 0 {
		return nil
	}
	effective, err := associations(ctx, cluster, true)
	if err != nil {
		return err
	}
	queued, err := run(ctx, "squeue", "--clusters="+cluster, "--noheader", "--all", "--states=PENDING", "--format=%A|%u|%a|%P|%q")
	for line := range strings.Lines(queued) {
		job := strings.Split(strings.TrimSpace(line), "|")
		if len(job) != 5 {
			continue
		}
		a := Association{Cluster: made[0].Cluster, Account: job[2], User: job[1], Partition: job[3]}
		if !users[a.User] {
			a.User = strings.ToLower(a.User)
		}
		if effective[a] == nil {
			a.Partition = ""
		}
		allowed := strings.Split(effective[a]["QOS"], ",")
		if !users[a.User] || allowed[0] == "" || slices.Contains(allowed, job[4]) {
			continue
		}
		if _, err := run(ctx, "scontrol", "--clusters="+cluster, "update", "JobId="+job[0], "QOS="+cmp.Or(effective[a]["DefaultQOS"], allowed[0])); err != nil {
			failed = errors.Join(failed, fmt.Errorf("the queued job %s has lost its QOS, and was not given another: %w", job[0], err))
		}
	}
	return errors.Join(err, failed)
}
