package node

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
)

var errUnknownUser = skipped("unknown user")

// Jobs records each job as a rating of its user, or of the grant that it names, at most once.
func (in *Ingest) Jobs(batch contract.Jobs) (contract.Ingested, error) {
	if _, err := findRole(in.policy(), batch.Enroll); batch.Enroll != "" && err != nil {
		return contract.Ingested{}, err
	}
	b := jobBatch{Ingest: in, enroll: batch.Enroll, now: time.Now(), owners: sync.OnceValue(in.accountOwners)}
	// Jobs of one user that follow each other share the write of the user's record.
	order := make([]int, len(batch.Jobs))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Or(strings.Compare(batch.Jobs[i].User, batch.Jobs[j].User), i-j) })
	result, err := in.each(len(order), batch.DryRun, func(i int, tx *ledger.Tx, p *rbac.Policy) error {
		return b.take(tx, p, batch.Jobs[order[i]])
	})
	for i, f := range result.Faults {
		result.Faults[i].Row = order[f.Row]
	}
	result.UnknownUsers = b.strangers.UnknownUsers
	return result, err
}

type jobBatch struct {
	*Ingest
	enroll    string
	now       time.Time
	owners    func() map[string]string
	strangers contract.Ingested
}

func (b *jobBatch) take(tx *ledger.Tx, p *rbac.Policy, job contract.Job) error {
	params := b.params()
	if err := job.Check(); err != nil {
		return err
	} else if err := checkTime(params, job.End, b.now); err != nil {
		return err
	}
	if fresh, err := tx.NoteRun(job.ID, job.Run(), job.End); !fresh {
		return cmp.Or(contract.Invalid.Wrap(err), errDuplicate)
	}
	name, known := b.readName(tx, job.User)
	if !known && b.owners()[name] != "" {
		name, known = b.readName(tx, b.owners()[name])
	}
	score := job.Score(params.Satisfaction)
	if g, named := b.grantOf(tx, job, name, known); named && g.ByService == nil {
		at := time.Unix(0, max(job.End.UnixNano(), g.Issued))
		return b.feedback.take(tx, p, g, rating{grant: job.Grant, by: contract.ServiceCaller, score: score, time: at, basis: job.Usage()})
	} else if named && g.Home == b.cfg.Domain {
		name, known = b.readName(tx, g.User)
	} else if named {
		return skipped("the guest's grant is rated already")
	}
	if !known {
		if b.strangers.NoteUnknown(name, 1); b.enroll == "" {
			return errUnknownUser
		} else if err := b.users.add(tx, p, contract.NewUser{Name: name, Role: b.enroll}); err != nil {
			return err
		}
	}
	service, weight := p.Partition(job.Partition)
	u, _ := b.ledger.Users.Read(tx, name)
	b.users.accounts.rateUser(tx, p, ledger.Entry{
		Time: b.now, Kind: ledger.KindRating, User: name, Service: service, Reason: job.Usage(),
		Dealing: &ledger.Dealing{Time: job.End, Score: score, Weight: params.Weights.Clamp(weight)},
	}, u)
	return nil
}

// grantOf returns the grant for a service here that a job names. A known user cannot
// put a job down to another's grant, and no one to a grant that is too old to rate.
func (b *jobBatch) grantOf(tx *ledger.Tx, job contract.Job, user string, known bool) (g ledger.Grant, ok bool) {
	if job.Grant != "" {
		g, ok = b.feedback.live.read(tx, job.Grant)
	}
	return g, ok && g.Host == b.cfg.Domain && (!known || user == g.User && g.Home == g.Host) && job.End.Sub(time.Unix(0, g.Issued)) <= b.cfg.Trust.Window
}

// accountOwners returns the user of each local account. One that several share has none.
func (in *Ingest) accountOwners() map[string]string {
	owners := map[string]string{}
	for name, u := range in.ledger.Users.All() {
		for account := range strings.FieldsFuncSeq(u.Attrs[contract.AccountAttr], func(r rune) bool { return r == ',' || r == ' ' }) {
			if owner, taken := owners[account]; taken && owner != name {
				owners[account] = ""
			} else {
				owners[account] = name
			}
		}
	}
	return owners
}
