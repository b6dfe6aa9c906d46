package node

import (
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/wire"
)

// upkeep drops what is past its retention, at the start and then every ten minutes.
func (c *core) upkeep() {
	due := newSignal()
	due.raise()
	c.repeat(due, 10*time.Minute, func() time.Duration {
		// The journal outlasts the window, since it is what keeps a dealing from counting twice.
		keep := max(c.cfg.Ledger.Retention, c.cfg.Trust.Window+2*c.cfg.Trust.Step()+2*wire.MaxClockSkew)
		c.report("the ledger was not pruned", c.ledger.Prune(c.ctx, time.Now().Add(-keep)))
		return 0
	})
}

// Ready returns an error if the node cannot take writes.
func (n *Node) Ready(contract.None) (contract.Health, error) {
	if space := n.ledger.Space(); space.Full() {
		return contract.Health{}, contract.Unavailable.Errorf("%v: writes are refused until there is room", ErrDiskFull)
	}
	return contract.Health{Status: "ready"}, nil
}
