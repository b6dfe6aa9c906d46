// Package ingest imports batches of ratings, jobs and users that were recorded elsewhere. Package intake parses the
// files, and an Ingest applies their rows. Each row is counted at most once, so a file can safely be sent again, and
// a bad row does not stop the others.
//
// Scheduler watches the integration with a batch scheduler, and raises an alert when it stops working.
package ingest

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/directory"
	"github.com/troth-node/troth/node/internal/policy"
	"github.com/troth-node/troth/node/internal/ratings"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Config is what an Ingest needs.
type Config struct {
	Domain   string
	Clock    *clock.Clock
	Params   func() trust.Params
	Rulebook *policy.Rulebook
	Users    *directory.Users
	Ratings  *ratings.Ratings
	// HasRoomFor reports whether this domain's vector can take an entry about a domain.
	HasRoomFor func(tx *ledger.Tx, domain string) bool
	ReadGrant  func(tx *ledger.Tx, id string) (ledger.Grant, bool)
	// SchedulerSince returns when the oldest scheduler's token was made, and false if there is none.
	SchedulerSince func() (time.Time, bool)
}

// The sources of the ratings that this package gives: a row in a file of ratings, and a job.
const (
	FileSource = "file"
	JobSource  = "job"
)

// Ingest applies batches of rows. It stores nothing of its own, and passes each row to package ratings or directory.
type Ingest struct {
	Scheduler *Scheduler
	cfg       Config
}

// New returns an Ingest.
func New(cfg Config) *Ingest {
	return &Ingest{cfg: cfg, Scheduler: &Scheduler{clock: cfg.Clock, since: cfg.SchedulerSince, lastJobs: cfg.Clock.Steady(), refused: map[string]time.Time{}}}
}

// skipped is why a row is left out by design.
type skipped string

func (s skipped) Error() string { return string(s) }

// Ratings records the ratings whose source is this domain.
func (in *Ingest) Ratings(by ledger.Actor, batch contract.Ratings) (contract.Ingested, error) {
	now, params := in.cfg.Clock.Read(), in.cfg.Params()
	return in.each(by, len(batch.Ratings), batch.DryRun, func(i int, tx *ledger.Tx, rules *policy.Rules) error {
		r := batch.Ratings[i]
		if r.Source != in.cfg.Domain {
			return skipped(contract.NotOurs)
		}
		d, err := r.Dealing(params.Weights)
		if err != nil {
			return err
		}
		at, err := place(params, d.Time, now)
		if err != nil {
			return err
		}
		id := ratingID(r)
		if tx.Seen(id) {
			return ratings.ErrDuplicate
		}
		if !in.cfg.HasRoomFor(tx, r.Target) {
			return contract.Invalid.Errorf("this domain has rated %d other domains, which is the limit", wire.MaxEntries)
		}
		return in.cfg.Ratings.Count(tx, rules, ratings.Rating{Source: FileSource, Partner: r.Target, Side: r.Side, Score: d.Score, Weight: d.Weight, Time: at, Basis: "ingested", ID: id})
	})
}

// ratingID is the id in the journal by which a rating is known to have been counted.
func ratingID(r contract.Rating) []byte {
	sum := sha256.Sum256(fmt.Appendf(nil, "rating %d %s %x %x %d%s", r.Time.UnixMicro(), r.Target, r.Score, r.Weight, r.Repeat, r.Side))
	return sum[:16]
}

// place returns the steady time of a row's date, unless that lies in the future or before the window.
func place(p trust.Params, date time.Time, now clock.Reading) (time.Time, error) {
	at := now.Place(date)
	switch {
	case date.After(now.Latest().Add(wire.MaxClockSkew)) || at.After(now.Steady.Add(wire.MaxClockSkew)):
		return at, contract.Invalid.Errorf("the time %s is in the future: if the file uses another time zone, give --timezone", date.UTC().Format(time.RFC3339))
	case p.Epoch(at).Expired(p.Epoch(now.Steady)):
		return at, skipped("older than trust.window")
	}
	return at, nil
}

// each takes n rows, each in a change of its own, and counts the outcomes. It returns an error only if it
// has stored nothing. If writing fails half-way, the rest are rejected with that cause, and can be sent again.
func (in *Ingest) each(by ledger.Actor, n int, dryRun bool, take func(int, *ledger.Tx, *policy.Rules) error) (contract.Ingested, error) {
	var result contract.Ingested
	if n > contract.MaxBatch {
		return result, contract.TooLarge.Errorf("a batch holds at most %d rows", contract.MaxBatch)
	}
	var failed error
	for i, err := range in.cfg.Rulebook.UpdateEach(n, func(i int, tx *ledger.Tx, rules *policy.Rules) error {
		tx.Act(by)
		if dryRun {
			tx.Discard()
		}
		return take(i, tx, rules)
	}) {
		reason, isSkipped := errors.AsType[skipped](err)
		switch code := contract.CodeOf(err); {
		case err == nil:
			result.Accepted++
		case errors.Is(err, ratings.ErrDuplicate):
			result.Duplicate++
		case isSkipped:
			result.Skip(string(reason))
		case code != contract.Internal:
			result.Reject(i, string(code), err)
		default:
			failed = cmp.Or(failed, err)
			result.Reject(i, string(contract.Unavailable), fmt.Errorf("not stored, so send it again: %w", err))
		}
	}
	if failed != nil && (result.Accepted == 0 || dryRun) {
		return contract.Ingested{}, failed
	}
	return result, nil
}
