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

// clones detects another node that is running with this node's key, such as a copied virtual machine.
//
// Seeing an unfamiliar roster under its own key proves nothing to a node, because a node restored from a
// backup sees rosters from its own past. So each run of the program picks a random id. Its roster carries that
// id (Run), and the id of the last other run whose roster it has seen (MetRun). A roster whose MetRun is this
// run's id must have been signed after this run began, so it comes from a live copy. The proof does not depend
// on any clock. Two copies keep replacing each other's rosters, so the proof is renewed at each catch-up for
// as long as both run.
type clones struct {
	clock *clock.Clock
	run   uint64
	// memory is how long a sighting of another run is remembered.
	memory time.Duration

	mu  sync.Mutex
	met uint64
	// suspected and proven are deadlines, measured in uptime. Until the first, a copy may be running; until
	// the second, a copy is known to be running.
	suspected, proven time.Duration
	// answerDue is set when this node must send its roster to the members again, because another run's roster
	// has replaced it there.
	answerDue bool
}

// newClones returns the detector for this run. If the folder has been run before, a copy is suspected from the
// start, because this node may itself be the copy.
func newClones(c *clock.Clock, settings config.Mesh, hasRun bool) *clones {
	cl := &clones{clock: c, run: rand.Uint64() | 1, memory: max(15*time.Second, 6*settings.CatchUp)}
	if hasRun {
		cl.suspected = c.Uptime() + cl.memory
	}
	return cl
}

// meet records a roster that came from a peer and is signed with this domain's own key.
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

// mark fills in the fields of this domain's roster that serve to detect a copy.
func (c *clones) mark(roster *wire.Roster) {
	c.mu.Lock()
	defer c.mu.Unlock()
	roster.Run, roster.MetRun, roster.Cloned = c.run, c.met, c.clock.Uptime() < c.proven
}

// takeAnswerDue returns answerDue and clears it.
func (c *clones) takeAnswerDue() (due bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	due, c.answerDue = c.answerDue, false
	return due
}

// MayBeCloned reports whether a copy of this node is running, or it is too early to tell. In that case a grant
// that is unknown here may have been issued by the copy.
func (f *Federation) MayBeCloned() bool {
	f.clones.mu.Lock()
	defer f.clones.mu.Unlock()
	return f.clones.clock.Uptime() < f.clones.suspected
}

// cloneAlerts returns an alert if a copy of this node is running, and an alert for each member that reports a
// copy of its own node.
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
