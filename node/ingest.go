package node

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Ingest takes in dealings and users that were recorded elsewhere.
type Ingest struct {
	*core
	users    *Users
	feedback *Feedback
}

// What becomes of a row that is not accepted, unless it is invalid.
var errDuplicate = errors.New("duplicate")

type skipped string

func (s skipped) Error() string { return string(s) }

// Ratings records the ratings whose source is this domain, each at most once.
func (in *Ingest) Ratings(batch contract.Ratings) (contract.Ingested, error) {
	now, p := time.Now(), in.params()
	return in.each(len(batch.Ratings), batch.DryRun, func(i int, tx *ledger.Tx, _ *rbac.Policy) error {
		r := batch.Ratings[i]
		if r.Source != in.cfg.Domain {
			return skipped(contract.NotOurs)
		}
		d, err := r.Dealing(p.Weights)
		if err == nil {
			err = checkTime(p, d.Time, now)
		}
		if err != nil {
			return err
		}
		id := entryID("rating", fmt.Sprintf("%d %s %x %x %d", d.Time.UnixMicro(), r.Target, d.Score, r.Weight, r.Repeat))
		if tx.Seen(id) {
			return errDuplicate
		}
		if _, known := in.ledger.Partners.Read(tx, r.Target); !known && in.ledger.Partners.Count(tx) >= wire.MaxEntries {
			return contract.Invalid.Errorf("this domain has dealings with %d others, which is the limit", wire.MaxEntries)
		}
		tx.Record(ledger.Entry{
			Time: now, Kind: ledger.KindRating, Domain: r.Target, Reason: "ingested", ID: id,
			Dealing: &ledger.Dealing{Time: d.Time, Score: d.Score, Weight: d.Weight, Counts: ledger.ForPartner},
		})
		tx.OnCommit(in.ownVectorChanged)
		return nil
	})
}

// Users adds the users that are not there yet, and changes none that is.
func (in *Ingest) Users(batch contract.NewUsers) (contract.Ingested, error) {
	if _, err := findRole(in.policy(), batch.Role); batch.Role != "" && err != nil {
		return contract.Ingested{}, err
	}
	return in.each(len(batch.Users), batch.DryRun, func(i int, tx *ledger.Tx, p *rbac.Policy) error {
		request := batch.Users[i]
		name, exists := in.readName(tx, request.Name)
		if u, _ := in.ledger.Users.Read(tx, name); exists && slices.Contains([]string{"", u.Account.Assigned, u.Account.Role}, request.Role) {
			return errDuplicate
		}
		if request.Role = cmp.Or(request.Role, batch.Role); request.Role == "" {
			return contract.Invalid.Errorf("the user %.200q has no role: fill it in, or give --role", request.Name)
		}
		return in.users.add(tx, p, request)
	})
}

func checkTime(p trust.Params, at, now time.Time) error {
	switch {
	case at.After(now.Add(wire.MaxClockSkew)):
		return contract.Invalid.Errorf("the time %s is in the future: if the file's zone is another, give --timezone", at.UTC().Format(time.RFC3339))
	case p.Epoch(at).Expired(p.Epoch(now)):
		return skipped("older than trust.window")
	}
	return nil
}

func entryID(kind, content string) []byte {
	sum := sha256.Sum256([]byte(kind + " " + content))
	return sum[:16]
}

// each takes n rows, each in a change of its own, and counts the outcomes.
func (in *Ingest) each(n int, dryRun bool, take func(int, *ledger.Tx, *rbac.Policy) error) (contract.Ingested, error) {
	var result contract.Ingested
	if n > contract.MaxBatch {
		return result, contract.TooLarge.Errorf("a batch holds at most %d rows", contract.MaxBatch)
	}
	var failed error
	for i, err := range in.updateEach(n, func(i int, tx *ledger.Tx, p *rbac.Policy) error {
		if dryRun {
			tx.Discard()
		}
		return take(i, tx, p)
	}) {
		reason, isSkipped := errors.AsType[skipped](err)
		switch code := contract.CodeOf(err); {
		case err == nil:
			result.Accepted++
		case errors.Is(err, errDuplicate):
			result.Duplicate++
		case isSkipped:
			result.Skip(string(reason))
		case code != contract.Internal:
			result.Reject(i, string(code), err)
		default:
			failed = cmp.Or(failed, err)
		}
	}
	return result, failed
}
