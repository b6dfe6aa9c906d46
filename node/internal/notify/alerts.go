package notify

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
)

// This file turns the open alerts into notifications.

// heldAlert is the notification of an alert that could not be stored, as when the disk is full. It waits in
// memory, and is sent after the stored notifications.
type heldAlert struct {
	key  string
	body []byte
	sent bool
}

// keyOfAlert identifies an alert by its kind and subject. The message is left out, so a change of wording or
// of figures does not cause a second notification.
func keyOfAlert(a contract.Alert) string {
	return strings.Join([]string{a.Kind, a.Domain, a.From, a.Service, a.User, fmt.Sprint(a.Renewed.UnixMilli())}, "\x00")
}

// watch queues a notification for each newly opened alert. It forgets the alerts that have closed, so that an
// alert is announced again if it reopens.
func (n *Notifier) watch() error {
	if n.target.Load() == nil {
		return nil
	}
	open, announced := map[string]bool{}, n.cfg.Ledger.Announced
	var err error
	for _, a := range n.cfg.Alerts().Alerts {
		key := keyOfAlert(a)
		if _, told := announced.Get(key); !told && !open[key] && a.Kind != "notify" {
			err = cmp.Or(err, n.announce(key, a))
		}
		open[key] = true
	}
	n.mu.Lock()
	n.held = slices.DeleteFunc(n.held, func(h *heldAlert) bool { return h.sent && !open[h.key] })
	n.mu.Unlock()
	var closed []string
	for key := range announced.All() {
		if !open[key] {
			closed = append(closed, key)
		}
	}
	return cmp.Or(err, cmp.Or(n.cfg.Ledger.UpdateEach(len(closed), func(i int, tx *ledger.Tx) error {
		announced.Delete(tx, closed[i])
		return nil
	})...))
}

// announce queues the notification of an alert, on disk if it can and else in memory.
// An alert that is held is marked as announced only once it has been sent, so a restart cannot lose it.
func (n *Notifier) announce(key string, a contract.Alert) error {
	n.mu.Lock()
	i := slices.IndexFunc(n.held, func(h *heldAlert) bool { return h.key == key })
	isHeld, waits := i >= 0, i >= 0 && !n.held[i].sent
	n.mu.Unlock()
	if waits {
		return nil
	}
	note := contract.Notification{Type: "alert.opened", Alert: &a, Text: a.Message}
	err := n.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		n.cfg.Ledger.Announced.Put(tx, key, true)
		if !isHeld {
			n.queue(tx, note)
		}
		return nil
	})
	n.mu.Lock()
	defer n.mu.Unlock()
	if err != nil && !isHeld && len(n.held) < maxWaiting {
		n.held = append(n.held, &heldAlert{key: key, body: n.encode(note)})
		n.due.Raise()
	}
	return err
}

// nextHeld returns the oldest held alert that has yet to be sent, or nil.
func (n *Notifier) nextHeld() *heldAlert {
	n.mu.Lock()
	defer n.mu.Unlock()
	if i := slices.IndexFunc(n.held, func(h *heldAlert) bool { return !h.sent }); i >= 0 {
		return n.held[i]
	}
	return nil
}

func (n *Notifier) deliverHeld(target *Target, h *heldAlert) error {
	err := target.send(n.loops.Context(), h.body, n.cfg.Clock.Now())
	n.mu.Lock()
	defer n.mu.Unlock()
	h.sent = err == nil
	return err
}
