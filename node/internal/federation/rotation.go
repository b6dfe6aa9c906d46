package federation

import (
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
)

// domainKey is the domain's key, with the chain of successions (signed changes of key) that leads to it.
type domainKey struct {
	private crypto.PrivKey
	chain   []wire.Succession
}

// loadKey reads the domain's key, and returns it with the node's identity.
func loadKey(domain string, folder *nodedir.Folder, stored ledger.Membership) (*domainKey, wire.Identity, error) {
	key, self := &domainKey{}, wire.Identity{Domain: domain}
	for _, signed := range stored.Successions {
		s, err := wire.OpenSuccession(signed)
		if err != nil {
			return nil, self, fmt.Errorf("the stored record of a key rotation cannot be read: %w", err)
		}
		key.chain, self = append(key.chain, s), s.To
	}
	// A crash may have left a new key in its temporary file. If the last succession names that key, put it in
	// place, even if the ledger holds no hash of the file.
	waiting, err := nodedir.ReadDomainKey(folder.Path(nodedir.Next(config.DomainKey)))
	if err == nil && self.Peer.MatchesPrivateKey(waiting) {
		if err := folder.Promote(config.DomainKey); err != nil {
			return nil, self, err
		}
	}
	if key.private, err = nodedir.ReadDomainKey(folder.Path(config.DomainKey)); err != nil {
		return nil, self, err
	}
	if !self.Peer.MatchesPrivateKey(key.private) { // a first key, or one made after a loss
		key.chain = nil
		self.Peer, err = peer.IDFromPrivateKey(key.private)
	}
	return key, self, err
}

// successor generates a new key, and signs the succession to it with the present key. It also returns the text
// of the new key's file.
func (k *domainKey) successor(self wire.Identity) (next *domainKey, text string, err error) {
	if text, err = nodedir.NewDomainKey(); err != nil {
		return nil, "", err
	}
	next = &domainKey{}
	if next.private, err = nodedir.ParseDomainKey([]byte(text)); err != nil {
		return nil, "", err
	}
	self.Generation++
	if self.Peer, err = peer.IDFromPrivateKey(next.private); err != nil {
		return nil, "", err
	}
	s, err := wire.SignOver(k.private, self)
	next.chain = append(slices.Clone(k.chain[max(0, len(k.chain)+1-wire.MaxSuccessions):]), s)
	return next, text, err
}

// Rotate replaces the domain's key, and returns the new key's id. The change in with is made first, in the
// same transaction. Once that is stored, the rotation is final: if the ports cannot be reopened, Ready reports
// the error and a loop keeps retrying.
func (f *Federation) Rotate(with nodedir.Change) (peer.ID, error) {
	links := f.Links
	links.keyUse.Lock()
	defer links.keyUse.Unlock()
	defer links.rotating.Start()()
	if links.closed {
		return "", ledger.ErrClosed
	}
	next, text, err := links.key.Load().successor(f.Members.Book().Self)
	if err != nil {
		return "", err
	}
	if err := f.publisher.withNewKey(func() error { return f.commitKey(next, text, with) }); err != nil {
		return "", err
	}
	// No lock is held now that a peer's request could wait for.
	f.loops.Report("the connections that used the old key could not be closed", links.shut())
	f.relisten()
	return f.Members.Book().Self.Peer, nil
}

func (f *Federation) commitKey(next *domainKey, text string, with nodedir.Change) error {
	m, self := f.Members, next.chain[len(next.chain)-1].To
	return m.change(func(b *member.Book) error {
		b.Self = self
		return nil
	}, with.And(nodedir.Change{
		Files: map[config.File]string{config.DomainKey: text}, UseReserve: true,
		Record: func(tx *ledger.Tx) error {
			stored := m.ledger.Membership.Read(tx)
			stored.Successions = wire.SignedSuccessions(next.chain)
			m.ledger.Membership.Put(tx, stored)
			tx.Record(ledger.Entry{Time: m.clock.Now(), Kind: ledger.KindAdmin, Reason: "rotate the domain's key to " + self.Peer.String()})
			tx.OnCommit(func() { f.Links.key.Store(next) })
			return nil
		},
	}))
}

// relisten starts a host in place of the closed one. The caller holds keyUse.
func (f *Federation) relisten() {
	down := *f.Links.host.Load()
	err := f.Links.listen(f.handler)
	if err == nil {
		f.PublishSoon()
		return
	}
	if down.trouble == nil {
		f.loops.Report("the key has been rotated, but the node could not reopen its ports; it keeps retrying", err)
	}
	down.trouble = err
	f.Links.host.Store(&down)
}

// reopenLinks retries opening the ports if that failed after a rotation.
func (f *Federation) reopenLinks() {
	if f.Links.trouble() == nil {
		return
	}
	f.Links.keyUse.Lock()
	defer f.Links.keyUse.Unlock()
	if !f.Links.up() && !f.Links.closed {
		f.relisten()
	}
}
