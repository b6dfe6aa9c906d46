package recovery

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// This file is the member's side: it sends a restored node its notices again.

const (
	// leeway allows for ratings that were given before a backup and were still in the outbox when it was taken.
	leeway = 24 * time.Hour
	// A request to resend is refused while more than maxWaiting notices are queued for the member, so that it
	// cannot fill the disk by asking repeatedly.
	maxWaiting = 10_000
	// batchSize is how many notices are posted with one sync.
	batchSize = 500
)

// Receive stores a member's request to resend. A background loop carries the request out, even after a crash.
// If the request cannot be accepted now, it is refused, so that the member keeps its alert and asks again.
func (r *Recovery) Receive(from string, request *pb.Resend) error {
	if r.cfg.Outbox.WaitingFor(from) > maxWaiting {
		return mesh.WithCode(pb.RefusalCode_REFUSAL_CODE_UNAVAILABLE, errors.New("too many notices are already queued for this domain: ask again once they have been delivered"))
	}
	return r.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		keepEarliest(tx, r.cfg.Ledger.Resends, from, time.UnixMilli(min(max(0, request.GetSinceUnixMilli()), r.cfg.Clock.Now().UnixMilli())))
		tx.OnCommit(r.resendDue.Raise)
		return nil
	})
}

func (r *Recovery) resendAll() (err error) {
	for domain, since := range r.cfg.Ledger.Resends.All() {
		err = cmp.Or(err, r.resend(domain, since))
	}
	return err
}

// resend first posts the notices that revoke grants, which are the most urgent, and then the ratings.
func (r *Recovery) resend(domain string, since time.Time) error {
	if err := r.cfg.Ledger.Writable(); err != nil {
		return err
	}
	grants, ratings, err := r.gather(domain, since)
	if err != nil {
		return err
	}
	if err := r.post(domain, len(grants), func(i int, tx *ledger.Tx) *pb.Notice { return r.cfg.GrantNotice(tx, grants[i]) }); err != nil {
		return err
	}
	if err := r.post(domain, len(ratings), func(i int, _ *ledger.Tx) *pb.Notice { return ratings[i] }); err != nil {
		return err
	}
	return r.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		if asked, _ := r.cfg.Ledger.Resends.Read(tx, domain); asked.Equal(since) {
			r.cfg.Ledger.Resends.Delete(tx, domain)
		}
		tx.Act(ledger.DomainActor(domain))
		tx.Record(ledger.Entry{Time: r.cfg.Clock.Now(), Kind: ledger.KindAdmin, Domain: domain, Reason: domain + " was restored from its backup of " +
			since.UTC().Format(time.RFC3339) + ", so the notices that it has missed are being sent again"})
		return nil
	})
}

// gather returns the ids of the grants that may still be in use, and the notices of ratings that the backup
// may lack, oldest first. It skips grants that were issued after the backup, because the restored node does
// not know them.
func (r *Recovery) gather(domain string, since time.Time) (grants []string, ratings []*pb.Notice, err error) {
	oldest := r.cfg.Clock.Read().Earliest().Add(-max(r.cfg.Window, config.MaxRenewal+config.MaxGrantTTL))
	err = r.cfg.Ledger.Walk(r.loops.Context(), ledger.Query{Domain: domain, Since: oldest}, func(e ledger.Entry) {
		switch granted, isGrant := wire.GrantTime(e.Grant); {
		case !isGrant || granted.After(since.Add(wire.VoucherLife)): // a grant is dated by its home, whose clock may be that far ahead
		case e.Kind == ledger.KindGrant:
			grants = append(grants, e.Grant)
		case e.Kind == ledger.KindRating && (e.Retracted || !granted.After(since) && e.Time.After(since.Add(-leeway))):
			ratings = append(ratings, r.cfg.RatingNotice(e))
		}
	})
	slices.Reverse(ratings)
	return grants, ratings, err
}

// post puts n notices in the outbox, except for those that are nil.
func (r *Recovery) post(domain string, n int, notice func(int, *ledger.Tx) *pb.Notice) error {
	for first := 0; first < n; first += batchSize {
		if err := cmp.Or(r.loops.Context().Err(), cmp.Or(r.cfg.Ledger.UpdateEach(min(batchSize, n-first), func(i int, tx *ledger.Tx) error {
			if next := notice(first+i, tx); next != nil {
				return r.cfg.Outbox.Post(tx, domain, next)
			}
			return nil
		})...)); err != nil {
			return err
		}
	}
	return nil
}
