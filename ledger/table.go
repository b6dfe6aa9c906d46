package ledger

import (
	"errors"
	"iter"

	"github.com/dgraph-io/badger/v4"
	"github.com/puzpuzpuz/xsync/v4"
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

// ReadOr is Read for a caller that may hold the committed value, which spares the disk.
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

// resident is what the ledger needs of a Resident of any type.
type resident interface {
	load() error
	settle(committed bool)
}

// Resident is a table that is also held in memory, where it is read without a
// lock. Values are shared: copy a slice or a map before changing it.
type Resident[V any] struct {
	disk   Table[V]
	memory *xsync.Map[string, *V]
	staged map[string]*V // the writer's uncommitted values; nil deletes
	growth int           // what they add to the count
}

func newResident[V any](l *Ledger, prefix string) *Resident[V] {
	r := &Resident[V]{disk: Table[V]{l, prefix}, memory: xsync.NewMap[string, *V](), staged: map[string]*V{}}
	l.residents = append(l.residents, r)
	return r
}

// Get returns the committed value of a key, from memory.
func (r *Resident[V]) Get(key string) (v V, ok bool) {
	if p, ok := r.memory.Load(key); ok {
		return *p, true
	}
	return v, false
}

// All yields the committed records, from memory and in no order.
func (r *Resident[V]) All() iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		r.memory.Range(func(key string, v *V) bool { return yield(key, *v) })
	}
}

// Len returns the number of committed records.
func (r *Resident[V]) Len() int { return r.memory.Size() }

// Count returns the number of records as a change sees it.
func (r *Resident[V]) Count(*Tx) int { return r.Len() + r.growth }

// Read returns the value of a key as a change sees it.
func (r *Resident[V]) Read(_ *Tx, key string) (v V, ok bool) {
	p, staged := r.staged[key]
	switch {
	case !staged:
		return r.Get(key)
	case p == nil:
		return v, false
	}
	return *p, true
}

// Put sets the value of a key.
func (r *Resident[V]) Put(tx *Tx, key string, v V) {
	put(tx, r.disk.prefix+key, &v)
	r.stage(tx, key, &v)
}

// Delete removes a key.
func (r *Resident[V]) Delete(tx *Tx, key string) {
	r.disk.Delete(tx, key)
	r.stage(tx, key, nil)
}

func (r *Resident[V]) stage(tx *Tx, key string, v *V) {
	old, had := r.staged[key]
	growth := r.growth
	if _, exists := r.Read(tx, key); exists && v == nil {
		r.growth--
	} else if !exists && v != nil {
		r.growth++
	}
	r.staged[key] = v
	tx.undo = append(tx.undo, func() {
		r.growth = growth
		if had {
			r.staged[key] = old
		} else {
			delete(r.staged, key)
		}
	})
}

func (r *Resident[V]) load() error {
	return r.disk.Scan("", func(key string, v V) bool {
		r.show(key, &v)
		return true
	})
}

func (r *Resident[V]) settle(committed bool) {
	if committed {
		for key, v := range r.staged {
			r.show(key, v)
		}
	}
	clear(r.staged)
	r.growth = 0
}

func (r *Resident[V]) show(key string, v *V) {
	if v == nil {
		r.memory.Delete(key)
	} else {
		r.memory.Store(key, v)
	}
}

// Cell is a resident table of one value, which starts as zero.
type Cell[V any] struct{ table *Resident[V] }

func newCell[V any](l *Ledger, key string) *Cell[V] { return &Cell[V]{newResident[V](l, key)} }

// Get returns the committed value, from memory.
func (c *Cell[V]) Get() V {
	v, _ := c.table.Get("")
	return v
}

// Read returns the value as a change sees it.
func (c *Cell[V]) Read(tx *Tx) V {
	v, _ := c.table.Read(tx, "")
	return v
}

// Put sets the value.
func (c *Cell[V]) Put(tx *Tx, v V) { c.table.Put(tx, "", v) }
