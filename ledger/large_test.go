package ledger

import (
	"bytes"
	"fmt"
	"testing"
)

func TestALargeLedgerKeepsRoomToCopyItself(t *testing.T) {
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
}
