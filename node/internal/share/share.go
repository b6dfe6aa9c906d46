// Package share holds the rule by which several parties use a room of a fixed size, so that a few cannot take all of it.
package share

// Tight reports whether half of a room is taken.
func Tight(taken, room int) bool { return taken >= room/2 }

// Allows reports whether a party may add to what it holds. Anyone may until the room is tight.
// From then on, only a party that holds less than a tenth of what is still free may.
func Allows(own, taken, room int) bool { return !Tight(taken, room) || 10*own < room-taken }
