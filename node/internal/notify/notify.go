// Package notify tells a webhook or a command of new alerts and of role changes, each at least once and in order.
// It owns the tables Notifications, NotificationQueue and Announced.
package notify

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/wire"
)

const (
	// maxWaiting bounds the queue. The oldest makes room.
	maxWaiting = 10_000
	// After a failure the wait doubles from firstRetry up to lastRetry.
	firstRetry, lastRetry = time.Second, 30 * time.Second
	// stuckAfter is how long delivery must have failed to be an alert.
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
	// Alerts returns those that are open. It is not called before Start.
	Alerts func() contract.Alerts
}

// Notifier is safe for concurrent use. While it has no target it queues nothing.
type Notifier struct {
	cfg     Config
	loops   *pace.Loops
	due     pace.Signal
	target  atomic.Pointer[Target]
	failure atomic.Pointer[failure]
}

// failure is why the last delivery failed, and since when all have.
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
		n.loops.Report("new alerts were not queued", n.watch())
		return 20 * pace.Since(start)
	})
}

// Close ends the loops, and a delivery under way.
func (n *Notifier) Close() { n.loops.Stop() }

// RoleChanged queues a notification as part of the change of role.
func (n *Notifier) RoleChanged(tx *ledger.Tx, role contract.RoleNotice) {
	if n.target.Load() != nil {
		n.queue(tx, contract.Notification{Type: "role.changed", Role: &role, Text: wire.Plain(fmt.Sprintf(
			"the role of %.200s goes from %s to %s, at the trust %.3f", role.User, role.From, role.To, role.Trust))})
	}
}

// Wasted queues a notification as part of the change that warns or restricts a user.
func (n *Notifier) Wasted(tx *ledger.Tx, waste contract.WasteNotice) {
	if n.target.Load() != nil {
		n.queue(tx, contract.Notification{Type: "user." + string(waste.State), Waste: &waste, Text: wire.Plain(fmt.Sprintf("%.200s is %s", waste.User, waste.State)) + ": " + waste.Message})
	}
}

func keyOf(number uint64) string { return fmt.Sprintf("%016x", number) }

func (n *Notifier) queue(tx *ledger.Tx, note contract.Notification) {
	note.ID, note.Time, note.Domain = "msg_"+rand.Text(), n.cfg.Clock.Now().UTC(), n.cfg.Domain
	body, _ := json.Marshal(note) // it holds only text, times and finite numbers
	q := n.cfg.Ledger.NotificationQueue.Read(tx)
	if q.Next-q.First >= maxWaiting {
		n.cfg.Ledger.Notifications.Delete(tx, keyOf(q.First))
		q.First++
		q.Dropped++
	}
	n.cfg.Ledger.Notifications.Put(tx, keyOf(q.Next), body)
	q.Next++
	n.cfg.Ledger.NotificationQueue.Put(tx, q)
	tx.OnCommit(n.due.Raise)
}

// watch queues the alerts that have opened, and forgets those that have closed, so that they are told again if they come back.
func (n *Notifier) watch() error {
	target := n.target.Load()
	if target == nil {
		return nil
	}
	open, announced := map[string]bool{}, n.cfg.Ledger.Announced
	var changes []func(*ledger.Tx)
	for _, a := range n.cfg.Alerts().Alerts {
		key := strings.Join([]string{a.Kind, a.Domain, a.From, a.Service, a.User, fmt.Sprint(a.Renewed.UnixMilli())}, "\x00")
		if _, told := announced.Get(key); !told && !open[key] && a.Kind != "notify" {
			changes = append(changes, func(tx *ledger.Tx) {
				announced.Put(tx, key, true)
				n.queue(tx, contract.Notification{Type: "alert.opened", Alert: &a, Text: a.Message})
			})
		}
		open[key] = true
	}
	for key := range announced.All() {
		if !open[key] {
			changes = append(changes, func(tx *ledger.Tx) { announced.Delete(tx, key) })
		}
	}
	return cmp.Or(n.cfg.Ledger.UpdateEach(len(changes), func(i int, tx *ledger.Tx) error {
		changes[i](tx)
		return nil
	})...)
}

// deliver sends all that wait, and reports false at the first that fails.
func (n *Notifier) deliver() bool {
	for n.loops.Context().Err() == nil {
		target, q := n.target.Load(), n.cfg.Ledger.NotificationQueue.Get()
		if target == nil || q.First == q.Next {
			n.failure.Store(nil)
			break
		}
		if err := n.deliverFirst(target, q.First); err != nil {
			n.fail(err)
			return false
		}
		n.failure.Store(nil)
	}
	return true
}

func (n *Notifier) deliverFirst(target *Target, number uint64) error {
	body, waits, err := n.cfg.Ledger.Notifications.Get(keyOf(number))
	if waits {
		err = target.send(n.loops.Context(), body, n.cfg.Clock.Now())
	}
	if err != nil {
		return err
	}
	return n.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		q := n.cfg.Ledger.NotificationQueue.Read(tx)
		if q.Dropped > 0 {
			tx.Record(ledger.Entry{Time: n.cfg.Clock.Now(), Kind: ledger.KindAlert, Reason: fmt.Sprintf("the queue of notifications was full, so the oldest %d were never sent", q.Dropped)})
		}
		q.First, q.Dropped = max(q.First, number+1), 0
		n.cfg.Ledger.Notifications.Delete(tx, keyOf(number))
		n.cfg.Ledger.NotificationQueue.Put(tx, q)
		return nil
	})
}

func (n *Notifier) fail(cause error) {
	f := failure{cause: cause, since: n.cfg.Clock.Steady()}
	if earlier := n.failure.Load(); earlier != nil {
		f.since = earlier.since
	} else {
		n.loops.Report("a notification was not delivered, and will be sent again", cause)
	}
	n.failure.Store(&f)
}

// Waiting counts the notifications that have yet to be delivered.
func (n *Notifier) Waiting() int {
	q := n.cfg.Ledger.NotificationQueue.Get()
	return int(q.Next - q.First)
}

// Alerts returns one if notifications are stuck.
func (n *Notifier) Alerts() []contract.Alert {
	f := n.failure.Load()
	if f == nil || n.cfg.Clock.Steady().Sub(f.since) < stuckAfter {
		return nil
	}
	return []contract.Alert{{Kind: "notify", Message: fmt.Sprintf("notifications are not delivered (%d wait): %s", n.Waiting(), wire.Plain(f.cause.Error()))}}
}
