package ledger

import "strings"

// newGuestTable returns a table whose keys are GuestKeys, and which counts its records by their homes.
func newGuestTable[V any](l *Ledger, prefix string) *Resident[V] {
	r := newResident[V](l, prefix)
	r.byHome = map[string]int{}
	return r
}

// CountOfHome returns how many committed records in a table of guests belong to one home domain. It may
// only be called within a change.
func (r *Resident[V]) CountOfHome(_ *Tx, home string) int { return r.byHome[home] }

// countHome is called before a key is stored in memory, or deleted there.
func (r *Resident[V]) countHome(key string, deleted bool) {
	if r.byHome == nil {
		return
	}
	home, _, _ := strings.Cut(key, "/")
	switch _, exists := r.Get(key); {
	case !exists && !deleted:
		r.byHome[home]++
	case exists && deleted:
		r.byHome[home]--
	}
}
