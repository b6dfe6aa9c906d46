package durability

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

func rateWell(ctx context.Context, p *e2e.Process, grant string) (contract.Rated, error) {
	return p.Feedback(ctx, contract.Feedback{Grant: grant, By: contract.ServiceCaller, Score: new(1.0)})
}

// workload asks for grants for ann and rates them, from eight clients, and notes what is acknowledged.
type workload struct {
	granted, rated sync.Map // sets of ids
	count          atomic.Int64
}

// during runs f once the node has acknowledged n more ratings, with the clients still at it.
func (w *workload) during(t *testing.T, p *e2e.Process, n int64, f func()) {
	ctx, stop := context.WithTimeout(t.Context(), 2*time.Minute)
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	n += w.count.Load()
	for range 8 {
		clients.Go(func() {
			for ctx.Err() == nil {
				g, err := p.Grant(ctx, contract.GrantRequest{User: "ann", Service: "data", Action: "read"})
				if err != nil || !g.Allowed {
					return
				}
				w.granted.Store(*g.ID, true)
				if _, err := rateWell(ctx, p, *g.ID); err == nil {
					w.rated.Store(*g.ID, true)
					w.count.Add(1)
				}
			}
		})
	}
	e2e.Check(t, e2e.Poll(time.Minute, func() error {
		if w.count.Load() < n {
			return fmt.Errorf("only %d ratings were acknowledged", w.count.Load())
		}
		return nil
	}))
	f()
}

func TestFiftyKillsLoseNothingAndCountNothingTwice(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	p := e2e.MustStart(t, filepath.Join(t.TempDir(), "a"))
	e2e.AddUser(t, p, "ann")
	var w workload
	for kill := range int64(50) {
		w.during(t, p, 1+kill*2, p.Kill)
		p = e2e.MustStart(t, p.Dir)
	}
	grants := 0
	for id := range w.granted.Range {
		again, err := rateWell(t.Context(), p, id.(string))
		if _, acknowledged := w.rated.Load(id); err != nil || acknowledged && !again.Duplicate {
			t.Fatalf("the grant %s or its rating was lost (error %v)", id, err)
		}
		grants++
	}
	if u, err := p.User(t.Context(), "ann"); err != nil || u.Dealings != grants {
		t.Errorf("%d grants, each rated once, gave %d dealings (error %v)", grants, u.Dealings, err)
	}
	e2e.MustTroth(t, "doctor", "--dir", p.Dir)
}

func TestABackupUnderLoadRestoresToASoundLedger(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	dir := t.TempDir()
	p := e2e.MustStart(t, filepath.Join(dir, "a"))
	e2e.AddUser(t, p, "ann")
	var w workload
	var atLeast [5]int64
	for i := range atLeast {
		w.during(t, p, 200, func() {
			atLeast[i] = w.count.Load()
			e2e.MustTroth(t, "backup", filepath.Join(dir, fmt.Sprint(i, ".backup")), "--dir", p.Dir)
		})
	}
	p.Kill()
	for i, want := range atLeast {
		file, restored := filepath.Join(dir, fmt.Sprint(i, ".backup")), filepath.Join(dir, fmt.Sprint(i))
		if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
			t.Fatalf("the backup is %v (error %v)", info, err)
		}
		e2e.MustTroth(t, "restore", file, "--dir", restored)
		e2e.MustTroth(t, "doctor", "--dir", restored)
		p := e2e.MustStart(t, restored)
		if u, err := p.User(t.Context(), "ann"); err != nil || int64(u.Dealings) < want {
			t.Errorf("backup %d has %d of %d dealings (error %v)", i, u.Dealings, want, err)
		}
		p.Kill()
	}
}

func TestAFullDiskGivesErrorsAndThenRecovery(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	disk := t.TempDir()
	e2e.Need(t, "mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", disk)
	t.Cleanup(func() { e2e.Check(t, exec.Command("umount", disk).Run()) })
	filler := filepath.Join(disk, "filler")
	e2e.Check(t, os.WriteFile(filler, make([]byte, 36<<20), 0o600))
	p := e2e.MustStart(t, filepath.Join(disk, "a"))
	e2e.AddUser(t, p, "ann")
	wantRefusal := func(err error) {
		t.Helper()
		if ready, _ := e2e.Fetch(t, p.URL()+"/readyz"); contract.CodeOf(err) != contract.Unavailable || !strings.Contains(err.Error(), "disk is nearly full") || ready != 503 {
			t.Fatalf("a write gave %v, and /readyz %d", err, ready)
		}
		_, err = p.User(t.Context(), "ann")
		e2e.Check(t, err)
	}

	// The node's own writes reach the reserve.
	var err error
	for i := 0; err == nil && i < 1000; i++ {
		batch := make([]contract.Rating, 1000)
		for j := range batch {
			batch[j] = contract.Rating{Time: time.Now(), Source: "a", Target: "x", Score: 1, Repeat: j}
		}
		_, err = p.Rate(t.Context(), contract.Ratings{Ratings: batch})
	}
	wantRefusal(err)
	e2e.Check(t, os.Remove(filler))
	e2e.AddUser(t, p, "bob")

	// Another program takes the last byte, and the node is stopped and started meanwhile.
	if os.WriteFile(filler, make([]byte, 64<<20), 0o600) == nil {
		t.Fatal("the disk did not fill")
	}
	_, err = p.AddUser(t.Context(), contract.NewUser{Name: "cy", Role: "member"})
	wantRefusal(err)
	if err := p.End(syscall.SIGTERM); p.Cmd.ProcessState.ExitCode() != 1 {
		t.Fatalf("stopping gave %v", err)
	}
	if _, err := e2e.Troth("run", "--dir", p.Dir); err == nil || !strings.Contains(err.Error(), "disk is nearly full") {
		t.Fatalf("starting gave %v", err)
	}
	e2e.Check(t, os.Remove(filler))
	p = e2e.MustStart(t, p.Dir)
	e2e.AddUser(t, p, "cy")
	e2e.MustTroth(t, "user", "show", "bob", "--dir", p.Dir)
	e2e.MustTroth(t, "doctor", "--dir", p.Dir)
}
