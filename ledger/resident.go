package ledger

import (
	"iter"

	"github.com/puzpuzpuz/xsync/v4"
)

// resident is what the ledger needs of a Resident of any type.
type resident interface {
	load() error
	settle(committed bool)
}

// Resident is a table that is also held in memory, where it is read without a
// lock. Values are shared: copy a slice or a map before changing it.
type Resident[V any] struct {
	disk   Table[V]
	memory *xsync.Map[string, V]

	// changes holds the writer's uncommitted changes, in order. newest holds, for each key, the index of its
	// latest change.
	changes []change[V]
	newest  map[string]int
	// undo is dropLast, bound once so that a change allocates nothing.
	undo func()
	// byHome is nil except in the tables of guests.
	byHome map[string]int
}

type change[V any] struct {
	key     string
	value   V
	deleted bool
	// earlier is the place of the change to this key that came before, or -1.
	earlier int
	// growth is what the changes up to this one add to the count of records.
	growth int
}

func newResident[V any](l *Ledger, prefix string) *Resident[V] {
	r := &Resident[V]{disk: Table[V]{l, prefix}, memory: xsync.NewMap[string, V](), newest: map[string]int{}}
	r.undo = r.dropLast
	l.residents = append(l.residents, r)
	return r
}

// Get returns the committed value of a key, from memory.
func (r *Resident[V]) Get(key string) (v V, ok bool) { return r.memory.Load(key) }

// All yields the committed records, from memory and in no order.
func (r *Resident[V]) All() iter.Seq2[string, V] { return r.memory.Range }

// Len returns the number of committed records.
func (r *Resident[V]) Len() int { return r.memory.Size() }

// Count returns the number of records as a change sees it.
func (r *Resident[V]) Count(*Tx) int { return r.Len() + r.growth() }

func (r *Resident[V]) growth() int {
	if len(r.changes) == 0 {
		return 0
	}
	return r.changes[len(r.changes)-1].growth
}

// Read returns the value of a key as a change sees it.
func (r *Resident[V]) Read(_ *Tx, key string) (v V, ok bool) {
	if i, changed := r.newest[key]; changed {
		return r.changes[i].value, !r.changes[i].deleted
	}
	return r.Get(key)
}

// Put sets the value of a key.
func (r *Resident[V]) Put(tx *Tx, key string, v V) {
	r.stage(tx, key, v)
	put(tx, r.disk.prefix+key, &r.changes[len(r.changes)-1].value)
}

// Delete removes a key.
func (r *Resident[V]) Delete(tx *Tx, key string) {
	r.disk.Delete(tx, key)
	r.add(tx, change[V]{key: key, deleted: true})
}

// stage is Put for the memory alone.
func (r *Resident[V]) stage(tx *Tx, key string, v V) { r.add(tx, change[V]{key: key, value: v}) }

func (r *Resident[V]) add(tx *Tx, c change[V]) {
	c.earlier, c.growth = -1, r.growth()
	if i, changed := r.newest[c.key]; changed {
		c.earlier = i
	}
	if _, exists := r.Read(tx, c.key); exists && c.deleted {
		c.growth--
	} else if !exists && !c.deleted {
		c.growth++
	}
	r.newest[c.key], r.changes = len(r.changes), append(r.changes, c)
	tx.undo = append(tx.undo, r.undo)
}

func (r *Resident[V]) dropLast() {
	last := len(r.changes) - 1
	if c := r.changes[last]; c.earlier < 0 {
		delete(r.newest, c.key)
	} else {
		r.newest[c.key] = c.earlier
	}
	clear(r.changes[last:])
	r.changes = r.changes[:last]
}

func (r *Resident[V]) load() error {
	return r.disk.Scan("", func(key string, v V) bool {
		r.countHome(key, false)
		r.memory.Store(key, v)
		return true
	})
}

func (r *Resident[V]) settle(committed bool) {
	if committed {
		for key, i := range r.newest {
			r.countHome(key, r.changes[i].deleted)
			if r.changes[i].deleted {
				r.memory.Delete(key)
			} else {
				r.memory.Store(key, r.changes[i].value)
			}
		}
	}
	clear(r.newest)
	clear(r.changes)
	r.changes = r.changes[:0]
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
