package outbox_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/outbox"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// office is an outbox, and the domain b that it sends to.
type office struct {
	*outbox.Outbox
	testkit.Base
	blocked, down, deferring, expired atomic.Bool

	mu    sync.Mutex
	taken []string
}

func newOffice(t *testing.T) *office {
	t.Parallel()
	o := &office{Base: testkit.NewBase(t, "a")}
	o.Outbox = testkit.Must(outbox.Open(outbox.Config{
		Window: o.Settings.Trust.Window, Tempo: pace.TempoOf(o.Settings), Ledger: o.Ledger, Clock: o.Clock, Log: testkit.Quiet, Links: o,
		IsMember: func(string) bool { return !o.blocked.Load() }, GrantExpired: func(string) bool { return o.expired.Load() },
	}))
	o.Start()
	t.Cleanup(o.Close)
	return o
}

// Notify takes every notice but, while deferring, the one about the grant "early".
func (o *office) Notify(_ context.Context, _ string, request *pb.NoticeRequest) (*pb.NoticeResponse, error) {
	if o.down.Load() {
		return nil, errors.New("connection refused")
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	response := &pb.NoticeResponse{Refusals: make([]string, len(request.Notices))}
	for i, n := range request.Notices {
		if n.Grant == "early" && o.deferring.Load() {
			response.Refusals[i], response.Again = "not yet", append(response.Again, uint32(i))
		} else {
			o.taken = append(o.taken, n.Grant)
		}
	}
	return response, nil
}

func (o *office) post(t *testing.T, notices ...*pb.Notice) {
	testkit.Check(t, o.Ledger.UpdateEach(len(notices), func(i int, tx *ledger.Tx) error { return o.Post(tx, "b", notices[i]) })...)
}

// await waits until so many notices are left, and returns the grants of those that b has taken.
func (o *office) await(t *testing.T, left int) []string {
	t.Helper()
	testkit.Eventually(t, fmt.Sprint(left, " notices are left"), func() bool { return o.Waiting() == left })
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.taken)
}

func (o *office) awaitAlert(t *testing.T, text string) {
	t.Helper()
	testkit.Eventually(t, "an alert says "+text, func() bool {
		o.Machine.Pass(time.Second)
		return strings.Contains(fmt.Sprint(o.Alerts()), text)
	})
}

func score(grant string) *pb.Notice {
	return &pb.Notice{Grant: grant, Body: &pb.Notice_Score{Score: 1}}
}

func end(grant string) *pb.Notice {
	return &pb.Notice{Grant: grant, Body: &pb.Notice_Ended{Ended: "blocked"}}
}

func scores(n int) (notices []*pb.Notice) {
	for i := range n {
		notices = append(notices, score(fmt.Sprint(i)))
	}
	return notices
}

func TestANoticeThatMustBeSentAgainHoldsUpNoOther(t *testing.T) {
	testkit.Long(t)
	o := newOffice(t)
	o.deferring.Store(true)
	o.post(t, append([]*pb.Notice{score("early")}, scores(3*outbox.MaxNotices)...)...)
	o.await(t, 1)
	o.awaitAlert(t, "not yet")
	o.deferring.Store(false)
	if taken := o.await(t, 0); len(taken) != 3*outbox.MaxNotices+1 || taken[len(taken)-1] != "early" || len(o.Alerts()) > 0 {
		t.Errorf("%d notices were taken, and the alerts are %v", len(taken), o.Alerts())
	}
}

func TestAnUnreadableNoticeHoldsUpNoOther(t *testing.T) {
	o := newOffice(t)
	testkit.Check(t, o.Ledger.Update(func(tx *ledger.Tx) error {
		tx.Post("b", []byte{0xff})
		return o.Post(tx, "b", score("sound"))
	}))
	testkit.Eventually(t, "the outbox is empty", func() bool { return len(testkit.Must(o.Ledger.Letters("b", 0, 9))) == 0 })
	o.mu.Lock()
	defer o.mu.Unlock()
	if !slices.Equal(o.taken, []string{"sound"}) {
		t.Errorf("got %v", o.taken)
	}
}

func TestABlockHoldsBackRatingsButNotTheEndOfAGrant(t *testing.T) {
	testkit.Long(t)
	o := newOffice(t)
	o.blocked.Store(true)
	o.down.Store(true)
	const held = 2 * outbox.MaxNotices
	o.post(t, append(scores(held), end("live"))...)
	o.awaitAlert(t, "has not been told that its grants are revoked")
	o.down.Store(false)
	if taken := o.await(t, held); !slices.Equal(taken, []string{"live"}) || len(o.Alerts()) > 0 {
		t.Errorf("the blocked domain got %v, and the alerts are %v", taken, o.Alerts())
	}
	o.expired.Store(true)
	o.post(t, end("over"))
	o.await(t, held)
	o.blocked.Store(false)
	if taken := o.await(t, 0); len(taken) != 1+held {
		t.Errorf("%d notices arrived in all", len(taken))
	}
}

func TestANoticeIsGivenUpAfterTheWindowAndNotForALeap(t *testing.T) {
	testkit.Long(t)
	o := newOffice(t)
	o.down.Store(true)
	o.Machine.Leap(testkit.Year)
	o.post(t, score("old"))
	o.awaitAlert(t, "connection refused")
	o.Machine.Pass(20 * testkit.Day)
	o.post(t, score("young"))
	o.Machine.Pass(20 * testkit.Day)
	o.await(t, 1)
	o.down.Store(false)
	if taken := o.await(t, 0); !slices.Equal(taken, []string{"young"}) {
		t.Errorf("got %v", taken)
	}
}
