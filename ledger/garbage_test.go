package ledger

import (
	"bytes"
	"fmt"
	"path/filepath"
	"testing"
)

func TestTheRoomOfReplacedDocumentsComesBack(t *testing.T) {
	t.Parallel()
	const documents, size, rounds, mostFiles = 50, 40 << 10, 100, 12
	dir := t.TempDir()
	l, document := mustOpen(t, dir, testOptions()), func(i, round int) []byte { return bytes.Repeat([]byte{byte(i), byte(round)}, size/2) }
	for round := range rounds {
		check(t, l.UpdateEach(documents, func(i int, tx *Tx) error {
			l.Documents.Put(tx, fmt.Sprint(i), document(i, round))
			return nil
		})...)
	}
	check(t, l.Close())
	if logs, _ := filepath.Glob(filepath.Join(dbDir(dir), "*.vlog")); len(logs) > mostFiles {
		t.Fatalf("2 MB of documents take %d files of 4 MiB", len(logs))
	}
	l = mustOpen(t, dir, testOptions())
	for i := range documents {
		if got, _, err := l.Documents.Get(fmt.Sprint(i)); err != nil || !bytes.Equal(got, document(i, rounds-1)) {
			t.Errorf("the document %d is lost (error %v)", i, err)
		}
	}
}
