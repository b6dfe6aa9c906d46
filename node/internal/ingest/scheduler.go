package ingest

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
)

// An alert opens when no jobs have come for silentAfter. The alert for a refused token lasts refusedLife, or until a good token is shown.
const silentAfter, refusedLife = 3 * time.Hour, time.Hour

// Scheduler notices when a scheduler's integration has stopped working. That would otherwise go unseen, because the hook lets jobs through.
type Scheduler struct {
	clock *clock.Clock
	since func() (time.Time, bool)

	mu sync.Mutex
	// lastJobs is the steady time at which jobs were last sent, or at which the node started.
	lastJobs time.Time
	// refused holds the steady time at which each route has last refused a token, unless it has taken one since.
	refused map[string]time.Time
}

func (s *Scheduler) noteJobs(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastJobs = now
}

// NoteSignIn takes the outcome of a sign-in at one of the scheduler's routes.
func (s *Scheduler) NoteSignIn(route string, admitted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if delete(s.refused, route); !admitted {
		s.refused[route] = s.clock.Steady()
	}
}

// Alerts returns one for a wrong token, and one if a site with a scheduler's token has sent no jobs for hours.
func (s *Scheduler) Alerts() (alerts []contract.Alert) {
	now := s.clock.Read()
	made, expected := s.since()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, route := range slices.Sorted(maps.Keys(s.refused)) {
		if now.Steady.Sub(s.refused[route]) < refusedLife {
			alerts = append(alerts, contract.Alert{Kind: "scheduler", Message: fmt.Sprintf(
				`%s was last called with a wrong or missing token, so jobs may go unchecked or uncounted: make one with "troth token scheduler LABEL --out FILE"`, route)})
		}
	}
	if expected && now.Steady.Sub(s.lastJobs) > silentAfter && now.Machine.Sub(made) > silentAfter {
		alerts = append(alerts, contract.Alert{Kind: "scheduler", Message: fmt.Sprintf(
			`no jobs have been ingested since %s: check the script that runs sacct, or revoke the scheduler's token if it is no longer used`, s.lastJobs.Add(now.Leap()).UTC().Format("2006-01-02 15:04 UTC"))})
	}
	return alerts
}
