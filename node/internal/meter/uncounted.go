package meter

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/troth-node/troth/node/contract"
)

// uncountedLife is how long use that was counted for nobody stays an alert.
const uncountedLife = time.Hour

// uncounted remembers, for each service, the recent use that was counted for nobody.
type uncounted struct {
	mu       sync.Mutex
	services map[string]uncountedUse
}

type uncountedUse struct {
	count int
	// cause is that of the latest, which came at the steady time last.
	cause string
	last  time.Time
}

func (u *uncounted) add(service string, count int, cause string, now time.Time) {
	if count == 0 {
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.services == nil {
		u.services = map[string]uncountedUse{}
	}
	u.services[service] = uncountedUse{count: u.services[service].count + count, cause: cause, last: now}
}

// Alerts returns one for each service with recent use that was counted for nobody.
func (m *Meter) Alerts() (alerts []contract.Alert) {
	u, now := &m.uncounted, m.cfg.Clock.Steady()
	u.mu.Lock()
	defer u.mu.Unlock()
	maps.DeleteFunc(u.services, func(_ string, use uncountedUse) bool { return now.Sub(use.last).Abs() > uncountedLife })
	for _, service := range slices.Sorted(maps.Keys(u.services)) {
		use := u.services[service]
		alerts = append(alerts, contract.Alert{Kind: "uncounted", Service: service, Message: fmt.Sprintf(
			"some use of %s was not counted against any user's budget (records so far: %d), most recently because %s. Check the server's log and its token settings", service, use.count, use.cause)})
	}
	return alerts
}
