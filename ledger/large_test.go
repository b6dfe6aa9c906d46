package ledger

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"
)

// residentTables returns how many bytes of the tables in a folder the process holds.
func residentTables(t *testing.T, dir string) (size int) {
	text, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Skip("resident memory is read from /proc")
	}
	dir, err = filepath.EvalSymlinks(dir)
	check(t, err)
	for _, match := range regexp.MustCompile(regexp.QuoteMeta(dir)+`/\d+\.sst\n(?s:.*?)Rss:\s+(\d+) kB`).FindAllSubmatch(text, -1) {
		kB, _ := strconv.Atoi(string(match[1]))
		size += kB << 10
	}
	return size
}

func TestALargeLedgerKeepsRoomToCopyItselfAndLittleOfItResident(t *testing.T) {
	if testing.Short() {
		t.Skip("this test writes 160 MB, and runs without -short")
	}
	t.Parallel()
	const records, size = 20_000, 8 << 10
	dir := t.TempDir()
	l, record := mustOpen(t, dir, testOptions()), func(key string) []byte { return bytes.Repeat([]byte(key), size/len(key)) }
	check(t, l.UpdateEach(records, func(i int, tx *Tx) error {
		key := fmt.Sprintf("%08d", i*7919%records)
		l.Documents.Put(tx, key, record(key))
		return nil
	})...)
	whole := 0
	check(t, l.Documents.Scan("", func(key string, data []byte) bool {
		if bytes.Equal(data, record(key)) {
			whole++
		}
		return true
	}))
	if reserve := l.Space().Reserve; whole != records || reserve < records*size*9/10 {
		t.Errorf("%d of %d records are whole, and %d MiB are kept in reserve", whole, records, reserve>>20)
	}
	deadline, tick := time.Now().Add(time.Minute), time.NewTicker(50*time.Millisecond)
	for ; residentTables(t, dbDir(dir)) > releaseFrom; <-tick.C {
		if time.Now().After(deadline) {
			t.Fatalf("%d MiB of tables stay resident", residentTables(t, dbDir(dir))>>20)
		}
	}
}
