package node_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

// hook is a webhook that checks each signature, and refuses while it is down.
type hook struct {
	*httptest.Server
	down    atomic.Bool
	refused atomic.Int64
	mu      sync.Mutex
	taken   []contract.Notification
}

// newHook also returns the settings with which a node posts to it.
func newHook(t *testing.T) (*hook, []string) {
	h, key, path := &hook{}, []byte("0123456789abcdef0123456789abcdef"), filepath.Join(t.TempDir(), "secret")
	testkit.Check(t, os.WriteFile(path, []byte("whsec_"+base64.StdEncoding.EncodeToString(key)+"\n"), 0o600))
	h.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(r.Header.Get("Webhook-Id") + "." + r.Header.Get("Webhook-Timestamp") + "." + string(body)))
		var note contract.Notification
		if json.Unmarshal(body, &note) != nil || r.Header.Get("Webhook-Signature") != "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)) {
			t.Errorf("got %s with the headers %v", body, r.Header)
		}
		if h.down.Load() {
			h.refused.Add(1)
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
			return
		}
		h.mu.Lock()
		defer h.mu.Unlock()
		h.taken = append(h.taken, note)
	}))
	t.Cleanup(h.Close)
	return h, []string{"notify.url=" + h.URL + "/in?token=hush", "notify.secret_file=" + path}
}

func (h *hook) await(t *testing.T, n int) (notes []contract.Notification) {
	testkit.Eventually(t, fmt.Sprint(n, " notifications have come"), func() bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		notes = slices.Clone(h.taken)
		return len(notes) >= n
	})
	return notes
}

func TestNotificationsWaitForTheWebhookThroughARestart(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	h, settings := newHook(t)
	h.down.Store(true)
	n, names := newNode(t, "a", settings...), []string{"ann", "\"<b>\x1b[2J", "cy"}
	for _, name := range names {
		n.enrol(name)
		n.offend(t, name)
	}
	testkit.Eventually(t, "they are stuck", func() bool {
		n.clock.Pass(time.Second)
		return n.Status().Notifications == 4 && n.alert("notify") != ""
	})
	if text := n.alert("notify"); !strings.Contains(text, "status 307") || strings.Contains(text, "hush") {
		t.Errorf("the alert says %q", text)
	}
	n = n.restart(t)
	h.down.Store(false)
	notes := h.await(t, 4)
	for i, name := range names {
		if r := notes[i].Role; notes[i].Type != "role.changed" || r.User != name || r.From != "member" || r.To != "restricted" || strings.Contains(notes[i].Text, "\x1b") {
			t.Errorf("got %+v", notes[i])
		}
	}
	// The alert is told once, and the roles' return after it.
	testkit.Must(n.Feedback.Retract(t.Context(), contract.Retraction{Service: "gpu", Since: "1d", Reason: "wrong"}))
	notes = h.await(t, 7)
	if a := notes[3].Alert; a.Kind != "demotions" || a.Service != "gpu" || slices.ContainsFunc(notes[4:], func(n contract.Notification) bool { return n.Role == nil || n.Role.To != "member" }) {
		t.Errorf("got %+v and %+v", a, notes[4:])
	}
}

func TestTheQueueOfNotificationsIsBounded(t *testing.T) {
	t.Parallel()
	h, settings := newHook(t)
	h.down.Store(true)
	n := newNode(t, "a", settings...)
	for batch, role := range []string{"member", "restricted", "member", "restricted"} {
		users := contract.NewUsers{Sync: true}
		for i := range 3500 {
			users.Users = append(users.Users, contract.NewUser{Name: fmt.Sprint("u", i), Role: role})
		}
		if got := testkit.Must(n.Ingest.Users(users)); got.Accepted != 3500 || n.Status().Notifications != min(3500*batch, 10_000) {
			t.Fatalf("after %+v, %d wait", got.Accepted, n.Status().Notifications)
		}
	}
	h.down.Store(false)
	if first := h.await(t, 2)[0]; first.Role.User != "u500" || !strings.Contains(n.log(contract.LogQuery{Kind: "alert"})[0].Reason, "the oldest 500 were never sent") {
		t.Errorf("the first is %+v", first)
	}
}

func TestACommandGetsNotificationsOnItsInputAfterAReload(t *testing.T) {
	t.Parallel()
	n, out := newNode(t, "a"), filepath.Join(t.TempDir(), "a b; $HOME")
	n.enrol("ann")
	reload := func(command string) error {
		text := config.Template(testkit.Values("domain=a", "notify.command="+command))
		testkit.Check(t, os.WriteFile(n.dir.Path(config.ConfigFile), []byte(text), 0o600))
		_, err := n.Reload(contract.None{})
		return err
	}
	if err := reload("tee -a " + out); err == nil || len(n.Config().Notify.Command) > 0 {
		t.Errorf("a line for a shell was taken: %v", err)
	}
	testkit.Check(t, reload("tee,-a,"+out))
	n.offend(t, "ann")
	testkit.Eventually(t, "the command has run", func() bool {
		text, _ := os.ReadFile(out)
		return bytes.Contains(text, []byte(`"role":{"user":"ann","from":"member","to":"restricted"`))
	})
}

func TestAWarningThatChangesIsToldAgain(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	h, settings := newHook(t)
	a, b := newNode(t, "a"), newNode(t, "b", settings...)
	a.admit(t, b)
	for i, text := range []string{"looking into it", "rotate your keys"} {
		testkit.Must(a.Members.Change(contract.DomainChange{Domain: "c", Action: contract.Block, Ahead: true, Warning: text}))
		if got := h.await(t, i+1)[i]; !strings.HasSuffix(got.Text, text+`. Nothing has changed here; if you agree, run "troth domain block c"`) {
			t.Errorf("got %+v", got)
		}
	}
}
