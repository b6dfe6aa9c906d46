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

// Jobs come in the order of their ids, so the hundred whose ids differ only in
// the last two digits share a record. For each run it holds 8 bytes of a hash,
// and the hour of its end in 4.
const (
	runSize = 12
	maxRuns = 10_000
	runHead = "\x5a" // in CBOR, a string of bytes
	// zoneSpread is how many hours apart two readings of one time without a zone can be.
	zoneSpread = 26
)

// ErrTooManyRuns says that a job's id has been used too often.
var ErrTooManyRuns = errors.New("10,000 jobs with nearly this id are on record, which is the limit")

func runHour(run []byte) int64 { return int64(binary.BigEndian.Uint32(run[8:])) }

// NoteRun remembers a run of a job, and reports whether it is new. A scheduler
// uses its ids again, so the same run at a far other time is another job.
func (tx *Tx) NoteRun(id, run string, end time.Time) (fresh bool, err error) {
	key, sum, hour := id[:max(0, len(id)-2)], sha256.Sum256([]byte(run)), end.Unix()/3600
	runs := tx.ledger.readRuns(tx, key)
	for old := range slices.Chunk(runs, runSize) {
		if bytes.HasPrefix(old, sum[:8]) && max(runHour(old)-hour, hour-runHour(old)) <= zoneSpread {
			return false, nil
		}
	}
	if len(runs) == maxRuns*runSize {
		return false, ErrTooManyRuns
	}
	key = tx.ledger.runs.prefix + key
	data, _ := tx.pending(key)
	if bytes.HasPrefix(data, []byte(runHead)) {
		// What this group has written grows in place, so a change that fails must seal it again as it was.
		data = data[:len(data)-4]
		tx.undo = append(tx.undo, func() { sealRuns(key, data) })
	} else {
		data = slices.Concat([]byte(runHead), make([]byte, 4), runs)
	}
	tx.set(key, sealRuns(key, binary.BigEndian.AppendUint32(append(data, sum[:8]...), uint32(hour))))
	return true, nil
}

// sealRuns completes a record that holds the head, 4 bytes for the length, and the runs. It ends with the checksum.
func sealRuns(key string, data []byte) []byte {
	binary.BigEndian.PutUint32(data[len(runHead):], uint32(len(data)-len(runHead)-4))
	return binary.BigEndian.AppendUint32(data, checksum([]byte(key), data))
}

// readRuns does not copy what NoteRun has written in this group.
func (l *Ledger) readRuns(tx *Tx, key string) []byte {
	if data, _ := tx.pending(l.runs.prefix + key); bytes.HasPrefix(data, []byte(runHead)) {
		return data[len(runHead)+4 : len(data)-4]
	}
	runs, _ := l.runs.Read(tx, key)
	return runs
}

// pruneRuns forgets the jobs that ended before a time.
func (l *Ledger) pruneRuns(before time.Time) error {
	keep := func(run []byte) bool { return runHour(run)+zoneSpread >= before.Unix()/3600 }
	kept := func(runs []byte) (left []byte) {
		for run := range slices.Chunk(runs, runSize) {
			if keep(run) {
				left = append(left, run...)
			}
		}
		return left
	}
	allKept := func(runs []byte) bool {
		for run := range slices.Chunk(runs, runSize) {
			if !keep(run) {
				return false
			}
		}
		return true
	}
	var keys []string
	if err := l.runs.Scan("", func(key string, runs []byte) bool {
		if !allKept(runs) {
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
