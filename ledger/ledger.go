// Package ledger is a node's database. It keeps a journal of everything that has happened, and tables of
// the present state, in Badger. docs/architecture.md describes the stored format.
//
// [Open] returns a [Ledger], whose [Tables] hold the records. A [Table] is read from disk. A [Resident]
// table is also kept in memory, so that a decision never waits for the disk, and a [Cell] is a resident
// table of one value.
//
// Every write is a change: a function that is given to [Ledger.Update] and receives a [Tx]. One goroutine,
// the writer, runs the changes in order, commits them in groups, and syncs to disk before it acknowledges
// them. A method that takes a Tx also sees the uncommitted changes before it. Other methods see only what
// is committed.
//
// The journal is a sequence of [Entry] values, and an entry's place is its sequence number. Entries never
// change, but an [Amendment] can correct or retract one. [Tx.Record] appends an entry and adds its rating
// to the [Windows], which are the running sums from which trust is computed. The windows can always be
// rebuilt from the journal.
//
// Records age by the steady time, which is the machine's time with any clock jump taken out. A field named
// Leap holds the size of that jump. See [Clock].
package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"

	"github.com/troth-node/troth/protocol/trust"
)

// The versions of the stored format. A ledger moves to a newer format only when it first stores a record
// that an older release would misread, so a downgrade stays possible until then.
const (
	// Format is the one with which a ledger begins.
	Format = 1
	// RetractionFormat adds retractions, pins, suspended guests and tokens that expire.
	RetractionFormat = 2
	// BudgetFormat adds the further ratings of a grant, which budgets and incidents give, and the records of idle core-hours and of exemptions.
	BudgetFormat = 3

	// NewestFormat was the last format when it was released, and a released constant keeps its value.
	//
	// Deprecated: Use MaxFormat.
	NewestFormat = RetractionFormat
)

// MaxFormat returns the last format that this build reads.
func MaxFormat() int { return BudgetFormat }

// Errors that callers tell apart.
var (
	ErrLocked = errors.New("the ledger is in use by another process")
	ErrClosed = errors.New("the ledger is closed")
)

// Options configure a ledger.
type Options struct {
	// Params set the epochs of the windows. If they differ from the last run's,
	// the windows are rebuilt from the journal.
	Params trust.Params
	// OwnWeights keeps the bounds of the weights in Params, even if the domain has inherited others from its inviter.
	OwnWeights bool
	// KeepWindows prevents that rebuilding. It is for a ledger that is only being inspected.
	KeepWindows bool
	// BufferMB is the size of a memtable; 0 is 4.
	BufferMB int
	Log      *slog.Logger
	// Clock is the machine's if it is left out.
	Clock Clock

	readOnly bool
}

func (o Options) buffer() int64 { return int64(cmp.Or(o.BufferMB, 4)) << 20 }

// threshold returns the size from which a value goes to Badger's value log. It is lower for the smallest
// memtable, which the vectors of a large federation would otherwise fill at once.
func (o Options) threshold() int64 {
	if o.BufferMB == 1 {
		return valueThreshold / 16
	}
	return valueThreshold
}

// Ledger is an open ledger. It is safe for concurrent use.
type Ledger struct {
	Tables

	db        *badger.DB
	dir, home string
	opts      Options
	head      *head
	state     *Cell[state]
	residents []resident
	full      bool // as the writer last found the disk
	recorded  map[Kind]*atomic.Uint64
	// written counts the bytes that the writer has committed since the last forced compaction, and writtenLarge those that went to the value log.
	written, writtenLarge int64

	checkpointing, pruning sync.Mutex

	ops      chan *operation
	closing  sync.RWMutex // held for reading while ops may be sent to
	shutting sync.Mutex   // held through Close
	closed   bool
	stopped  chan struct{} // closed when the writer has ended
}

const stateKey = "!state"

// state is the ledger's record of itself, rewritten by every commit.
type state struct {
	Format  int    `cbor:"format"`
	Commits uint64 `cbor:"commits"`
	// The journal holds the entries after Pruned, up to Last.
	Pruned uint64 `cbor:"pruned"`
	Last   uint64 `cbor:"last"`
	// Posted numbers the notices in the outbox.
	Posted uint64 `cbor:"posted"`
	// Checkpoint is the entry up to which all stored windows are complete.
	Checkpoint uint64 `cbor:"checkpoint"`
	// Step is the length of an epoch in the stored windows, in nanoseconds.
	Step int64 `cbor:"step"`
	// Links is the linksVersion of the stored windows.
	Links int `cbor:"links,omitempty"`
	// Swept is the latest time by which anything was pruned, in Unix milliseconds.
	Swept int64 `cbor:"swept,omitempty"`
	// MarkedMachine and MarkedSteady are what ClockMark returns, in Unix milliseconds.
	MarkedMachine int64 `cbor:"machine,omitempty"`
	MarkedSteady  int64 `cbor:"steady,omitempty"`
	// Dated is the Unix time of the last entry.
	Dated    int64     `cbor:"dated,omitempty"`
	SetBacks []setBack `cbor:"setbacks,omitempty"`
}

// stageState changes the state without a write of its own, as each commit writes it.
func (l *Ledger) stageState(tx *Tx, s state) { l.state.table.stage(tx, "", s) }

// Open opens the ledger in dir, creating it if there is none.
func Open(dir string, opts Options) (*Ledger, error) { return open(dir, dir, opts) }

// open opens the files in dir. Space reports on the disk that holds home, which differs from dir only when
// Inspect works on a copy.
func open(dir, home string, opts Options) (*Ledger, error) {
	if opts.Clock == nil {
		opts.Clock = machineClock{}
	}
	db, err := openBadger(dir, opts)
	if err != nil {
		return nil, err
	}
	l := &Ledger{db: db, dir: dir, home: home, opts: opts, ops: make(chan *operation, 256), stopped: make(chan struct{})}
	l.recorded = map[Kind]*atomic.Uint64{}
	for _, kind := range Kinds() {
		l.recorded[kind] = new(atomic.Uint64)
	}
	l.state = newCell[state](l, stateKey)
	l.Tables = newTables(l)
	if err := l.load(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	l.written = 1 // what earlier runs have left is not known, so a nearly full disk gets one compaction
	go l.write()
	if err := l.adoptEpochs(); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Ledger) load() (err error) {
	if err := l.residents[0].load(); err != nil {
		return err
	}
	s := l.state.Get()
	if s.Format > MaxFormat() {
		return fmt.Errorf("the ledger has format %d, and this troth reads up to format %d: run the newer troth that wrote it", s.Format, MaxFormat())
	}
	for _, r := range l.residents[1:] {
		if err := r.load(); err != nil {
			return err
		}
	}
	if err := l.checkJournal(s); err != nil {
		return err
	}
	if err := l.catchUpWindows(s); err != nil {
		return err
	}
	l.head, err = openHead(l.dir, s.Commits)
	return err
}

// Close finishes the writes under way and closes the ledger.
func (l *Ledger) Close() error {
	l.shutting.Lock()
	defer l.shutting.Unlock()
	if l.closed {
		return nil
	}
	l.closing.Lock()
	l.closed = true
	close(l.ops)
	l.closing.Unlock()
	<-l.stopped
	if err := needRoom(l.dir, leastRoom); err != nil {
		// Closing Badger would flush its memtables, for which there is no room. Every acknowledged write is in
		// the write-ahead log, so the next start recovers as it would after a crash.
		return errors.Join(l.head.close(), err)
	}
	return errors.Join(l.head.close(), l.db.Close())
}
