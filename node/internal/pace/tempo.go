package pace

import (
	"time"

	"github.com/troth-node/troth/config"
)

// Tempo holds the short waits that follow from a node's settings.
type Tempo struct {
	// Beat is the unit of the waits. It is mesh.coalesce, but at most a second.
	Beat time.Duration
	// EpochCheck is how often a loop checks whether an epoch of the trust model has ended.
	EpochCheck time.Duration
}

// TempoOf returns the tempo of a node with these settings.
func TempoOf(c config.Config) Tempo {
	return Tempo{Beat: min(c.Mesh.Coalesce, time.Second), EpochCheck: min(max(c.Trust.Step()/2, 50*time.Millisecond), 5*time.Second)}
}

// Patience returns how long to collect changes before starting work whose cost grows with the number of
// members.
func (t Tempo) Patience(members int) time.Duration {
	return t.Beat * time.Duration(min(max(members, 25), 250)) / 50
}
