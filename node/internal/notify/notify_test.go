package notify

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

const secret = "sixteen bytes or more"

// hook is a notifier and the webhook that it posts to. The tests call the steps of its loops themselves.
type hook struct {
	*Notifier
	testkit.Base
	alerts []contract.Alert
	// status is the webhook's answer, and taken holds the texts that it has accepted with a valid signature.
	status atomic.Int32
	taken  chan string
}

func newHook(t *testing.T) *hook {
	h := &hook{Base: testkit.NewBase(t, "a"), taken: make(chan string, 10)}
	h.status.Store(http.StatusOK)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var note contract.Notification
		body, mac, status := testkit.Must(io.ReadAll(r.Body)), hmac.New(sha256.New, []byte(secret)), int(h.status.Load())
		fmt.Fprintf(mac, "%s.%s.%s", r.Header.Get("Webhook-Id"), r.Header.Get("Webhook-Timestamp"), body)
		if r.Header.Get("Webhook-Signature") == "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)) && json.Unmarshal(body, &note) == nil && status == http.StatusOK {
			h.taken <- note.Text
		}
		w.WriteHeader(status)
	}))
	t.Cleanup(server.Close)
	h.Notifier = New(Config{Domain: "a", Ledger: h.Ledger, Clock: h.Clock, Log: testkit.Quiet, Alerts: func() contract.Alerts { return contract.Alerts{Alerts: h.alerts} }})
	h.Use(&Target{url: server.URL, keys: [][]byte{[]byte(secret)}})
	return h
}

// step opens the named alerts and no others, runs both loops once, and returns what the webhook has taken.
func (h *hook) step(t *testing.T, open ...string) (taken []string) {
	h.alerts = nil
	for _, name := range open {
		h.alerts = append(h.alerts, contract.Alert{Kind: "turned", Domain: name, Message: name})
	}
	testkit.Check(t, h.watch())
	for h.deliver(); len(h.taken) > 0; {
		taken = append(taken, <-h.taken)
	}
	return taken
}

func TestAnAlertIsSentOnceEachTimeThatItOpens(t *testing.T) {
	h := newHook(t)
	if got := fmt.Sprint(h.step(t, "x"), h.step(t, "x", "y"), h.step(t, "y"), h.step(t, "x", "y")); got != "[x] [y] [] [x]" {
		t.Errorf("got %s", got)
	}
}

func TestNotificationsWaitInOrderWhileTheWebhookFails(t *testing.T) {
	h := newHook(t)
	h.status.Store(http.StatusBadGateway)
	h.step(t, "x")
	early := h.Alerts()
	h.Machine.Pass(stuckAfter)
	h.step(t, "y")
	if late := h.Alerts(); len(early) > 0 || len(late) != 1 || !strings.Contains(late[0].Message, "(2 waiting): the webhook answered with the status 502") {
		t.Errorf("the alerts were %v, and then %v", early, late)
	}
	h.status.Store(http.StatusOK)
	if got := h.step(t); !slices.Equal(got, []string{"x", "y"}) || h.Waiting() > 0 || len(h.Alerts()) > 0 {
		t.Errorf("got %v, and %d still wait", got, h.Waiting())
	}
}

func TestAFullQueueDropsTheOldest(t *testing.T) {
	h := newHook(t)
	testkit.Check(t, h.Ledger.UpdateEach(maxWaiting+3, func(_ int, tx *ledger.Tx) error {
		h.RoleChanged(tx, contract.RoleNotice{User: "ann"})
		return nil
	})...)
	if q := h.Ledger.NotificationQueue.Get(); h.Waiting() != maxWaiting || q.First != 3 || q.Dropped != 3 {
		t.Errorf("the queue is %+v", q)
	}
}

func TestATargetThatCannotWorkIsRefusedAtOnce(t *testing.T) {
	dir := config.Dir(t.TempDir())
	testkit.Check(t, os.WriteFile(dir.Resolve("short"), []byte("abc\n"), 0o600), os.WriteFile(dir.Resolve("odd"), []byte("whsec_!"), 0o600))
	for cause, settings := range map[string]config.Notify{
		"at least 16 bytes":   {URL: "http://127.0.0.1:1", SecretFile: "short"},
		"is not valid base64": {URL: "http://127.0.0.1:1", SecretFile: "odd"},
		"write it as a list":  {Command: []string{"logger -t troth"}},
	} {
		if _, err := NewTarget(dir, settings); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%+v gives %v", settings, err)
		}
	}
}

func TestAPostIsSignedWithEachKeyThatAReceiverMayDerive(t *testing.T) {
	const key, encoded = "twenty bytes of key.", "dHdlbnR5IGJ5dGVzIG9mIGtleS4="
	unpadded := strings.TrimRight(encoded, "=")
	for text, keys := range map[string][]string{
		secret:              {secret},
		"whsec_" + encoded:  {key},
		"whsec_" + unpadded: {key},
		encoded:             {encoded, key},
		unpadded:            {unpadded, key},
	} {
		dir := config.Dir(t.TempDir())
		testkit.Check(t, os.WriteFile(dir.Resolve("secret"), []byte(text+"\n"), 0o600))
		target := testkit.Must(NewTarget(dir, config.Notify{URL: "http://127.0.0.1:1", SecretFile: "secret"}))
		var want []string
		for _, key := range keys {
			mac := hmac.New(sha256.New, []byte(key))
			fmt.Fprint(mac, "msg_1.1700000000.{}")
			want = append(want, "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
		}
		if got := target.sign("msg_1", "1700000000", []byte("{}")); got != strings.Join(want, " ") {
			t.Errorf("the secret %q gives %q, want %q", text, got, want)
		}
	}
}
