package federation

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/protocol/wire"
)

// clones finds out whether another node is running with this one's key.
//
// Meeting a roster that it has not signed proves nothing to a node, since a restored one meets those of its own past. So each run
// names itself in its roster, and the last other run that it has met. A roster that names this run as met was signed after this run
// began, which no past run can have done. No clock plays a part in that. Two copies keep replacing each other's rosters, so the proof
// is renewed at each catch-up for as long as both run.
type clones struct {
	clock *clock.Clock
	run   uint64
	// memory is for how long one sighting counts.
	memory time.Duration

	mu  sync.Mutex
	met uint64
	// These are uptimes. A copy is suspected until the first, and known of until the second.
	suspected, proven time.Duration
	// answerDue says that the roster has to be handed to the members, because another run's has replaced it there.
	answerDue bool
}

// newClones suspects a copy from the start if the folder has been run before, because this node may be that copy.
func newClones(c *clock.Clock, settings config.Mesh, hasRun bool) *clones {
	cl := &clones{clock: c, run: rand.Uint64() | 1, memory: max(15*time.Second, 6*settings.CatchUp)}
	if hasRun {
		cl.suspected = c.Uptime() + cl.memory
	}
	return cl
}

// meet takes in a roster under this domain's key that has come from a peer.
func (c *clones) meet(roster wire.Roster) {
	if roster.Run == c.run {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.met, c.suspected, c.answerDue = roster.Run, c.clock.Uptime()+c.memory, true
	if roster.MetRun == c.run {
		c.proven = c.suspected
	}
}

// mark completes this domain's roster.
func (c *clones) mark(roster *wire.Roster) {
	c.mu.Lock()
	defer c.mu.Unlock()
	roster.Run, roster.MetRun, roster.Cloned = c.run, c.met, c.clock.Uptime() < c.proven
}

// takeAnswerDue reports, once for each roster that has been met, that an answer is due.
func (c *clones) takeAnswerDue() (due bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	due, c.answerDue = c.answerDue, false
	return due
}

// MayBeCloned reports whether a copy of this node is running, or it is too early to tell. A grant that is unknown here may then be the copy's.
func (f *Federation) MayBeCloned() bool {
	f.clones.mu.Lock()
	defer f.clones.mu.Unlock()
	return f.clones.clock.Uptime() < f.clones.suspected
}

// cloneAlerts returns one if this domain is cloned, and one for each member that says so of itself.
func (f *Federation) cloneAlerts() (alerts []contract.Alert) {
	book := f.Members.Book()
	var own wire.Roster
	if f.clones.mark(&own); own.Cloned {
		alerts = append(alerts, contract.Alert{Kind: "clone", Domain: book.Self.Domain, Message: "another node is running with this domain's key, and each of the two " +
			`misses some of the members' ratings and notices. Stop the copy that you do not mean to keep. If you have started none, the key is stolen: run "troth key rotate"`})
	}
	for _, r := range book.Members() {
		if f.Archive.Roster(r.Domain).Cloned {
			alerts = append(alerts, contract.Alert{Kind: "clone", Domain: r.Domain, Message: fmt.Sprintf(
				"two nodes are running with the key of %s, so ratings and notices may reach the wrong one. Ask its operator to stop one of them", r.Domain)})
		}
	}
	return alerts
}
