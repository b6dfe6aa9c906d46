package node

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
)

// nextDomainKey holds a new key until the ledger has its succession, so a crash leaves one key or the other.
const nextDomainKey = config.DomainKey + ".next"

// loadIdentity reads the domain's key, and finishes a rotation that a crash has cut short.
func (c *core) loadIdentity() (wire.Identity, error) {
	id := &identity{}
	for _, signed := range c.ledger.Membership.Get().Successions {
		s, err := wire.OpenSuccession(signed)
		if err != nil {
			return wire.Identity{}, fmt.Errorf("a stored succession: %w", err)
		}
		id.chain = append(id.chain, s)
	}
	self, dir := wire.Identity{Domain: c.cfg.Domain}, c.opts.Dir
	if len(id.chain) > 0 {
		self = id.chain[len(id.chain)-1].To
	}
	if next, err := readDomainKey(dir.Path(nextDomainKey)); err == nil && self.Peer.MatchesPrivateKey(next) {
		if err := os.Rename(dir.Path(nextDomainKey), dir.Path(config.DomainKey)); err != nil {
			return self, err
		}
	}
	var err error
	if id.key, err = readDomainKey(dir.Path(config.DomainKey)); err != nil {
		return self, err
	}
	if !self.Peer.MatchesPrivateKey(id.key) { // a first key, or one made after a loss
		id.chain = nil
		self.Peer, err = peer.IDFromPrivateKey(id.key)
	}
	c.identity.Store(id)
	return self, err
}

// Rotate replaces the domain's key, the grant key, or both.
func (n *Node) Rotate(r contract.Rotation) (out contract.Rotated, err error) {
	if r.Key != "" && r.Key != "domain" && r.Key != "grant" {
		return out, contract.Invalid.Errorf("the key must be domain or grant, or left out for both")
	}
	n.keyUse.Lock()
	defer n.keyUse.Unlock()
	if r.Key != "grant" {
		if err := n.rotateDomainKey(); err != nil {
			return out, err
		}
		out.DomainKey = n.book().Self.Peer.String()
	}
	if r.Key != "domain" {
		out.GrantKey, err = n.Grants.Keys.rotate(r.DropOld)
	}
	return out, err
}

func (n *Node) rotateDomainKey() error {
	old, path := n.identity.Load(), n.opts.Dir.Path(nextDomainKey)
	text, err := newDomainKey()
	if err := cmp.Or(err, replaceFile(path, text)); err != nil {
		return err
	}
	next := &identity{}
	if next.key, err = readDomainKey(path); err != nil {
		return err
	}
	self := n.book().Self
	self.Generation++
	if self.Peer, err = peer.IDFromPrivateKey(next.key); err != nil {
		return err
	}
	s, err := wire.SignOver(old.key, self)
	if err != nil {
		return err
	}
	next.chain = append(slices.Clone(old.chain[max(0, len(old.chain)+1-wire.MaxSuccessions):]), s)

	n.publisher.mu.Lock() // nothing is signed while key, generation and addresses disagree
	defer n.publisher.mu.Unlock()
	if err := n.Members.change(func(b *member.Book) error {
		b.Self = self
		return nil
	}, func(tx *ledger.Tx) error {
		stored := n.ledger.Membership.Read(tx)
		stored.Successions = wire.SignedSuccessions(next.chain)
		n.ledger.Membership.Put(tx, stored)
		tx.Record(ledger.Entry{Time: time.Now(), Kind: ledger.KindAdmin, Reason: "rotate the domain's key to " + self.Peer.String()})
		return nil
	}); err != nil {
		return err
	}
	n.identity.Store(next)
	n.publisher.vector, n.publisher.roster = publication{}, publication{}
	if err := errors.Join(os.Rename(path, n.opts.Dir.Path(config.DomainKey)), syncDir(string(n.opts.Dir)), n.relink()); err != nil {
		return fmt.Errorf("the key is rotated, but the node must be restarted: %w", err)
	}
	return n.publisher.signRoster()
}

// relink replaces the libp2p host, whose identity is the key, with one on the same ports.
func (n *Node) relink() error {
	settings := n.cfg.Mesh
	settings.Listen = n.mesh().Listening()
	if err := n.mesh().Close(); err != nil {
		return err
	}
	m, err := mesh.Listen(n.identity.Load().key, settings, n.log)
	if err != nil {
		return err
	}
	if err := m.Start(peers{n}); err != nil {
		return errors.Join(err, m.Close())
	}
	n.links.Store(m)
	n.publishDue.raise()
	return nil
}
