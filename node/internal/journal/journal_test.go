package journal_test

import (
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/journal"
	"github.com/troth-node/troth/node/internal/testkit"
)

func TestEntriesAreFoundAndDroppedByTheirAgeAcrossLeaps(t *testing.T) {
	base := testkit.NewBase(t, "a")
	j := journal.New(journal.Config{Settings: base.Settings, Ledger: base.Ledger, Clock: base.Clock, Log: testkit.Quiet, UserName: strings.Clone})
	j.Start()
	defer j.Close()
	record := func(reason string, leap time.Duration) {
		base.Machine.Leap(leap)
		defer base.Machine.Leap(-leap)
		testkit.Check(t, base.Ledger.Update(func(tx *ledger.Tx) error {
			tx.Record(ledger.Entry{Time: base.Clock.Now(), Kind: ledger.KindAdmin, Reason: reason})
			return nil
		}))
	}
	reasons := func(since string) (all string) {
		for _, e := range testkit.Must(j.Log(t.Context(), testkit.Operator, contract.LogQuery{Since: since})).Entries {
			all = e.Reason + all
		}
		return all
	}
	record("a", 0)
	record("B", testkit.Year)
	base.Machine.Pass(50 * testkit.Day)
	record("C", -testkit.Year)
	record("d", 0)
	record("E", -testkit.Year)
	record("f", 0)
	if got := reasons("1h"); got != "Bdf" {
		t.Errorf("the last hour has %q", got)
	}
	for _, want := range []string{"CdEf", ""} {
		base.Machine.Pass(50 * testkit.Day)
		j.PruneSoon()
		testkit.Eventually(t, "the log is "+want, func() bool { return reasons("") == want })
	}
}
