package ledger

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// copyLedger copies a ledger's folder as a crash would leave it, less the zeros that end Badger's logs.
func copyLedger(t *testing.T, from string) (to string, files []string) {
	to = t.TempDir()
	check(t, os.Mkdir(filepath.Join(to, "db"), 0o700), filepath.WalkDir(from, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		check(t, err)
		if ext := filepath.Ext(path); ext == ".mem" || ext == ".vlog" {
			data = data[:min(len(data), len(bytes.TrimRight(data, "\x00"))+64)]
		}
		files = append(files, path[len(from):])
		return os.WriteFile(to+path[len(from):], data, 0o600)
	}))
	return to, files
}

func TestDamageIsReportedOrHarmless(t *testing.T) {
	dir, large := t.TempDir(), bytes.Repeat([]byte("vector"), 20_000)
	var l *Ledger
	for round := range 2 { // one round ends up in a table, the other in the write-ahead log
		l = mustOpen(t, dir, testOptions())
		for i := range 50 {
			check(t, l.Update(func(tx *Tx) error { return rateOnce(50*round+i, tx) }))
		}
		check(t, l.Update(func(tx *Tx) error {
			l.Documents.Put(tx, string(rune('a'+round)), large)
			return nil
		}))
		if round == 0 {
			check(t, l.Close())
		}
	}
	crashed, files := copyLedger(t, dir)
	rng, reported := rand.New(rand.NewPCG(1, 0)), 0
	for _, name := range files {
		for trial := range 12 {
			dir, _ := copyLedger(t, crashed)
			data, err := os.ReadFile(dir + name)
			check(t, err)
			at := rng.IntN(len(data))
			if trial%2 == 1 { // lengths and indexes lie at the end
				at = len(data) - 1 - rng.IntN(min(len(data), 30))
			}
			switch {
			case trial == 0:
				check(t, os.Remove(dir+name))
			case trial < 4:
				check(t, os.Truncate(dir+name, int64(at*(trial/2))))
			default:
				data[at] ^= 1 << rng.IntN(8)
				check(t, os.WriteFile(dir+name, data, 0o600))
			}
			if err := readWhole(dir, large); errors.Is(err, ErrDamaged) {
				reported++
			} else if err != nil {
				t.Errorf("%s, trial %d at byte %d: %v", name, trial, at, err)
			}
		}
	}
	if reported < 40 {
		t.Errorf("only %d kinds of damage were noticed", reported)
	}
}

func readWhole(dir string, large []byte) error {
	l, err := Open(dir, testOptions())
	if err != nil {
		return err
	}
	defer l.Close()
	for _, key := range []string{"a", "b"} {
		if got, _, err := l.Documents.Get(key); err != nil {
			return err
		} else if !bytes.Equal(got, large) {
			return errors.New("a document came back changed")
		}
	}
	if entries, _, err := l.Entries(Query{Limit: 1000}); err != nil || len(entries) == 100 && dealings(l) == 100 {
		return err
	}
	return errors.New("the history came back shorter")
}

func verifyNow(l *Ledger) (uint64, error) {
	s := l.Snapshot()
	defer s.Close()
	return s.Verify()
}

func TestVerifyFindsATableThatTheJournalDoesNotGive(t *testing.T) {
	l := mustOpen(t, t.TempDir(), testOptions())
	check(t, append(l.UpdateEach(3, rateOnce), l.Update(func(tx *Tx) error {
		l.Partners.table.Put(tx, "b", window{Seq: 3})
		return nil
	}))...)
	if _, err := verifyNow(l); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestPruningLeavesOnlyWhatIsKeptAndAWholeLedger(t *testing.T) {
	dir, old := t.TempDir(), 100*24*time.Hour
	l := mustOpen(t, dir, testOptions())
	for _, count := range []int{2 * pruneBatch, 10} {
		check(t, l.UpdateEach(count, func(i int, tx *Tx) error {
			e := rating(-1-i, 0)
			if count > 10 {
				e = rating(i, old)
				e.Time, e.Domain = e.Dealing.Time, "gone"
			}
			l.Grants.Put(tx, firstGrantID(e.Time)+string(e.ID), Grant{})
			tx.Record(e)
			return nil
		})...)
	}
	check(t, l.Prune(t.Context(), time.Now().Add(-old/2)), l.Close())
	l = mustOpen(t, dir, testOptions())
	records, s := 0, l.Snapshot()
	defer s.Close()
	check(t, s.each(func(_, _ []byte) error {
		records++
		return nil
	}))
	// Each of ten ratings has its id and grant; beside them are their page, its index, and the state.
	if entries, err := verifyNow(l); err != nil || entries != 10 || dealings(l) != 10 || records != 23 {
		t.Errorf("%d entries and %d records are left (error %v)", entries, records, err)
	}
}
