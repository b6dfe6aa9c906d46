package node_test

import (
	"bytes"
	"cmp"
	"fmt"
	"testing"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/trust"
)

// Documents go to Badger's value log and small records to its tables, and both leave garbage when they are replaced.
func TestReplacedRecordsNeverFillASmallDisk(t *testing.T) {
	for name, size := range map[string]int{"documents": 40 << 10, "small records": 2 << 10} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const live, total = 2 << 20, 120 << 20
			dir := string(testkit.NewDisk(t))
			l := testkit.Must(ledger.Open(dir, ledger.Options{Params: trust.Defaults(trust.Guarded), Log: testkit.Quiet}))
			defer l.Close()
			for round := range total / live {
				value := bytes.Repeat([]byte{byte(round)}, size)
				testkit.Check(t, cmp.Or(l.UpdateEach(live/size, func(i int, tx *ledger.Tx) error {
					l.Documents.Put(tx, fmt.Sprint(i), value)
					return nil
				})...))
				if got, _, err := l.Documents.Get("0"); err != nil || !bytes.Equal(got, value) {
					t.Fatalf("the round %d is lost (error %v)", round, err)
				}
			}
		})
	}
}
