package ingest

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/ratings"
)

var errUnknownUser, errPoolAccount = skipped("unknown user"), skipped("a pool account")

// Jobs records each job as a rating of its user, or of the grant that it names, at most once.
func (in *Ingest) Jobs(by ledger.Actor, batch contract.Jobs) (contract.Ingested, error) {
	if batch.Enroll != "" && by.Kind == string(contract.SchedulerCaller) {
		return contract.Ingested{}, contract.Forbidden.Errorf("a scheduler's token cannot enrol users: add users with \"troth user import\"")
	}
	if _, err := in.cfg.Rulebook.Rules().FindRole(batch.Enroll); batch.Enroll != "" && err != nil {
		return contract.Ingested{}, err
	}
	b := jobBatch{cfg: &in.cfg, enroll: batch.Enroll, now: in.cfg.Clock.Read(), owners: sync.OnceValue(in.cfg.Users.AccountOwners)}
	// Jobs of one user that follow each other share the write of the user's record.
	order := make([]int, len(batch.Jobs))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Or(strings.Compare(batch.Jobs[i].User, batch.Jobs[j].User), i-j) })
	result, err := in.each(by, len(order), batch.DryRun, func(i int, tx *ledger.Tx, rules *policy.Rules) error {
		return b.take(tx, rules, batch.Jobs[order[i]])
	})
	for i, f := range result.Faults {
		result.Faults[i].Row = order[f.Row]
	}
	if err == nil && !batch.DryRun {
		in.Scheduler.noteJobs(b.now.Steady)
	}
	result.UnknownUsers = b.strangers.UnknownUsers
	return result, err
}

// jobBatch is what the jobs of one batch share.
type jobBatch struct {
	cfg    *Config
	enroll string
	now    clock.Reading
	// owners returns the user of each local account.
	owners    func() map[string]string
	strangers contract.Ingested
}

func (b *jobBatch) take(tx *ledger.Tx, rules *policy.Rules, job contract.Job) error {
	params, users := b.cfg.Params(), b.cfg.Users
	if err := job.Check(); err != nil {
		return err
	}
	end, err := place(params, job.End, b.now)
	if err != nil {
		return err
	}
	if fresh, err := tx.NoteRun(job.ID, job.Run(), job.End); !fresh {
		return cmp.Or(contract.Invalid.Wrap(err), ratings.ErrDuplicate)
	}
	name, known := b.userOf(tx, rules, job.User)
	judged := job.Judge(params, rules.Policy)
	rating := ratings.Rating{Source: JobSource, Score: judged.Score, Weight: judged.Weight, Time: end, Basis: judged.Reason(), Job: judged.Job}
	if known && b.isExempt(tx, name, judged.Job.Submitted(end), end) {
		return skipped("the user was exempt")
	}
	g, named := b.grantOf(tx, job, end, name, known)
	fits := judged.Service == "" || judged.Service == g.Service // or a user could choose the job's weight
	switch {
	case named && fits && g.ByService == nil:
		rating.Grant, rating.By, rating.Time = job.Grant, contract.ServiceCaller, time.Unix(0, max(end.UnixNano(), g.Issued-g.Leap))
		return b.cfg.Ratings.Count(tx, rules, rating)
	case named && g.Home == b.cfg.Domain:
		name, known = users.ReadName(tx, g.User)
	case named && fits:
		return skipped("the guest's grant is rated already")
	case named:
		return skipped("the guest's grant is not for the service of the job's partition")
	}
	if !known {
		if err := b.enrol(tx, rules, job, name); err != nil {
			return err
		}
	}
	rating.User, rating.Service = name, judged.Service
	return b.cfg.Ratings.Count(tx, rules, rating)
}

// isExempt reports whether a user was exempt when a job was submitted, or when it ended.
func (b *jobBatch) isExempt(tx *ledger.Tx, name string, submit, end time.Time) bool {
	u, _ := b.cfg.Users.Read(tx, name)
	_, submitted := u.ExemptUntil(submit)
	_, ended := u.ExemptUntil(end)
	return submitted || ended
}

// userOf returns the user whose jobs run under a login. A pool account is no one's, even if it has been enrolled.
func (b *jobBatch) userOf(tx *ledger.Tx, rules *policy.Rules, login string) (name string, known bool) {
	if rules.IsPoolAccount(login) {
		return login, false
	}
	if name, known = b.cfg.Users.ReadName(tx, login); !known && b.owners()[name] != "" {
		return b.cfg.Users.ReadName(tx, b.owners()[name])
	}
	return name, known
}

// enrol notes an unknown user, and adds it if the batch says so.
func (b *jobBatch) enrol(tx *ledger.Tx, rules *policy.Rules, job contract.Job, name string) error {
	if rules.IsPoolAccount(name) {
		return errPoolAccount
	} else if job.Grant != "" && job.User == name { // it may be a pool account that the policy does not list
		return skipped("an unknown user's job names a grant that cannot be rated")
	}
	b.strangers.NoteUnknown(name, 1)
	if b.enroll == "" {
		return errUnknownUser
	}
	return b.cfg.Users.Enrol(tx, rules, contract.NewUser{Name: name, Role: b.enroll})
}

// grantOf returns the grant that a job names, if the job can be rated under it. The grant must be for a service here
// and recent enough to rate. A known user's job cannot be charged to another user's grant.
func (b *jobBatch) grantOf(tx *ledger.Tx, job contract.Job, end time.Time, user string, known bool) (ledger.Grant, bool) {
	if job.Grant == "" {
		return ledger.Grant{}, false
	}
	g, ok := b.cfg.ReadGrant(tx, job.Grant)
	return g, ok && g.Host == b.cfg.Domain && (!known || user == g.User && g.Home == g.Host) && b.cfg.Ratings.InTime(&g, end)
}
