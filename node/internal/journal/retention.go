package journal

import (
	"time"

	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/wire"
)

const pruneEvery = 10 * time.Minute

// Start starts two loops that run until Close. One deletes entries that are past their retention, at once and
// then every pruneEvery of steady time. The other logs the alerts that open and close.
func (j *Journal) Start() {
	var last time.Time
	j.PruneSoon()
	j.loops.Repeat(j.pruneDue, 2*time.Second, func() time.Duration {
		if now := j.cfg.Clock.Read(); j.pruneAsked.Swap(false) || now.Steady.Sub(last).Abs() >= pruneEvery {
			last = now.Steady
			j.loops.Report("old entries could not be removed from the ledger", j.cfg.Ledger.Prune(j.loops.Context(), now.Earliest().Add(-j.retention())))
		}
		return 0
	})
	j.loops.Repeat(nil, watchEvery, func() time.Duration {
		start := pace.Now()
		j.loops.Report("the alerts could not be written to the log", j.logAlerts())
		return 20 * pace.Since(start)
	})
}

// retention returns how long entries are kept. It is always longer than the trust window, because the journal
// is what stops a rating from being counted twice. It also allows for a clock that is ahead by too little to
// count as a jump.
func (j *Journal) retention() time.Duration {
	model := j.cfg.Settings.Trust
	return max(j.cfg.Settings.Ledger.Retention, model.Window+2*model.Step()+2*wire.MaxClockSkew) + j.cfg.Clock.Tolerance()
}

// PruneSoon has old entries deleted without waiting for the next interval.
func (j *Journal) PruneSoon() {
	j.pruneAsked.Store(true)
	j.pruneDue.Raise()
}

// Close stops the background loops.
func (j *Journal) Close() { j.loops.Stop() }
