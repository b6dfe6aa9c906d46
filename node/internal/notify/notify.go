// Package notify sends notifications to the operator's webhook or command: new alerts, role changes, and
// warnings and restrictions for waste.
//
// A [Notifier] queues each notification in the ledger, and delivers it to the [Target] at least once and in
// order, retrying after a failure. The package owns the ledger tables Notifications, NotificationQueue and
// Announced.
package notify

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/wire"
)

const (
	// maxWaiting is the length of the queue. When the queue is full, the oldest notification is dropped.
	maxWaiting = 10_000
	// After a failure the wait doubles from firstRetry up to lastRetry.
	firstRetry, lastRetry = time.Second, 30 * time.Second
	// stuckAfter is how long delivery must keep failing before an alert opens.
	stuckAfter = 2 * time.Minute
	// watchEvery is how often the alerts are looked at.
	watchEvery = 2 * time.Second
)

// Config is what a Notifier needs.
type Config struct {
	Domain string
	Ledger *ledger.Ledger
	Clock  *clock.Clock
	Log    *slog.Logger
	// Alerts returns the open alerts. It is not called before Start.
	Alerts func() contract.Alerts
}

// Notifier queues notifications and delivers them. While it has no target it queues nothing. It is safe for
// concurrent use.
type Notifier struct {
	cfg     Config
	loops   *pace.Loops
	due     pace.Signal
	target  atomic.Pointer[Target]
	failure atomic.Pointer[failure]
	// sent is one more than the number of the last stored notification that was delivered. While the disk is
	// full, delivered notifications cannot be deleted, and sent keeps them from being delivered again.
	sent atomic.Uint64

	mu   sync.Mutex
	held []*heldAlert
}

// failure records why the last delivery failed, and when the run of failures began.
type failure struct {
	cause error
	since time.Time
}

// New returns a Notifier. It sends nothing before Start.
func New(cfg Config) *Notifier {
	return &Notifier{cfg: cfg, loops: pace.NewLoops(cfg.Log), due: pace.NewSignal()}
}

// Use replaces the target, which may be nil.
func (n *Notifier) Use(target *Target) {
	n.target.Store(target)
	n.due.Raise()
}

// Start watches the alerts and delivers until Close.
func (n *Notifier) Start() {
	retry := firstRetry
	n.loops.Repeat(n.due, firstRetry, func() time.Duration {
		if n.deliver() {
			retry = firstRetry
			return 0
		}
		retry = min(2*retry, 2*lastRetry)
		return retry / 2
	})
	n.loops.Repeat(nil, watchEvery, func() time.Duration {
		start := pace.Now()
		n.loops.Report("the notifications of new alerts could not be queued", n.watch())
		return 20 * pace.Since(start)
	})
}

// Close ends the loops, and a delivery under way.
func (n *Notifier) Close() { n.loops.Stop() }

// RoleChanged queues a notification as part of the change of role.
func (n *Notifier) RoleChanged(tx *ledger.Tx, role contract.RoleNotice) {
	if n.target.Load() != nil {
		n.queue(tx, contract.Notification{Type: "role.changed", Role: &role, Text: wire.Plain(fmt.Sprintf(
			"the role of %.200s has changed from %s to %s; the user's trust is %.3f", role.User, role.From, role.To, role.Trust))})
	}
}

// Wasted queues a notification as part of the change that warns or restricts a user.
func (n *Notifier) Wasted(tx *ledger.Tx, waste contract.WasteNotice) {
	if n.target.Load() != nil {
		n.queue(tx, contract.Notification{Type: "user." + string(waste.State), Waste: &waste, Text: wire.Plain(fmt.Sprintf("%.200s is %s", waste.User, waste.State)) + ": " + waste.Message})
	}
}

func keyOf(number uint64) string { return fmt.Sprintf("%016x", number) }

func (n *Notifier) encode(note contract.Notification) []byte {
	note.ID, note.Time, note.Domain = "msg_"+rand.Text(), n.cfg.Clock.Now().UTC(), n.cfg.Domain
	body, _ := json.Marshal(note) // it holds only text, times and finite numbers
	return body
}

func (n *Notifier) queue(tx *ledger.Tx, note contract.Notification) {
	q := n.cfg.Ledger.NotificationQueue.Read(tx)
	if q.Next-q.First >= maxWaiting {
		n.cfg.Ledger.Notifications.Delete(tx, keyOf(q.First))
		q.First++
		q.Dropped++
	}
	n.cfg.Ledger.Notifications.Put(tx, keyOf(q.Next), n.encode(note))
	q.Next++
	n.cfg.Ledger.NotificationQueue.Put(tx, q)
	tx.OnCommit(n.due.Raise)
}

// deliver sends the waiting notifications in order. It stops and returns false at the first failure.
func (n *Notifier) deliver() bool {
	for n.loops.Context().Err() == nil {
		n.loops.Report("notifications that were delivered are still stored, and would be sent again after a restart", n.dropSent())
		target, q, held := n.target.Load(), n.cfg.Ledger.NotificationQueue.Get(), n.nextHeld()
		var err error
		switch next := max(q.First, n.sent.Load()); {
		case target != nil && next < q.Next:
			err = n.deliverStored(target, next)
		case target != nil && held != nil:
			err = n.deliverHeld(target, held)
		default:
			n.failure.Store(nil)
			return true
		}
		if err != nil {
			n.fail(err)
			return false
		}
		n.failure.Store(nil)
	}
	return true
}

func (n *Notifier) deliverStored(target *Target, number uint64) error {
	body, waits, err := n.cfg.Ledger.Notifications.Get(keyOf(number))
	if waits {
		err = target.send(n.loops.Context(), body, n.cfg.Clock.Now())
	}
	if err == nil {
		n.sent.Store(number + 1)
	}
	return err
}

// dropSent takes some of the notifications that have been delivered out of the queue.
func (n *Notifier) dropSent() error {
	const perChange = 200
	if n.sent.Load() <= n.cfg.Ledger.NotificationQueue.Get().First {
		return nil
	}
	return n.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		q := n.cfg.Ledger.NotificationQueue.Read(tx)
		if q.Dropped > 0 {
			tx.Record(ledger.Entry{Time: n.cfg.Clock.Now(), Kind: ledger.KindAlert, Reason: fmt.Sprintf("the queue of notifications was full, so the oldest %d were never sent", q.Dropped)})
		}
		for end := min(n.sent.Load(), q.First+perChange); q.First < end; q.First++ {
			n.cfg.Ledger.Notifications.Delete(tx, keyOf(q.First))
		}
		q.Dropped = 0
		n.cfg.Ledger.NotificationQueue.Put(tx, q)
		return nil
	})
}

func (n *Notifier) fail(cause error) {
	f := failure{cause: cause, since: n.cfg.Clock.Steady()}
	if earlier := n.failure.Load(); earlier != nil {
		f.since = earlier.since
	} else {
		n.loops.Report("a notification could not be delivered, and will be retried", cause)
	}
	n.failure.Store(&f)
}

// Waiting counts the notifications that have yet to be delivered.
func (n *Notifier) Waiting() int {
	q := n.cfg.Ledger.NotificationQueue.Get()
	waiting := int(q.Next - min(max(q.First, n.sent.Load()), q.Next))
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range n.held {
		if !h.sent {
			waiting++
		}
	}
	return waiting
}

// Alerts returns an alert if delivery has been failing for stuckAfter.
func (n *Notifier) Alerts() []contract.Alert {
	f := n.failure.Load()
	if f == nil || n.cfg.Clock.Steady().Sub(f.since) < stuckAfter {
		return nil
	}
	return []contract.Alert{{Kind: "notify", Message: fmt.Sprintf("notifications cannot be delivered (%d waiting): %s. Check the webhook or the command under notify in config.yaml; the node keeps retrying", n.Waiting(), wire.Plain(f.cause.Error()))}}
}
