package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/dgraph-io/badger/v4"
)

// maxTxSize bounds one change. Badger accepts up to 15% of a memtable in one transaction. Even with the
// smallest memtable, that leaves room for a full group and one more change of this size.
const maxTxSize = 64 << 10

func (l *Ledger) groupSize() int { return int(l.opts.buffer()/8) - 48<<10 }

// Tx is one atomic change. It sees all earlier changes, whether or not they are committed yet. If a read or
// an encoding fails, the Tx remembers the error and the whole change fails, so the tables' methods that
// take a Tx return no error.
type Tx struct {
	ledger  *Ledger
	group   *group
	writes  []write
	entries []pendingEntry
	actor   Actor
	undo    []func()
	after   []func()
	size    int
	err     error
	discard bool
	urgent  bool
}

type write struct {
	key  string
	data []byte // nil deletes
}

// group is the changes that share one sync.
type group struct {
	reader  *badger.Txn
	writes  map[string][]byte
	entries []pendingEntry
	encoded bytes.Buffer // holds the data of the entries
	tx      Tx           // the change under way
	size    int
	after   []func()
	results []*error
	done    []chan struct{}
	// continues says that the group holds the rest of a batch whose first changes are committed.
	continues bool
	// space is the room on the disk when the group first wrote, or nil before that.
	space *Space
}

type operation struct {
	change func(i int, tx *Tx) error
	errs   []error
	done   chan struct{}
}

// Update runs change on the writer, and returns once its effect is on disk and in memory. If change fails,
// it has no effect. change must not block, because all other writes wait for it.
func (l *Ledger) Update(change func(*Tx) error) error {
	return l.UpdateEach(1, func(_ int, tx *Tx) error { return change(tx) })[0]
}

// UpdateEach is Update for n changes in a row, each atomic by itself. It
// returns the outcome of each.
func (l *Ledger) UpdateEach(n int, change func(i int, tx *Tx) error) []error {
	if n == 0 {
		return nil
	}
	op := &operation{change, make([]error, n), make(chan struct{})}
	l.closing.RLock()
	if l.closed {
		l.closing.RUnlock()
		return slices.Repeat([]error{ErrClosed}, n)
	}
	l.ops <- op
	l.closing.RUnlock()
	<-op.done
	return op.errs
}

// OnCommit runs f on the writer once the change is durable, before it is acknowledged.
func (tx *Tx) OnCommit(f func()) { tx.after = append(tx.after, f) }

// Act sets the Actor of the entries that the change records from now on.
func (tx *Tx) Act(by Actor) { tx.actor = by }

// NeedFormat raises the ledger's format to at least the given one, so that older releases refuse to open
// it.
func (tx *Tx) NeedFormat(format int) {
	if s := tx.ledger.state.Read(tx); s.Format < format {
		s.Format = format
		tx.ledger.state.Put(tx, s)
	}
}

// NeedNewestFormat is NeedFormat(RetractionFormat).
//
// Deprecated: Use NeedFormat.
func (tx *Tx) NeedNewestFormat() { tx.NeedFormat(RetractionFormat) }

// UseReserve lets the change be written even when the disk is so full that other changes are refused. It is
// for small changes that remove access, and for the messages that tell other domains about them.
func (tx *Tx) UseReserve() { tx.urgent = true }

// Discard makes the change a dry run, which succeeds but has no effect.
func (tx *Tx) Discard() { tx.discard = true }

func (tx *Tx) fail(err error) {
	if tx.err == nil {
		tx.err = err
	}
}

func (tx *Tx) set(key string, data []byte) {
	if i := slices.IndexFunc(tx.writes, func(w write) bool { return w.key == key }); i >= 0 {
		tx.size -= writeSize(key, tx.writes[i].data)
		tx.writes = slices.Delete(tx.writes, i, i+1)
	}
	tx.writes = append(tx.writes, write{key, data})
	tx.size += writeSize(key, data)
}

// leastWrite is the smallest size that a write counts as. Badger also limits the number of writes in a
// transaction, and this keeps a group within that limit.
const leastWrite = 100

func writeSize(key string, data []byte) int {
	return max(leastWrite, len(key)+min(len(data), valueThreshold)+16)
}

func put[V any](tx *Tx, key string, v *V) {
	data, err := encode(key, v)
	tx.fail(err)
	tx.set(key, data)
}

// pending returns what this change or its group has written to a key.
func (tx *Tx) pending(key string) ([]byte, bool) {
	for _, w := range slices.Backward(tx.writes) {
		if w.key == key {
			return w.data, true
		}
	}
	data, ok := tx.group.writes[key]
	return data, ok
}

// write is the loop of the writer goroutine. The changes that arrive during one sync make up the next
// group.
func (l *Ledger) write() {
	defer close(l.stopped)
	g := &group{writes: map[string][]byte{}}
	for op := range l.ops {
		cut := false // a change of this operation has been refused for want of room
		for i := range op.errs {
			op.errs[i] = l.stage(g, func(tx *Tx) error {
				err := op.change(i, tx)
				if tx.size > maxTxSize {
					return fmt.Errorf("a change of %d bytes is over the limit of %d", tx.size, maxTxSize)
				}
				if err == nil && !tx.discard && len(tx.writes)+len(tx.entries) > 0 {
					err = l.checkSpace(tx, cut)
					cut = cut || err != nil
				}
				return err
			})
			g.results = append(g.results, &op.errs[i])
			if g.size >= l.groupSize() {
				l.commit(g)
				g.continues = op.errs[i] == nil && i+1 < len(op.errs)
			}
		}
		g.done = append(g.done, op.done)
		if len(l.ops) == 0 || len(g.done) >= cap(l.ops) {
			l.commit(g)
		}
	}
}

func (l *Ledger) stage(g *group, change func(*Tx) error) error {
	tx := &g.tx
	*tx = Tx{ledger: l, group: g, writes: tx.writes[:0], entries: tx.entries[:0], undo: tx.undo[:0], after: tx.after[:0]}
	encoded := g.encoded.Len()
	err := change(tx)
	if tx.err != nil {
		err = tx.err // the change may have drawn a wrong conclusion from a failed read
	}
	if err != nil || tx.discard {
		for _, undo := range slices.Backward(tx.undo) {
			undo()
		}
		g.encoded.Truncate(encoded)
		return err
	}
	for _, w := range tx.writes {
		if old, replaced := g.writes[w.key]; replaced {
			g.size -= writeSize(w.key, old)
		}
		g.writes[w.key] = w.data
	}
	g.size += tx.size
	g.entries, g.after = append(g.entries, tx.entries...), append(g.after, tx.after...)
	return nil
}

func (l *Ledger) commit(g *group) {
	if g.reader != nil {
		g.reader.Discard()
	}
	var err error
	if len(g.writes)+len(g.entries) > 0 {
		err = l.sync(g)
	}
	if g.space != nil {
		defer l.collectGarbage(*g.space) // after the group has been acknowledged
	}
	for _, r := range l.residents {
		r.settle(err == nil)
	}
	if err == nil {
		for _, e := range g.entries {
			l.recorded[e.kind].Add(1)
		}
		for _, f := range g.after {
			f()
		}
	} else {
		// Even a change that wrote nothing may have relied on one that is now lost.
		for _, result := range g.results {
			*result = err
		}
	}
	for _, done := range g.done {
		close(done)
	}
	clear(g.writes)
	g.encoded.Reset()
	*g = group{writes: g.writes, entries: g.entries[:0], encoded: g.encoded, results: g.results[:0], tx: g.tx}
}

func (l *Ledger) sync(g *group) error {
	var s state
	err := errors.Join(l.writePages(g), l.stage(g, func(tx *Tx) error {
		s = l.state.Read(tx)
		s.Format, s.Commits = max(s.Format, Format), s.Commits+1
		l.state.Put(tx, s)
		return nil
	}))
	txn := l.db.NewTransaction(true)
	defer txn.Discard()
	for key, data := range g.writes {
		l.written += int64(len(key) + len(data))
		if int64(len(data)) >= l.opts.threshold() {
			l.writtenLarge += int64(len(data))
		}
		if data == nil {
			err = errors.Join(err, txn.Delete([]byte(key)))
		} else {
			err = errors.Join(err, txn.Set([]byte(key), data))
		}
	}
	if err == nil {
		err = txn.Commit()
	}
	if err != nil {
		return fmt.Errorf("write the ledger: %w", err)
	}
	if err := l.head.advance(s.Commits); err != nil {
		l.opts.Log.Error("the ledger could not update the file that counts its commits", "error", err)
	}
	l.checkpointSoon(s)
	return nil
}
