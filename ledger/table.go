package ledger

import (
	"errors"

	"github.com/dgraph-io/badger/v4"
)

// Table is a table on disk.
type Table[V any] struct {
	ledger *Ledger
	prefix string
}

// Get returns the committed value of a key.
func (t *Table[V]) Get(key string) (v V, ok bool, err error) {
	err = t.ledger.db.View(func(txn *badger.Txn) error {
		v, ok, err = get[V](txn, t.prefix+key)
		return err
	})
	return v, ok, err
}

func get[V any](txn *badger.Txn, key string) (v V, ok bool, err error) {
	item, err := txn.Get([]byte(key))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return v, false, nil
	} else if err != nil {
		return v, false, err
	}
	v, err = decodeItem[V](item)
	return v, err == nil, err
}

// Read returns the value of a key as a change sees it.
func (t *Table[V]) Read(tx *Tx, key string) (v V, ok bool) {
	key = t.prefix + key
	var err error
	if data, written := tx.pending(key); !written {
		if tx.group.reader == nil {
			tx.group.reader = t.ledger.db.NewTransaction(false)
		}
		v, ok, err = get[V](tx.group.reader, key)
	} else if ok = data != nil; ok {
		v, err = decode[V]([]byte(key), data)
	}
	tx.fail(err)
	return v, ok
}

// ReadOr is like Read, but avoids reading the disk if the caller already has the committed value. committed
// may be nil.
func (t *Table[V]) ReadOr(tx *Tx, key string, committed *V) (v V, ok bool) {
	if _, written := tx.pending(t.prefix + key); committed != nil && !written {
		return *committed, true
	}
	return t.Read(tx, key)
}

// Put sets the value of a key.
func (t *Table[V]) Put(tx *Tx, key string, v V) { put(tx, t.prefix+key, &v) }

// Delete removes a key.
func (t *Table[V]) Delete(tx *Tx, key string) { tx.set(t.prefix+key, nil) }

// Scan visits the committed records whose keys begin with prefix, in the order
// of their keys, until visit returns false.
func (t *Table[V]) Scan(prefix string, visit func(key string, v V) bool) error {
	return t.ScanFrom(prefix, "", visit)
}

// ScanFrom is Scan from the first key that is not below prefix+from.
func (t *Table[V]) ScanFrom(prefix, from string, visit func(key string, v V) bool) error {
	return t.ledger.db.View(func(txn *badger.Txn) error { return t.scan(txn, prefix, from, visit) })
}

func (t *Table[V]) scan(txn *badger.Txn, prefix, from string, visit func(key string, v V) bool) error {
	it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte(t.prefix + prefix)})
	defer it.Close()
	for it.Seek([]byte(t.prefix + prefix + from)); it.Valid(); it.Next() {
		v, err := decodeItem[V](it.Item())
		if err != nil || !visit(string(it.Item().Key()[len(t.prefix):]), v) {
			return err
		}
	}
	return nil
}
