package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
)

func addUser(t testing.TB, p *process, name string) {
	t.Helper()
	_, err := p.AddUser(t.Context(), contract.NewUser{Name: name, Role: "member"})
	check(t, err)
}

func rateWell(ctx context.Context, p *process, grant string) (contract.Rated, error) {
	return p.Feedback(ctx, contract.Feedback{Grant: grant, By: contract.ServiceCaller, Score: new(1.0)})
}

// workload asks for grants for ann and rates them, from eight clients, and notes what is acknowledged.
type workload struct {
	granted, rated sync.Map // sets of ids
	count          atomic.Int64
}

// during runs f once the node has acknowledged n more ratings, with the clients still at it.
func (w *workload) during(t *testing.T, p *process, n int64, f func()) {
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
	check(t, poll(time.Minute, func() error {
		if w.count.Load() < n {
			return fmt.Errorf("only %d ratings were acknowledged", w.count.Load())
		}
		return nil
	}))
	f()
}

func TestFiftyKillsLoseNothingAndCountNothingTwice(t *testing.T) {
	long(t)
	t.Parallel()
	p := mustStart(t, filepath.Join(t.TempDir(), "a"))
	addUser(t, p, "ann")
	var w workload
	for kill := range int64(50) {
		w.during(t, p, 1+kill*2, p.kill)
		p = mustStart(t, p.dir)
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
	mustTroth(t, "doctor", "--dir", p.dir)
}

func TestABackupUnderLoadRestoresToASoundLedger(t *testing.T) {
	long(t)
	t.Parallel()
	dir := t.TempDir()
	p := mustStart(t, filepath.Join(dir, "a"))
	addUser(t, p, "ann")
	var w workload
	var atLeast [5]int64
	for i := range atLeast {
		w.during(t, p, 200, func() {
			atLeast[i] = w.count.Load()
			mustTroth(t, "backup", filepath.Join(dir, fmt.Sprint(i, ".backup")), "--dir", p.dir)
		})
	}
	p.kill()
	for i, want := range atLeast {
		file, restored := filepath.Join(dir, fmt.Sprint(i, ".backup")), filepath.Join(dir, fmt.Sprint(i))
		if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
			t.Fatalf("the backup is %v (error %v)", info, err)
		}
		mustTroth(t, "restore", file, "--dir", restored)
		mustTroth(t, "doctor", "--dir", restored)
		p := mustStart(t, restored)
		if u, err := p.User(t.Context(), "ann"); err != nil || int64(u.Dealings) < want {
			t.Errorf("backup %d has %d of %d dealings (error %v)", i, u.Dealings, want, err)
		}
		p.kill()
	}
}

func fetch(t testing.TB, url string) (status int, body string) {
	t.Helper()
	response, err := http.Get(url)
	check(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	check(t, err)
	return response.StatusCode, string(text)
}

func TestAFullDiskGivesErrorsAndThenRecovery(t *testing.T) {
	long(t)
	t.Parallel()
	disk := t.TempDir()
	need(t, "mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", disk)
	t.Cleanup(func() { check(t, exec.Command("umount", disk).Run()) })
	filler := filepath.Join(disk, "filler")
	check(t, os.WriteFile(filler, make([]byte, 36<<20), 0o600))
	p := mustStart(t, filepath.Join(disk, "a"))
	addUser(t, p, "ann")
	wantRefusal := func(err error) {
		t.Helper()
		if ready, _ := fetch(t, p.URL()+"/readyz"); contract.CodeOf(err) != contract.Unavailable || !strings.Contains(err.Error(), "disk is nearly full") || ready != 503 {
			t.Fatalf("a write gave %v, and /readyz %d", err, ready)
		}
		_, err = p.User(t.Context(), "ann")
		check(t, err)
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
	check(t, os.Remove(filler))
	addUser(t, p, "bob")

	// Another program takes the last byte, and the node is stopped and started meanwhile.
	if os.WriteFile(filler, make([]byte, 64<<20), 0o600) == nil {
		t.Fatal("the disk did not fill")
	}
	_, err = p.AddUser(t.Context(), contract.NewUser{Name: "cy", Role: "member"})
	wantRefusal(err)
	if err := p.end(syscall.SIGTERM); p.cmd.ProcessState.ExitCode() != exitFailed {
		t.Fatalf("stopping gave %v", err)
	}
	if _, err := troth("run", "--dir", p.dir); err == nil || !strings.Contains(err.Error(), "disk is nearly full") {
		t.Fatalf("starting gave %v", err)
	}
	check(t, os.Remove(filler))
	p = mustStart(t, p.dir)
	addUser(t, p, "cy")
	mustTroth(t, "user", "show", "bob", "--dir", p.dir)
	mustTroth(t, "doctor", "--dir", p.dir)
}
