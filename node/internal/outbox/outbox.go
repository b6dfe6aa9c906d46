// Package outbox delivers notices, such as ratings, retractions and revoked grants, to other domains.
//
// [Outbox.Post] stores a notice in the same transaction as the change that caused it. The [Outbox] then
// retries until the other domain has stored the notice or permanently refused it, or until the notice is too
// old to matter. A notice may therefore arrive twice. The operator is alerted to ratings that were never
// accepted. The package owns the ledger tables Unheeded and Undelivered.
package outbox

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// MaxNotices bounds the notices in one request.
const MaxNotices = 500

const (
	// retryAfter is the wait after a failed delivery. It is short, so that a host that comes back soon learns
	// which grants were revoked.
	retryAfter = 2 * time.Second
	// heldRecheck is how often the ratings that wait for a non-member are looked at, to drop those that have expired.
	heldRecheck = time.Hour
	// stuckAfter is how long delivery must keep failing before an alert opens. A shorter failure usually
	// clears by itself.
	stuckAfter = 2 * time.Minute
)

// Config is what an Outbox needs.
type Config struct {
	// Window is trust.window. A notice that cannot be delivered is kept for that long, and at least a day.
	Window time.Duration
	Tempo  pace.Tempo
	Ledger *ledger.Ledger
	Clock  *clock.Clock
	Log    *slog.Logger
	Links  interface {
		Notify(ctx context.Context, domain string, notices *pb.NoticeRequest) (*pb.NoticeResponse, error)
	}
	IsMember func(domain string) bool
	// GrantExpired reports whether a grant has passed its expiry time.
	GrantExpired func(id string) bool
}

// Outbox delivers stored notices, with one queue for each domain. It is safe for concurrent use.
type Outbox struct {
	cfg   Config
	loops *pace.Loops
	due   pace.Signal

	mu     sync.Mutex
	queues map[string]*queue
}

// queue is the state of delivery to one domain.
type queue struct {
	waiting int
	busy    bool
	// cursor is the sequence number of the last letter handled in this run. Letters that had to stay in the
	// outbox are passed over, so that they do not hold up later ones. At the time rewindAt, the cursor moves
	// back to rewindTo, and those letters are tried again.
	cursor, rewindTo uint64
	rewindAt         time.Time
	retryAt          time.Time
	// more is set if further letters follow the cursor. They are sent before any rewind; otherwise a page that
	// is always deferred would hold up all the rest.
	more bool
	// member records whether the domain was a member when the cursor last moved.
	member bool
	// trouble is why the last request failed. deferral is why a letter behind the cursor has not been accepted
	// yet.
	trouble, deferral error
	// failing is the steady time since which trouble or deferral has been set, or zero.
	failing time.Time
}

// Open counts the notices that wait. It sends none before Start.
func Open(cfg Config) (*Outbox, error) {
	o := &Outbox{cfg: cfg, loops: pace.NewLoops(cfg.Log), due: pace.NewSignal(), queues: map[string]*queue{}}
	waiting, err := cfg.Ledger.Addressees()
	for domain, n := range waiting {
		o.queues[domain] = &queue{waiting: n}
	}
	return o, err
}

// Post puts a notice in the outbox, as part of a change.
func (o *Outbox) Post(tx *ledger.Tx, domain string, n *pb.Notice) error {
	n.UnixMilli = cmp.Or(n.UnixMilli, o.cfg.Clock.Steady().UnixMilli())
	body, err := proto.Marshal(n)
	if err != nil {
		return err
	}
	tx.Post(domain, body)
	tx.OnCommit(func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		q := o.queues[domain]
		if q == nil {
			q = &queue{}
			o.queues[domain] = q
		}
		q.waiting++
		if q.trouble == nil && q.deferral == nil {
			q.retryAt = time.Time{}
		}
		o.due.Raise()
	})
	return nil
}

// Start has the outbox deliver until Close.
func (o *Outbox) Start() {
	o.due.Raise()
	o.loops.Repeat(o.due, retryAfter/2, func() time.Duration {
		o.mu.Lock()
		defer o.mu.Unlock()
		for domain, q := range o.queues {
			if q.waiting > 0 && !q.busy && pace.Now().After(q.retryAt) {
				member := o.cfg.IsMember(domain)
				after := q.begin(member)
				o.loops.Go(func() { o.end(q, o.deliver(domain, after, member)) })
			}
		}
		return o.cfg.Tempo.Beat / 50
	})
}

// Close waits for the deliveries under way.
func (o *Outbox) Close() { o.loops.Stop() }

// begin marks a delivery as under way, and returns the letter after which it starts.
func (q *queue) begin(member bool) (after uint64) {
	if !q.rewindAt.IsZero() && (member != q.member || !q.more && pace.Now().After(q.rewindAt)) {
		q.cursor, q.rewindAt = q.rewindTo, time.Time{}
	}
	q.busy, q.member = true, member
	return q.cursor
}

// end updates a queue with the result of a delivery.
func (o *Outbox) end(q *queue, r result) {
	o.mu.Lock()
	defer o.mu.Unlock()
	defer o.due.Raise()
	defer q.noteFailing(o.cfg.Clock.Steady())
	q.busy, q.trouble, q.more = false, r.trouble, r.more
	q.waiting -= r.removed
	if r.trouble != nil || r.last == 0 {
		q.retryAt = pace.Now().Add(retryAfter)
		return
	}
	if q.rewindAt.IsZero() {
		q.deferral = nil
		if r.firstKept > 0 {
			q.rewindTo, q.rewindAt = r.firstKept-1, pace.Now().Add(heldRecheck)
		}
	}
	if soon := pace.Now().Add(retryAfter); r.deferral != nil {
		q.deferral = r.deferral
		if soon.Before(q.rewindAt) {
			q.rewindAt = soon
		}
	}
	q.cursor = r.last
}

func (q *queue) noteFailing(now time.Time) {
	if q.waiting == 0 || q.trouble == nil && q.deferral == nil {
		q.failing = time.Time{}
	} else if q.failing.IsZero() {
		q.failing = now
	}
}

// Drained reports whether no notice waits for a domain.
func (o *Outbox) Drained(domain string) bool { return o.WaitingFor(domain) == 0 }

// WaitingFor counts the notices that one domain has yet to acknowledge.
func (o *Outbox) WaitingFor(domain string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return cmp.Or(o.queues[domain], &queue{}).waiting
}

// Waiting counts the notices that other domains have yet to acknowledge.
func (o *Outbox) Waiting() (notices int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, q := range o.queues {
		notices += q.waiting
	}
	return notices
}

// Alerts returns an alert for each domain whose notices are stuck, were not accepted, or included a retraction
// that it did not understand. For a former member the alert opens without delay, because revoked grants can
// still be used there.
func (o *Outbox) Alerts() []contract.Alert {
	alerts := append(o.unsupportedRetractionAlerts(), o.undeliveredAlerts()...)
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, domain := range slices.Sorted(maps.Keys(o.queues)) {
		q, what := o.queues[domain], "ratings and notices cannot be delivered to %s (%d waiting): %s. The node keeps retrying; if this lasts, contact that domain's operator"
		if !q.member {
			what = "%s is no longer a member, and has not been told that its grants are revoked, so they may still be used there (%d notices waiting): %s. Tell its operator yourself"
		}
		if trouble := cmp.Or(q.trouble, q.deferral); q.waiting > 0 && trouble != nil && (!q.member || o.cfg.Clock.Steady().Sub(q.failing) >= stuckAfter) {
			alerts = append(alerts, contract.Alert{Kind: "outbox", Domain: domain, Message: fmt.Sprintf(what, domain, q.waiting, wire.Plain(trouble.Error()))})
		}
	}
	return alerts
}
