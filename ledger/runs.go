package ledger

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
	"time"
)

// The ledger remembers each job that it has counted, so that no job counts twice. Jobs arrive roughly in
// the order of their ids, so the hundred jobs whose ids differ only in the last two digits share one
// record. For each run of a job, the record holds 8 bytes of a hash and 4 bytes for the hour of its end.
const (
	runSize = 12
	maxRuns = 10_000
	// zoneSpread is how many hours apart two readings of one time without a zone can be.
	zoneSpread = 26
)

// ErrTooManyRuns says that a job's id has been used too often.
var ErrTooManyRuns = errors.New("10,000 jobs with nearly this id are on record, which is the limit")

func runHour(run []byte) int64 { return int64(binary.BigEndian.Uint32(run[8:])) }

// NoteRun remembers a run of a job, and reports whether it is new. Schedulers reuse ids, so the same run
// with a very different end time counts as another job.
func (tx *Tx) NoteRun(id, run string, end time.Time) (fresh bool, err error) {
	key, sum, hour := id[:max(0, len(id)-2)], sha256.Sum256([]byte(run)), end.Unix()/3600
	runs, _ := tx.ledger.runs.Read(tx, key)
	for old := range slices.Chunk(runs, runSize) {
		if bytes.HasPrefix(old, sum[:8]) && max(runHour(old)-hour, hour-runHour(old)) <= zoneSpread {
			return false, nil
		}
	}
	if len(runs) == maxRuns*runSize {
		return false, ErrTooManyRuns
	}
	tx.ledger.runs.Put(tx, key, slices.Concat(runs, binary.BigEndian.AppendUint32(sum[:8], uint32(hour))))
	return true, nil
}

// pruneRuns forgets the jobs that ended before a time.
func (l *Ledger) pruneRuns(before time.Time) error {
	kept := func(runs []byte) (left []byte) {
		for run := range slices.Chunk(runs, runSize) {
			if runHour(run)+zoneSpread >= before.Unix()/3600 {
				left = append(left, run...)
			}
		}
		return left
	}
	var keys []string
	if err := l.runs.Scan("", func(key string, runs []byte) bool {
		if len(kept(runs)) < len(runs) {
			keys = append(keys, key)
		}
		return true
	}); err != nil {
		return err
	}
	return cmp.Or(l.UpdateEach(len(keys), func(i int, tx *Tx) error {
		runs, _ := l.runs.Read(tx, keys[i])
		if left := kept(runs); len(left) > 0 {
			l.runs.Put(tx, keys[i], left)
		} else {
			l.runs.Delete(tx, keys[i])
		}
		return nil
	})...)
}
