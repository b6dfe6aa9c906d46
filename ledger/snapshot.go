package ledger

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/dgraph-io/badger/v4"
)

// maxRecord bounds a key or a value in a dump.
const maxRecord = 16 << 20

// Snapshot is a consistent view of the ledger as of one commit, while writes go on. Backups use it because
// Badger's own Backup reads with several transactions, and so could capture half of a commit.
type Snapshot struct {
	ledger *Ledger
	txn    *badger.Txn
}

// Snapshot returns the ledger as of now. Close it.
func (l *Ledger) Snapshot() *Snapshot { return &Snapshot{l, l.db.NewTransaction(false)} }

// Close releases the snapshot.
func (s *Snapshot) Close() { s.txn.Discard() }

// each visits every record, and stops with an error at the first whose checksum is wrong.
func (s *Snapshot) each(visit func(key, data []byte) error) error {
	it := s.txn.NewIterator(badger.IteratorOptions{})
	defer it.Close()
	for it.Rewind(); it.Valid(); it.Next() {
		key := it.Item().Key()
		data, err := it.Item().ValueCopy(nil)
		if err != nil {
			return damaged("the record %.40q: %v", key, err)
		}
		if _, err := verify(key, data); err != nil {
			return err
		}
		if err := visit(key, data); err != nil {
			return err
		}
	}
	return nil
}

// Dump writes each key and value after its length as a varint.
func (s *Snapshot) Dump(w io.Writer) error {
	var record []byte
	return s.each(func(key, data []byte) error {
		record = append(binary.AppendUvarint(record[:0], uint64(len(key))), key...)
		record = append(binary.AppendUvarint(record, uint64(len(data))), data...)
		_, err := w.Write(record)
		return err
	})
}

// Verify checks that every record's checksum is right, that the journal has no gap, and that replaying the
// journal gives the stored windows. It returns the number of entries.
func (s *Snapshot) Verify() (entries uint64, err error) {
	l := s.ledger
	if err := recoverAsError(l.db.VerifyChecksum); err != nil {
		return 0, damaged("%.200v", err)
	}
	head, _, err := get[state](s.txn, stateKey)
	if err != nil {
		return 0, err
	}
	stored, replayed := map[windowKey]window{}, map[windowKey]window{}
	for _, table := range l.windowTables() {
		if err := table.disk.scan(s.txn, "", "", func(key string, w window) bool {
			stored[windowKey{table, key}] = w
			return true
		}); err != nil {
			return 0, err
		}
	}
	if err := cmp.Or(s.each(func(_, _ []byte) error { return nil }), l.entriesAfter(s.txn, 0, func(e Entry) {
		entries++
		for at := range l.effects(&e) {
			if replayed[at] = replayed[at].with(l.opts.Params, at, &e); e.Seq > head.Checkpoint {
				stored[at] = stored[at].with(l.opts.Params, at, &e)
			}
		}
	})); err != nil {
		return 0, err
	}
	if entries != head.Last-head.Pruned {
		return 0, damaged("the journal holds %d of its %d entries", entries, head.Last-head.Pruned)
	}
	if head.Step != int64(l.opts.Params.Step()) {
		return entries, nil // the windows are of another trust.window, and will be rebuilt
	}
	if err := l.stale.disk.scan(s.txn, "", "", func(key string, _ uint64) bool {
		if at, has := l.windowOf(partyOf(key)); has { // it is about to be counted again
			delete(stored, at)
			delete(replayed, at)
		}
		return true
	}); err != nil {
		return 0, err
	}
	// If the clock has gone back, the two are compared as of the time by which they were pruned.
	now := l.opts.Params.Epoch(time.UnixMilli(max(l.steady().UnixMilli(), head.Swept)))
	for _, side := range []map[windowKey]window{stored, replayed} {
		for at := range side {
			t, m := stored[at].Window.Trust(now)
			if want, n := replayed[at].Window.Trust(now); t != want || m != n {
				return 0, Damage{
					What:   fmt.Sprintf("the tables hold %d ratings and a trust of %g for %.80q, but the journal gives %d ratings and %g", m, t, at.key, n, want),
					Remedy: "the journal is intact: start the node once with another trust.window, which rebuilds the tables from it",
				}
			}
		}
	}
	return entries, nil
}

// Load makes a ledger in a new folder from a dump.
func Load(dir string, dump io.Reader, log *slog.Logger) error {
	db, err := openBadger(dir, Options{Log: log})
	if err != nil {
		return err
	}
	err = load(db, dir, bufio.NewReader(dump))
	var s state
	if err == nil {
		err = db.View(func(txn *badger.Txn) (err error) {
			s, _, err = get[state](txn, stateKey)
			return err
		})
	}
	if err = errors.Join(err, db.Close()); err != nil {
		return err
	}
	h, err := openHead(dir, 0)
	if err != nil {
		return err
	}
	return errors.Join(h.advance(s.Commits), h.close())
}

func load(db *badger.DB, dir string, in *bufio.Reader) error {
	batch := db.NewWriteBatch()
	defer batch.Cancel()
	const maxCompactionRoom = 116 << 20 // the keys come in order, so few tables overlap
	for written, checked := int64(0), int64(0); ; {
		key, err := readSized(in)
		if errors.Is(err, io.EOF) {
			return batch.Flush()
		} else if err != nil {
			return err
		}
		data, err := readSized(in)
		if err == nil {
			_, err = verify(key, data)
		}
		if written += int64(len(key) + len(data)); err == nil && written > checked {
			checked, err = written+1<<20, needRoom(dir, flushRoom+min(written, maxCompactionRoom))
		}
		if err == nil {
			err = batch.Set(key, data)
		}
		if err != nil {
			return err
		}
	}
}

func readSized(in *bufio.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(in)
	if err != nil {
		return nil, err
	} else if size > maxRecord {
		return nil, errors.New("a record is larger than the size limit")
	}
	data := make([]byte, size)
	_, err = io.ReadFull(in, data)
	return data, err
}
