package federation

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/clock"
)

// isolatedAfter is how long a node must be without links before an alert opens. It allows for several retries,
// and for a member to restart.
const isolatedAfter = 20 * time.Second

// isolation detects that the node has members but no link to any of them.
type isolation struct {
	members *Members
	links   *Links
	clock   *clock.Clock
	// since is the steady time at which the node lost its last link, or nil if it is not cut off.
	since atomic.Pointer[time.Time]
}

func (i *isolation) cutOff() bool {
	return len(i.members.Book().Members()) > 0 && len(i.links.Linked()) == 0
}

func (i *isolation) check() {
	if i.cutOff() {
		i.since.CompareAndSwap(nil, new(i.clock.Steady()))
	} else {
		i.since.Store(nil)
	}
}

func (i *isolation) alerts() []contract.Alert {
	since, now := i.since.Load(), i.clock.Read()
	if since == nil || now.Steady.Sub(*since) < isolatedAfter || !i.cutOff() {
		return nil
	}
	return []contract.Alert{{Kind: "isolated", Message: fmt.Sprintf(
		`no member has been reachable since %s, so their reports are not arriving and grants across domains fail. Run "troth domain list" to see why`,
		since.Add(now.Leap()).UTC().Format("2006-01-02 15:04:05 UTC"))}}
}
