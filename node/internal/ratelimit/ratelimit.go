// Package ratelimit limits how fast each user may make requests, so that one user cannot fill the disk or
// monopolise the node. Its state is kept in memory only.
//
// [Limits] gives each user one allowance for requests and a separate allowance for renewals. A runaway script
// therefore cannot stop the grants of its owner's running jobs from being renewed.
package ratelimit

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/tally"
)

// Kind says which of a user's allowances something counts against.
type Kind string

// The two allowances.
const (
	Requests Kind = "requests"
	Renewals Kind = "renewals"
)

const (
	// A run of refusals is over once no request has been refused for quietAfter.
	quietAfter = time.Minute
	// alertAfter is how long a run of refusals must last before an alert opens. It is longer than an array of
	// 10,000 jobs has to wait at the default rate.
	alertAfter = 20 * time.Minute
)

// Limits holds a token bucket for each user and Kind. It is safe for concurrent use.
type Limits struct {
	// Refused counts the refusals since the start, by kind.
	Refused tally.Tally

	settings config.API
	clock    *clock.Clock

	mu         sync.Mutex
	allowances map[key]*allowance
	swept      time.Time
}

type key struct {
	user string
	kind Kind
}

type allowance struct {
	*rate.Limiter
	// The latest run of refusals has lasted from firstRefusal to lastRefusal.
	firstRefusal, lastRefusal time.Time
}

// New returns the limits that the settings ask for.
func New(settings config.API, c *clock.Clock) *Limits {
	return &Limits{Refused: tally.New(string(Requests), string(Renewals)), settings: settings, clock: c, allowances: map[key]*allowance{}}
}

// Charge counts one request or renewal of a user. If the user is past the limit, it returns an error that says when to try again.
func (l *Limits) Charge(user string, kind Kind) error {
	if l.settings.UserRate == 0 {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	l.sweep(now)
	a := l.allowances[key{user, kind}]
	if a == nil {
		a = &allowance{Limiter: rate.NewLimiter(rate.Limit(l.settings.UserRate), l.settings.UserBurst)}
		l.allowances[key{user, kind}] = a
	}
	if a.AllowN(now, 1) {
		return nil
	}
	if now.Sub(a.lastRefusal) > quietAfter {
		a.firstRefusal = now
	}
	a.lastRefusal = now
	l.Refused.Count(string(kind))
	wait := math.Ceil((1 - a.TokensAt(now)) / float64(l.settings.UserRate))
	return &contract.Error{Code: contract.Unavailable, Retry: true, RetryAfter: max(1, int(wait)), Message: fmt.Sprintf(
		"you have made too many %s: this node's rate limit is %d a second for each user, after the first %d. Wait a moment and try again", kind, l.settings.UserRate, l.settings.UserBurst)}
}

// now returns a time based on uptime, so that setting the clock neither refills nor drains an allowance.
func (l *Limits) now() time.Time { return time.Unix(0, 0).Add(l.clock.Uptime()) }

// sweep forgets the allowances that have refilled completely, so that the map does not keep growing.
func (l *Limits) sweep(now time.Time) {
	if now.Sub(l.swept) >= quietAfter {
		l.swept = now
		maps.DeleteFunc(l.allowances, func(_ key, a *allowance) bool { return a.TokensAt(now) >= float64(l.settings.UserBurst) })
	}
}

// Alerts returns an alert for each user who has been rate limited for alertAfter, and still is.
func (l *Limits) Alerts() (alerts []contract.Alert) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	for k, a := range l.allowances {
		if now.Sub(a.lastRefusal) <= quietAfter && a.lastRefusal.Sub(a.firstRefusal) >= alertAfter {
			alerts = append(alerts, contract.Alert{Kind: "rate", User: k.user, Message: fmt.Sprintf(
				"%.200s has made more than %d %s a second for over %s, and is being slowed by the rate limit. Ask the user whether a script is looping, or raise api.user_rate if the work is real",
				k.user, l.settings.UserRate, k.kind, config.FormatDuration(alertAfter))})
		}
	}
	slices.SortFunc(alerts, func(a, b contract.Alert) int { return cmp.Compare(a.Message, b.Message) })
	return alerts
}
