package ledger

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

func testOptions() Options {
	return Options{Params: trust.Defaults(trust.Paper), Log: slog.New(slog.DiscardHandler)}
}

func mustOpen(t testing.TB, dir string, opts Options) *Ledger {
	t.Helper()
	l, err := Open(dir, opts)
	check(t, err)
	t.Cleanup(func() { check(t, l.Close()) })
	return l
}

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func rating(id int, age time.Duration) Entry {
	now := time.Now()
	return Entry{Time: now, Kind: KindRating, Domain: "b", ID: fmt.Append(nil, id), Dealing: &Dealing{
		Time: now.Add(-age), Score: 1, Weight: 1, Counts: ForPartner,
	}}
}

func rateOnce(id int, tx *Tx) error {
	if e := rating(id, 0); !tx.Seen(e.ID) {
		tx.Record(e)
	}
	return nil
}

func dealings(l *Ledger) int {
	w, _ := l.Partners.Get("b")
	_, m := w.Trust(l.opts.Params.Epoch(time.Now()))
	return m
}

func TestSyncingIsOn(t *testing.T) {
	if !mustOpen(t, t.TempDir(), testOptions()).db.Opts().SyncWrites {
		t.Fatal("writes would be acknowledged before they are on disk")
	}
}

func TestConcurrentWritersCountEachDealingOnceAndShareCommits(t *testing.T) {
	dir := t.TempDir()
	l := mustOpen(t, dir, testOptions())
	const n = 5000 // more than one Badger transaction holds
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			if err := errors.Join(l.UpdateEach(n, rateOnce)...); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	check(t, l.Close())
	l = mustOpen(t, dir, testOptions())
	if m, commits := dealings(l), l.state.Get().Commits; m != n || commits > n/100 {
		t.Errorf("%d dealings in %d commits", m, commits)
	}
}

func TestAFailedChangeLeavesNothingAndSparesItsGroup(t *testing.T) {
	dir := t.TempDir()
	l := mustOpen(t, dir, testOptions())
	refused := errors.New("refused")
	errs := l.UpdateEach(3, func(i int, tx *Tx) error {
		tx.Record(rating(i, 0))
		return []error{nil, refused, nil}[i]
	})
	if errs[0] != nil || !errors.Is(errs[1], refused) || errs[2] != nil {
		t.Fatal(errs)
	}
	check(t, l.Close())
	if m := dealings(mustOpen(t, dir, testOptions())); m != 2 {
		t.Errorf("%d dealings, want 2", m)
	}
}

func TestAChangedWindowIsRebuiltFromTheJournal(t *testing.T) {
	dir, opts := t.TempDir(), testOptions()
	l := mustOpen(t, dir, opts)
	check(t, l.UpdateEach(10, func(i int, tx *Tx) error {
		tx.Record(rating(i, time.Duration(i)*24*time.Hour))
		return nil
	})...)
	for _, c := range []struct{ hours, want int }{{60, 3}, {24 * 300, 10}} {
		check(t, l.Close())
		opts.Params.Window = time.Duration(c.hours) * time.Hour
		if l = mustOpen(t, dir, opts); dealings(l) != c.want {
			t.Errorf("a window of %d hours holds %d dealings, want %d", c.hours, dealings(l), c.want)
		}
	}
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	dir := t.TempDir()
	l := mustOpen(t, dir, testOptions())
	data, err := encode("!state", &state{Format: MaxFormat() + 1})
	txn := l.db.NewTransaction(true)
	check(t, err, txn.Set([]byte("!state"), data), txn.Commit(), l.Close())
	if _, err := Open(dir, testOptions()); err == nil || !strings.Contains(err.Error(), fmt.Sprint("format ", MaxFormat()+1)) {
		t.Fatalf("got %v", err)
	}
}

func TestASecondOpenIsLockedOut(t *testing.T) {
	dir := t.TempDir()
	mustOpen(t, dir, testOptions())
	if _, err := Open(dir, testOptions()); !errors.Is(err, ErrLocked) {
		t.Fatalf("got %v", err)
	}
}

func TestEmptyLogsLeftByACrashDoNotStopOpen(t *testing.T) {
	dir := t.TempDir()
	l := mustOpen(t, dir, testOptions())
	check(t, append(l.UpdateEach(3, rateOnce), l.Close())...)
	for _, name := range []string{"00009.mem", "000009.vlog"} {
		check(t, os.WriteFile(filepath.Join(dir, "db", name), nil, 0o600))
	}
	if m := dealings(mustOpen(t, dir, testOptions())); m != 3 {
		t.Errorf("%d dealings, want 3", m)
	}
}

func TestWindowsSurviveACheckpointAmongWrites(t *testing.T) {
	dir := t.TempDir()
	l := mustOpen(t, dir, testOptions())
	var writing sync.WaitGroup
	writing.Go(func() {
		for round := range 40 {
			if err := errors.Join(l.UpdateEach(7, func(i int, tx *Tx) error { return rateOnce(7*round+i, tx) })...); err != nil {
				t.Error(err)
			}
		}
	})
	for range 10 {
		check(t, l.checkpoint())
	}
	writing.Wait()
	check(t, l.checkpoint(), l.Update(func(tx *Tx) error { return rateOnce(-1, tx) }), l.Close())
	l = mustOpen(t, dir, testOptions())
	if _, err := verifyNow(l); err != nil || dealings(l) != 281 || l.state.Get().Checkpoint != 280 {
		t.Errorf("%d dealings, with the checkpoint at %d (error %v)", dealings(l), l.state.Get().Checkpoint, err)
	}
}

func TestPagingTheJournalGivesEachEntryOnce(t *testing.T) {
	l := mustOpen(t, t.TempDir(), testOptions())
	for _, n := range []int{1, 2, 3 * pageEntries, 1} {
		check(t, l.UpdateEach(n, func(i int, tx *Tx) error {
			tx.Record(Entry{Time: time.Now(), Kind: KindAdmin, User: fmt.Sprint(i % 3)})
			return nil
		})...)
	}
	for user, want := range map[string]int{"": 100, "0": 35, "1": 33} {
		var seqs []uint64
		for q := (Query{User: user, Limit: 7}); len(seqs) == 0 || q.Before > 0; {
			page, next, err := l.Entries(q)
			for _, e := range page {
				seqs = slices.Insert(seqs, 0, e.Seq)
			}
			check(t, err)
			q.Before = next
		}
		if len(seqs) != want || !slices.IsSorted(seqs) || len(slices.Compact(seqs)) != want {
			t.Errorf("%q: got %v, want %d entries", user, seqs, want)
		}
	}
}

func TestARunIsNewOnceUntilItIsPruned(t *testing.T) {
	l, now := mustOpen(t, t.TempDir(), testOptions()), time.Now()
	note := func(id string, age time.Duration, want bool) {
		t.Helper()
		check(t, l.Update(func(tx *Tx) error {
			if fresh, err := tx.NoteRun(id, id, now.Add(-age)); err != nil || fresh != want {
				return fmt.Errorf("%s, %s ago: new is %v (%w)", id, age, fresh, err)
			}
			return nil
		}))
	}
	note("100", 0, true)
	note("101", 0, true)
	note("100", 9*time.Hour, false)
	note("100", 1999*time.Hour, true)
	note("100", 1999*time.Hour, false)
	check(t, l.Prune(t.Context(), now.Add(-500*time.Hour)))
	note("100", 0, false)
	note("100", 1999*time.Hour, true)
}

func TestASmallerBufferOpensWhatACrashHasLeft(t *testing.T) {
	dir, crashed, opts := t.TempDir(), t.TempDir(), testOptions()
	check(t, mustOpen(t, dir, opts).UpdateEach(15_000, rateOnce)...)
	logs, _ := filepath.Glob(filepath.Join(dir, "db", "*.mem"))
	check(t, os.CopyFS(crashed, os.DirFS(dir)))
	if opts.BufferMB = 1; len(logs) != 1 || dealings(mustOpen(t, crashed, opts)) != 15_000 {
		t.Errorf("dealings were lost, with the logs %v", logs)
	}
}
