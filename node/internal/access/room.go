package access

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/share"
	"github.com/troth-node/troth/protocol/wire"
)

// This file bounds the live grants, which are held in memory.

// Limits of the grants that have neither expired nor ended. One with long names counts as several.
const (
	maxLiveOwn   = 500_000
	maxLiveGuest = 100_000 // of each home domain
)

// holder identifies a user who holds grants or, if user is empty, all the users of a domain together.
type holder struct{ home, user string }

// size returns how many grants g counts as against the limits. A grant with long names uses more memory, and counts
// as several.
func size(g *ledger.Grant) int {
	return 1 + (len(g.User)+len(g.Object)+len(g.Actions)+len(g.FQANs))/256
}

func (l *Live) tally(g *ledger.Grant, change int) {
	l.heldInAll += change
	for _, h := range []holder{{home: g.Home}, {home: g.Home, user: g.User}} {
		l.held[h] += change
		if l.held[h] == 0 {
			delete(l.held, h)
		}
	}
}

// roomOf returns how many grants the users of a domain may hold.
func (l *Live) roomOf(home string) int {
	if home == l.domain {
		return maxLiveOwn
	}
	return maxLiveGuest
}

// full returns a refusal and true if a domain's users have reached their limit of grants, or if this user holds more
// than a fair share of it.
func (l *Live) full(g *ledger.Grant) (decision, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch own, all, room := l.held[holder{home: g.Home, user: g.User}], l.held[holder{home: g.Home}], l.roomOf(g.Home); {
	case all >= room:
		return barred("the users of %s hold %d grants at %s, which is the limit: try again when some have expired or been revoked", g.Home, room, l.domain), true
	case !share.Allows(own, all, room):
		return barred("the user holds %d grants at %s, and the remaining capacity is reserved for other users: revoke some, or let them expire", own, l.domain), true
	}
	return decision{}, false
}

// Alerts returns an alert for each domain whose users have reached half of their limit of grants. It names the user
// who holds the most.
func (l *Live) Alerts() (alerts []contract.Alert) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !share.Tight(l.heldInAll, maxLiveGuest) {
		return nil
	}
	largest := map[string]holder{}
	for h, own := range l.held {
		if top := largest[h.home]; h.user != "" && share.Tight(l.held[holder{home: h.home}], l.roomOf(h.home)) && cmp.Or(own-l.held[top], cmp.Compare(top.user, h.user)) > 0 {
			largest[h.home] = h
		}
	}
	for _, home := range slices.Sorted(maps.Keys(largest)) {
		top, name := largest[home], largest[home].user
		if home != l.domain {
			name = wire.GuestName(home, name)
		}
		alerts = append(alerts, contract.Alert{Kind: "room", Domain: home, Message: fmt.Sprintf(
			"the users of %s hold %d grants, and the limit is %d, so users who already hold many are refused more. %.200s holds the most (%d); suspend that user to revoke them",
			home, l.held[holder{home: home}], l.roomOf(home), name, l.held[top])})
	}
	return alerts
}
