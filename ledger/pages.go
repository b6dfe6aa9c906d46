package ledger

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/fxamacker/cbor/v2"
	"github.com/klauspost/compress/s2"
)

// The entries of one commit are stored together in pages, because Badger's cost depends on the number of
// keys. A page's key is the place of its first entry in 8 bytes, followed by the number of its entries in 1
// byte.
const pageEntries, pageKeySize = 32, 9

// storedPage is an array of entries or, if there are several, a string of bytes that holds the array compressed with S2.
type storedPage []Entry

func (p *storedPage) UnmarshalCBOR(data []byte) (err error) {
	const byteString = 2
	if data[0]>>5 == byteString {
		var packed []byte
		if err = decoder.Unmarshal(data, &packed); err == nil {
			data, err = s2.Decode(nil, packed)
		}
	}
	if err != nil {
		return err
	}
	return decoder.Unmarshal(data, (*[]Entry)(p))
}

func pageKey(first uint64, count int) string {
	return seqKey(first) + string([]byte{byte(count)})
}

// pageOf reads the end of the key of a page, or of the index.
func pageOf[Key string | []byte](key Key) (first uint64, count int) {
	end := []byte(key[len(key)-pageKeySize:])
	return binary.BigEndian.Uint64(end), int(end[8])
}

// numbered completes the entries of a page: it gives them their places, their dates by the machine's clock, and an action if they were stored without one.
func numbered[Key string | []byte](key Key, page []Entry) []Entry {
	first, _ := pageOf(key)
	for i := range page {
		page[i].Seq, page[i].Time = first+uint64(i), page[i].Time.Add(page[i].Leap)
		if page[i].Action == "" && page[i].changesUser() {
			page[i].Action = oldActionOf(&page[i])
		}
	}
	return page
}

// subject is what the index lists pages by: a domain or a user.
type subject struct{ kind, name string }

func (e Entry) subjects() [2]subject { return [2]subject{{"d", e.Domain}, {"u", e.User}} }

func (s subject) prefix() string {
	sum := sha256.Sum256([]byte(s.kind + s.name))
	return string(sum[:8])
}

// pendingEntry is an entry on its way into a page.
type pendingEntry struct {
	seq      uint64
	kind     Kind
	data     cbor.RawMessage
	subjects [2]subject
}

// writePages stores and indexes the entries of a group. Each page is written as a separate change, because
// a change searches its own writes linearly and must stay small.
func (l *Ledger) writePages(g *group) (err error) {
	for page := range slices.Chunk(g.entries, pageEntries) {
		err = errors.Join(err, l.stage(g, func(tx *Tx) error { return l.writePage(tx, page) }))
	}
	return err
}

func (l *Ledger) writePage(tx *Tx, page []pendingEntry) error {
	key, data := pageKey(page[0].seq, len(page)), make([]cbor.RawMessage, len(page))
	indexed := make([]subject, 0, 2*pageEntries)
	for i, e := range page {
		data[i] = e.data
		for _, s := range e.subjects {
			if s.name != "" && !slices.Contains(indexed, s) {
				indexed = append(indexed, s)
				l.index.Put(tx, s.prefix()+key, true)
			}
		}
	}
	if len(page) == 1 {
		put(tx, l.journal.prefix+key, &data)
		return nil
	}
	array := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(array)
	array.Reset()
	if err := encoder.MarshalToBuffer(data, array); err != nil {
		return err
	}
	array.Grow(s2.MaxEncodedLen(array.Len()))
	put(tx, l.journal.prefix+key, new(s2.Encode(array.AvailableBuffer(), array.Bytes())))
	return nil
}

// entriesAfter visits the entries after a place, in order and as amended.
func (l *Ledger) entriesAfter(txn *badger.Txn, seq uint64, visit func(Entry)) error {
	amendments, err := l.amendmentsAfter(txn, seq)
	if err != nil {
		return err
	}
	return l.journal.scan(txn, "", pageKey(max(seq, pageEntries)-pageEntries, 0), func(key string, page storedPage) bool {
		for _, e := range numbered(key, page) {
			if e.Seq > seq {
				visit(amendments[e.Seq].Apply(e))
			}
		}
		return true
	})
}

// replay is entriesAfter on what is committed.
func (l *Ledger) replay(seq uint64, visit func(Entry)) error {
	return l.db.View(func(txn *badger.Txn) error { return l.entriesAfter(txn, seq, visit) })
}

// checkJournal finds entries lost from the middle, as when Badger has dropped a file.
func (l *Ledger) checkJournal(s state) error {
	next := s.Pruned + 1
	err := l.db.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte(l.journal.prefix)})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
			first, count := pageOf(it.Item().Key())
			if first != next {
				break
			}
			next += uint64(count)
		}
		return nil
	})
	if err == nil && next != s.Last+1 {
		return damaged("the journal should run from entry %d to %d, and breaks off before %d", s.Pruned+1, s.Last, next)
	}
	return err
}
