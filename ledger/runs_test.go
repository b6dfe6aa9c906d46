package ledger

import (
	"errors"
	"fmt"
	"testing"
	"time"
)

func TestAChangeThatFailsLeavesTheRunsOfItsGroupWhole(t *testing.T) {
	const jobs = 60
	l, refused := mustOpen(t, t.TempDir(), testOptions()), errors.New("refused")
	fails := func(i int) bool { return i%3 == 2 } // the last one too
	note := func(i int, tx *Tx) (bool, error) {
		return tx.NoteRun(fmt.Sprint(100+i), fmt.Sprint("run ", i), time.Now())
	}
	l.UpdateEach(jobs, func(i int, tx *Tx) error {
		if _, err := note(i, tx); err != nil || !fails(i) {
			return err
		}
		return refused
	})
	check(t, l.UpdateEach(jobs, func(i int, tx *Tx) error {
		fresh, err := note(i, tx)
		if fresh != fails(i) {
			t.Errorf("the run %d counts as new: %v", i, fresh)
		}
		return err
	})...)
}
