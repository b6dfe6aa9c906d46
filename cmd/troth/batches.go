package main

import (
	"cmp"
	"context"
	"hash/maphash"
	"iter"
	"sync"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/intake"
)

// batchBytes bounds the text that a batch is read from, so that it stays below the limit of a request.
const batchBytes = 1 << 20

// sender sends one batch.
type sender = func(context.Context) (contract.Ingested, error)

// inBatches sends a file's rows to the node, and adds the outcomes to the file's
// tally. It reads and prepares the next batch while the node works, and keeps the order.
func inBatches[Row any](ctx context.Context, file *intake.File, rows iter.Seq2[int, Row], prepare func([]Row) sender) error {
	var (
		sending sync.WaitGroup
		sent    contract.Ingested
		failed  error
		batch   []Row
		lines   []int
		begun   int64
	)
	flush := func() bool {
		send := prepare(batch)
		if sending.Wait(); failed != nil || len(batch) == 0 {
			return failed == nil
		}
		from := lines
		batch, lines, begun = make([]Row, 0, len(from)), make([]int, 0, len(from)), file.Offset()
		sending.Go(func() {
			var result contract.Ingested
			result, failed = send(ctx)
			sent.Add(result, from)
		})
		return true
	}
	for line, row := range rows {
		batch, lines = append(batch, row), append(lines, line)
		if (len(batch) == contract.MaxBatch || file.Offset()-begun > batchBytes) && !flush() {
			break
		}
	}
	flush()
	sending.Wait()
	file.Tally.Add(sent, nil)
	return cmp.Or(failed, file.Err())
}

// onceInDryRun counts repeated rows as duplicates during a dry run. The node cannot do that, because it stores nothing in a dry run.
func onceInDryRun[Row any](f feed, rows iter.Seq2[int, Row], key func(Row) string) iter.Seq2[int, Row] {
	if !f.dryRun {
		return rows
	}
	const remembered = 1 << 20
	return func(yield func(int, Row) bool) {
		seed, seen := maphash.MakeSeed(), map[uint64]bool{}
		for line, row := range rows {
			sum := maphash.String(seed, key(row))
			if seen[sum] {
				f.file.Tally.Duplicate++
				continue
			} else if len(seen) == remembered {
				clear(seen)
			}
			if seen[sum] = true; !yield(line, row) {
				return
			}
		}
	}
}
