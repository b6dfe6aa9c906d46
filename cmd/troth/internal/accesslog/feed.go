package accesslog

import (
	"cmp"
	"context"
	"io"
	"strconv"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/budget"
)

// Node is where the use in a log is counted.
type Node interface {
	Logs(context.Context, contract.LogsQuery) (contract.Logs, error)
	ReportUsage(context.Context, contract.UsageReport) (contract.Ingested, error)
}

// maxHeld bounds the time for which use is held back while the lines keep coming.
const maxHeld = time.Second

// A Feed sends the bytes in access logs to a node. Forward auth has counted the requests and the refusals, so it sends neither.
//
// A log is known by its first line, and the node remembers how many of its lines it has counted. So a feed keeps
// nothing on disk, and a log counts once however it is renamed, compressed or read again. Within a file that joins
// several logs, only those that the node knows are told apart.
type Feed struct {
	Node    Node
	Format  Format
	Service string
	DryRun  bool
	// Tally counts what has become of the lines.
	Tally contract.Ingested

	// counted holds the last line of each log that the node has counted, by the hash of the log's first line.
	counted map[uint64]uint64
	// log is the one being read, and position the number of its lines that have been read.
	log, position uint64
	uses          []contract.Use
	places        map[useKey]int
	heldSince     time.Time
	// answer is set while a report is under way, and failed once one has failed.
	answer    chan sent
	failed    error
	stepMilli int64
}

// useKey says which lines are summed up: those of one grant within one step of the budget's period.
type useKey struct {
	grant string
	step  int64
}

// Sync asks the node how far it has counted each log, and drops the use that has not been sent. Call it before the first Read.
func (f *Feed) Sync(ctx context.Context) error {
	logs, err := f.Node.Logs(ctx, contract.LogsQuery{Service: f.Service})
	f.Service, f.counted, f.places, f.uses, f.position = cmp.Or(logs.Service, f.Service), map[uint64]uint64{}, map[useKey]int{}, nil, 0
	f.stepMilli, f.failed = max(1, logs.StepMilli), nil
	for id, position := range logs.Positions {
		if log, err := strconv.ParseUint(id, 16, 64); err == nil { // other readers have longer ids
			f.counted[log] = position
		}
	}
	return err
}

// Read sends one file to its end.
func (f *Feed) Read(ctx context.Context, r io.Reader) error {
	f.position = 0
	err := scanSaved(r, func(raw rawLine) error { return f.take(ctx, raw) })
	return cmp.Or(f.flush(ctx), err)
}

func (f *Feed) take(ctx context.Context, raw rawLine) error {
	if raw.unfinished {
		if _, err := f.Format.parse(raw.text); err != nil { // the line is left for the next reading, which finds it whole
			f.Format.take(raw, &f.Tally)
			return nil
		}
	}
	hash := xxhash.Sum64(raw.text)
	if _, begins := f.counted[hash]; f.position == 0 || begins && hash != f.log {
		if err := f.flush(ctx); err != nil {
			return err
		}
		f.log, f.position = hash, 0
	}
	if f.position++; f.position <= f.counted[f.log] {
		f.Tally.Duplicate++
		return nil
	}
	if line, ok := f.Format.take(raw, &f.Tally); ok {
		f.add(line)
	}
	if len(f.uses) == contract.MaxBatch || f.position%1024 == 0 && len(f.uses) > 0 && time.Since(f.heldSince) > maxHeld {
		return f.send(ctx)
	}
	return nil
}

func (f *Feed) add(line Line) {
	const idLength = 36
	if line.Outcome != contract.CountedRequest {
		f.Tally.Skip("refused, which forward auth counts")
		return
	} else if len(line.Grant) != idLength {
		f.Tally.Skip("no valid grant was shown")
		return
	}
	key := useKey{line.Grant, line.Time.UnixMilli() / f.stepMilli}
	i, known := f.places[key]
	if !known {
		if i = len(f.uses); i == 0 {
			f.heldSince = time.Now()
		}
		f.places[key], f.uses = i, append(f.uses, contract.Use{Grant: line.Grant})
	}
	use := &f.uses[i]
	use.Lines, use.Bytes = use.Lines+1, min(use.Bytes+line.Bytes, budget.MaxAmount)
	if line.Time.After(use.Time) {
		use.Time = line.Time
	}
}

// sent is the node's answer to a report.
type sent struct {
	tally contract.Ingested
	err   error
}

// send starts to send the use that is held, once the report before it is answered, so that reading goes on while the node works.
// Lines without any use leave the node's position as it is, so a file of another format leaves no trace.
func (f *Feed) send(ctx context.Context) error {
	if err := f.await(); err != nil || len(f.uses) == 0 {
		return err
	}
	report := contract.UsageReport{Service: f.Service, Log: strconv.FormatUint(f.log, 16), From: f.counted[f.log], To: f.position, Uses: f.uses, DryRun: f.DryRun}
	answer := make(chan sent, 1)
	go func() {
		tally, err := f.Node.ReportUsage(ctx, report)
		answer <- sent{tally, err}
	}()
	f.answer, f.counted[f.log], f.uses = answer, f.position, make([]contract.Use, 0, len(f.uses))
	clear(f.places)
	return nil
}

// await takes the answer to the report that is under way, if there is one. After a failure, only Sync makes the feed usable again.
func (f *Feed) await() error {
	if f.answer != nil {
		answer := <-f.answer
		f.Tally.Add(answer.tally, nil)
		f.answer, f.failed = nil, answer.err
	}
	return f.failed
}

// flush sends the use that is held, and waits for the answer.
func (f *Feed) flush(ctx context.Context) error {
	_ = f.send(ctx) // await returns the same error
	return f.await()
}
