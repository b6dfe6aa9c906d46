package ingest

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
)

var errUnknownUser = skipped("unknown user")

// Jobs records each job as a rating of its user, or of the grant that it names, at most once.
func (in *Ingest) Jobs(by ledger.Actor, batch contract.Jobs) (contract.Ingested, error) {
	if _, err := in.cfg.Rulebook.Rules().FindRole(batch.Enroll); batch.Enroll != "" && err != nil {
		return contract.Ingested{}, err
	}
	b := jobBatch{cfg: &in.cfg, counted: func() { in.Counted.Count(jobKind) }, enroll: batch.Enroll, now: in.cfg.Clock.Read(), owners: sync.OnceValue(in.cfg.Users.AccountOwners)}
	// Jobs of one user that follow each other share the write of the user's record.
	order := make([]int, len(batch.Jobs))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Or(strings.Compare(batch.Jobs[i].User, batch.Jobs[j].User), i-j) })
	result, err := in.each(by, len(order), batch.DryRun, func(i int, tx *ledger.Tx, rules *directory.Rules) error {
		return b.take(tx, rules, batch.Jobs[order[i]])
	})
	for i, f := range result.Faults {
		result.Faults[i].Row = order[f.Row]
	}
	result.UnknownUsers = b.strangers.UnknownUsers
	return result, err
}

// jobBatch is what the jobs of one batch share.
type jobBatch struct {
	cfg     *Config
	counted func()
	enroll  string
	now     clock.Reading
	// owners returns the user of each local account.
	owners    func() map[string]string
	strangers contract.Ingested
}

func (b *jobBatch) take(tx *ledger.Tx, rules *directory.Rules, job contract.Job) error {
	params, users := b.cfg.Params(), b.cfg.Users
	if err := job.Check(); err != nil {
		return err
	}
	end, err := place(params, job.End, b.now)
	if err != nil {
		return err
	}
	if fresh, err := tx.NoteRun(job.ID, job.Run(), job.End); !fresh {
		return cmp.Or(contract.Invalid.Wrap(err), access.ErrDuplicate)
	}
	name, known := users.ReadName(tx, job.User)
	if !known && b.owners()[name] != "" {
		name, known = users.ReadName(tx, b.owners()[name])
	}
	score := job.Score(params.Satisfaction)
	switch g, named := b.grantOf(tx, job, end, name, known); {
	case named && g.ByService == nil:
		at := time.Unix(0, max(end.UnixNano(), g.Issued-g.Leap))
		return b.cfg.Feedback.Count(tx, rules, g, access.Rating{Grant: job.Grant, By: contract.ServiceCaller, Score: score, Time: at, Basis: job.Usage()})
	case named && g.Home == b.cfg.Domain:
		name, known = users.ReadName(tx, g.User)
	case named:
		return skipped("the guest's grant is rated already")
	}
	if !known {
		if err := b.enrol(tx, rules, name); err != nil {
			return err
		}
	}
	service, weight := rules.Partition(job.Partition)
	b.cfg.Accounts.RateUser(tx, rules, ledger.Entry{
		Time: b.now.Machine, Kind: ledger.KindRating, User: name, Service: service, Reason: job.Usage(),
		Dealing: &ledger.Dealing{Time: end, Score: score, Weight: params.Weights.Clamp(weight)},
	})
	tx.OnCommit(b.counted)
	return nil
}

// enrol notes an unknown user, and adds it if the batch says so.
func (b *jobBatch) enrol(tx *ledger.Tx, rules *directory.Rules, name string) error {
	b.strangers.NoteUnknown(name, 1)
	if b.enroll == "" {
		return errUnknownUser
	}
	return b.cfg.Users.Enrol(tx, rules, contract.NewUser{Name: name, Role: b.enroll})
}

// grantOf returns the grant for a service here that a job names. A known user cannot
// put a job down to another's grant, and no one to a grant that is too old to rate.
func (b *jobBatch) grantOf(tx *ledger.Tx, job contract.Job, end time.Time, user string, known bool) (g ledger.Grant, ok bool) {
	if job.Grant != "" {
		g, ok = b.cfg.Grants.Read(tx, job.Grant)
	}
	return g, ok && g.Host == b.cfg.Domain && (!known || user == g.User && g.Home == g.Host) && b.cfg.Feedback.InTime(&g, end)
}
