package node

import (
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
)

// zoneSpread is how far apart two readings of one time without a zone can be.
const zoneSpread = 26 * time.Hour

var errUnknownUser = skipped("unknown user")

// Jobs records each job as a rating of its user, or of the grant that it names, at most once.
func (in *Ingest) Jobs(batch contract.Jobs) (contract.Ingested, error) {
	if _, err := findRole(in.policy(), batch.Enroll); batch.Enroll != "" && err != nil {
		return contract.Ingested{}, err
	}
	b := jobBatch{Ingest: in, enroll: batch.Enroll, now: time.Now(), owners: sync.OnceValue(in.accountOwners)}
	result, err := in.each(len(batch.Jobs), batch.DryRun, func(i int, tx *ledger.Tx, p *rbac.Policy) error {
		return b.take(tx, p, batch.Jobs[i])
	})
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
	id, counted := jobID(tx, job)
	if counted {
		return errDuplicate
	}
	name, known := b.readName(tx, job.User)
	if !known && b.owners()[name] != "" {
		name, known = b.readName(tx, b.owners()[name])
	}
	score := job.Score(params.Satisfaction)
	if g, named := b.grantOf(tx, job, name, known); named && g.ByService == nil {
		at := time.Unix(0, max(job.End.UnixNano(), g.Issued))
		return b.feedback.take(tx, p, g, rating{grant: job.Grant, by: contract.ServiceCaller, score: score, time: at, id: id, basis: job.Usage()})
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
		Time: b.now, Kind: ledger.KindRating, User: name, Service: service, Reason: job.Usage(), ID: id,
		Dealing: &ledger.Dealing{Time: job.End, Score: score, Weight: params.Weights.Clamp(weight)},
	}, u)
	return nil
}

// jobID returns the id of a job's entry, and whether there is one. A scheduler
// uses its numbers again, so the same run at a far other time is another job.
func jobID(tx *ledger.Tx, job contract.Job) (id []byte, counted bool) {
	id = entryID("job", job.Run())
	if e, seen := tx.Entry(id); !seen || e.Dealing.Time.Sub(job.End).Abs() <= zoneSpread {
		return id, seen
	}
	id = entryID("job", job.Run()+" "+strconv.FormatInt(job.End.Unix(), 10))
	return id, tx.Seen(id)
}

// grantOf returns the grant for a service here that a job names. A known user cannot put a job down to another's grant.
func (b *jobBatch) grantOf(tx *ledger.Tx, job contract.Job, user string, known bool) (g ledger.Grant, ok bool) {
	if job.Grant != "" {
		g, ok = b.ledger.Grants.Read(tx, job.Grant)
	}
	return g, ok && g.Host == b.cfg.Domain && (!known || user == g.User)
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
