// Package share holds the rule by which several parties share a fixed capacity, such as the entries of a
// table, so that a few of them cannot use it all up. [Allows] applies the rule.
package share

// Tight reports whether at least half of the capacity room is taken.
func Tight(taken, room int) bool { return taken >= room/2 }

// Allows reports whether a party that holds own may take more, when taken of the capacity room is in use. Any
// party may until half is taken. From then on, a party may only if it holds less than a tenth of what is still
// free.
func Allows(own, taken, room int) bool { return !Tight(taken, room) || 10*own < room-taken }
