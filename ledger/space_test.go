package ledger

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func TestWhatACompactionHasCopiedDoesNotStopWrites(t *testing.T) {
	const copied = 2 << 20
	dir := t.TempDir()
	l := mustOpen(t, dir, testOptions())
	check(t, l.UpdateEach(400, func(i int, tx *Tx) error {
		l.Documents.Put(tx, fmt.Sprint(i), make([]byte, 8<<10))
		return nil
	})...)
	check(t, l.Close())
	l = mustOpen(t, dir, testOptions())
	left := l.Space().Reserve - copied
	if !l.spaceWith(left).Full() {
		t.Error("writes go on though something else has taken from the reserve")
	}
	check(t, os.WriteFile(filepath.Join(dbDir(dir), "999999.sst"), make([]byte, copied), 0o600))
	if l.spaceWith(left).Full() || !l.spaceWith(left-1).Full() {
		t.Errorf("beside a compaction's copy the space is %+v", l.spaceWith(left))
	}
}
