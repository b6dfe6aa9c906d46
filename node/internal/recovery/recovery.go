// Package recovery brings a node that was restored from a backup up to date with the notices that its members
// sent after the backup was taken.
//
// [Recovery] plays both sides. On the restored node it asks each member to resend. On the member it rebuilds
// the notices from the journal and puts them in the outbox, which is safe because a notice that arrives twice
// changes nothing. The package owns the ledger tables Missed and Resends.
package recovery

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire/pb"
)

const (
	retryEvery = 2 * time.Second
	maxAsking  = 16
)

// Config is what a Recovery needs.
type Config struct {
	// Window is trust.window.
	Window time.Duration
	Folder *nodedir.Folder
	Ledger *ledger.Ledger
	Clock  *clock.Clock
	Log    *slog.Logger
	Book   func() *member.Book
	Ask    func(ctx context.Context, domain string, request *pb.Request) (*pb.Response, error)
	// GrantNotice returns the notice that tells another domain the state of a grant that may still be in use,
	// or nil if there is nothing to tell.
	GrantNotice func(tx *ledger.Tx, id string) *pb.Notice
	// RatingNotice returns the notice of a rating in the journal, or of its retraction. It returns nil if none was sent.
	RatingNotice func(rating ledger.Entry) *pb.Notice
	Outbox       interface {
		Post(tx *ledger.Tx, domain string, n *pb.Notice) error
		WaitingFor(domain string) int
	}
}

// Recovery asks for missed notices after a restore, and resends notices for restored members. It is safe for
// concurrent use.
type Recovery struct {
	cfg       Config
	loops     *pace.Loops
	resendDue pace.Signal
}

// New returns a Recovery. It does nothing before Start.
func New(cfg Config) *Recovery {
	return &Recovery{cfg: cfg, loops: pace.NewLoops(cfg.Log), resendDue: pace.NewSignal()}
}

// Start asks the members after a restore, and serves those that ask, until Close.
func (r *Recovery) Start() {
	askDue := pace.NewSignal()
	askDue.Raise()
	r.loops.Repeat(askDue, retryEvery, func() time.Duration {
		r.loops.Report("the members could not be asked for what the backup lacks", cmp.Or(r.noteRestore(), r.askAll()))
		return 0
	})
	r.loops.Repeat(r.resendDue, retryEvery, func() time.Duration {
		start := pace.Now()
		r.loops.Report("the notices for a restored member could not be sent again", r.resendAll())
		return time.Second + 5*pace.Since(start) // a member that keeps asking gets a sixth of one core at most
	})
}

// Close ends the loops.
func (r *Recovery) Close() { r.loops.Stop() }

// noteRestore checks whether the folder has just been restored. If so, it records in the ledger that every
// member must be asked to resend, and removes the restore's marker file.
func (r *Recovery) noteRestore() error {
	taken, restored, err := nodedir.RestoredFrom(r.cfg.Folder.Dir)
	if !restored {
		return err
	}
	members := r.cfg.Book().Members()
	if err := cmp.Or(r.cfg.Ledger.UpdateEach(len(members)+1, func(i int, tx *ledger.Tx) error {
		if i < len(members) {
			keepEarliest(tx, r.cfg.Ledger.Missed, members[i].Domain, taken)
		} else {
			tx.Record(ledger.Entry{Time: r.cfg.Clock.Now(), Kind: ledger.KindAdmin, Reason: "restore the node from its backup of " + taken.UTC().Format(time.RFC3339)})
		}
		return nil
	})...); err != nil {
		return err
	}
	return r.cfg.Folder.ForgetRestore()
}

func keepEarliest(tx *ledger.Tx, dates *ledger.Resident[time.Time], domain string, date time.Time) {
	if earlier, known := dates.Read(tx, domain); !known || date.Before(earlier) {
		dates.Put(tx, domain, date)
	}
}

func (r *Recovery) askAll() error {
	var asking errgroup.Group
	asking.SetLimit(maxAsking)
	for domain, since := range r.cfg.Ledger.Missed.All() {
		asking.Go(func() error { return r.ask(domain, since) })
	}
	return asking.Wait()
}

// ask asks one member to resend. If the member does not answer, it is asked again in the next round. A domain
// that is no longer a member, or whose release cannot resend, is not asked again.
func (r *Recovery) ask(domain string, since time.Time) error {
	var err error
	if r.cfg.Book().IsMember(domain) {
		_, err = r.cfg.Ask(r.loops.Context(), domain, &pb.Request{Body: &pb.Request_Resend{Resend: &pb.Resend{SinceUnixMilli: since.UnixMilli()}}})
	}
	tooOld := mesh.CodeOf(err) == pb.RefusalCode_REFUSAL_CODE_UNKNOWN_REQUEST
	if answered := err == nil || tooOld; !answered {
		return nil
	}
	return r.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		r.cfg.Ledger.Missed.Delete(tx, domain)
		if tooOld {
			e := ledger.Entry{Time: r.cfg.Clock.Now(), Kind: ledger.KindAlert, Domain: domain, Reason: domain +
				" runs a release that is too old to resend what this node's backup lacks: ask its operator which grants were revoked, and which ratings were retracted, after the backup was taken"}
			tx.Record(e)
			tx.OnCommit(func() { r.cfg.Log.Warn(e.Reason) })
		}
		return nil
	})
}

// Alerts returns an alert for each member that has not answered since a restore.
func (r *Recovery) Alerts() (alerts []contract.Alert) {
	for domain, since := range r.cfg.Ledger.Missed.All() {
		alerts = append(alerts, contract.Alert{Kind: "restored", Domain: domain, Message: fmt.Sprintf(
			"this node was restored from its backup of %s, and %s has not been reached since. Until it answers, grants that it revoked and ratings that it retracted after the backup still count here. Ask its operator whether the node is running",
			since.UTC().Format(time.RFC3339), domain)})
	}
	slices.SortFunc(alerts, func(a, b contract.Alert) int { return cmp.Compare(a.Domain, b.Domain) })
	return alerts
}
