package node

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// core is what the parts of a node share.
type core struct {
	opts    Options
	cfg     config.Config
	log     *slog.Logger
	started time.Time
	ledger  *ledger.Ledger
	archive *archive
	// identity and links are replaced when the key is rotated, under keyUse.
	identity atomic.Pointer[identity]
	links    atomic.Pointer[mesh.Mesh]
	keyUse   sync.Mutex
	// members is replaced whole by Members.change, and never changed in place.
	members atomic.Pointer[member.Book]
	// inForce is replaced whole by Policy.Apply. A change that names roles holds
	// policyUse for reading, so that none is dropped under it; a decision does not.
	inForce   atomic.Pointer[policyFile]
	policyUse sync.RWMutex
	// evidence counts the changes that a view depends on.
	evidence     atomic.Uint64
	lastEvidence atomic.Int64 // in Unix nanoseconds
	refusals     refusals

	viewDue, publishDue, followDue, catchUpDue signal

	ctx   context.Context
	stop  context.CancelFunc
	loops sync.WaitGroup
}

// identity is the domain's key, and the successions that lead to it.
type identity struct {
	key   crypto.PrivKey
	chain []wire.Succession
}

func (c *core) mesh() *mesh.Mesh { return c.links.Load() }

func (c *core) book() *member.Book { return c.members.Load() }

func (c *core) policy() *rbac.Policy { return c.inForce.Load().Policy }

// update is ledger.Update with a policy that stays in force meanwhile.
func (c *core) update(change func(*ledger.Tx, *rbac.Policy) error) error {
	return c.updateEach(1, func(_ int, tx *ledger.Tx, p *rbac.Policy) error { return change(tx, p) })[0]
}

func (c *core) updateEach(n int, change func(int, *ledger.Tx, *rbac.Policy) error) []error {
	c.policyUse.RLock()
	defer c.policyUse.RUnlock()
	p := c.policy()
	return c.ledger.UpdateEach(n, func(i int, tx *ledger.Tx) error { return change(i, tx, p) })
}

// params returns the settings of the model, with the inviter's weights unless the operator has set some.
func (c *core) params() trust.Params {
	p := c.cfg.Trust
	if m := c.ledger.Membership.Get(); !c.cfg.OwnWeights && m.WeightMax > 0 {
		p.Weights = trust.Bounds{Min: m.WeightMin, Max: m.WeightMax}
	}
	return p
}

func (c *core) ownVector(now time.Time) trust.Vector {
	return trust.DirectTrust(c.cfg.Domain, c.ledger.Partners.All(), c.cfg.Trust.Epoch(now))
}

func (c *core) evidenceChanged() {
	c.evidence.Add(1)
	c.lastEvidence.Store(time.Now().UnixNano())
	c.viewDue.raise()
}

// ownVectorChanged leaves the view more time, since decisions read the own dealings directly and others' news often follows.
func (c *core) ownVectorChanged() {
	c.evidenceChanged()
	c.lastEvidence.Add(int64(c.patience(len(c.book().Members()))))
	c.publishDue.raise()
}

// report logs a failure of work that no one waits for. The ledger tells of a full disk, once.
func (c *core) report(what string, err error) {
	if err != nil && c.ctx.Err() == nil && !errors.Is(err, ErrDiskFull) {
		c.log.Error(what, "error", err)
	}
}
