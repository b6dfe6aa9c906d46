package node

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
)

// Members keeps this domain's list of the others.
type Members struct {
	*core
	publisher *publisher
	catchUp   *catchUp
	live      *liveGrants
	changing  sync.Mutex
}

func (m *Members) load() error {
	self, err := m.loadIdentity()
	if err != nil {
		return err
	}
	stored := m.ledger.Membership.Get()
	if stored.Domain != "" && stored.Domain != m.cfg.Domain {
		return fmt.Errorf("the ledger in %s belongs to %s, not %s: a domain keeps its name, so set it back in %s",
			m.opts.Dir, stored.Domain, m.cfg.Domain, config.ConfigFile)
	}
	m.members.Store(stored.Book(self))
	return nil
}

func (m *Members) run() {
	m.repeat(m.followDue, time.Minute, func() time.Duration {
		m.report("introductions were not followed", m.follow())
		return m.patience(len(m.book().Members())) / 5
	})
}

// follow admits whom the introducers have admitted.
func (m *Members) follow() error { return m.change(func(*member.Book) error { return nil }, nil) }

// succeed takes a member's change of key.
func (m *Members) succeed(chain []wire.Succession) error {
	return m.change(func(b *member.Book) error {
		b.Succeed(chain)
		return nil
	}, nil)
}

// change edits a copy of the book, stores it in one transaction with whatever
// also writes, and then puts it in use.
func (m *Members) change(edit func(*member.Book) error, also func(*ledger.Tx) error) error {
	m.changing.Lock()
	defer m.changing.Unlock()
	old := m.book()
	book := old.Clone()
	if err := edit(book); err != nil {
		return err
	}
	book.Follow(m.archive.roster)
	if book.Equal(old) && also == nil {
		return nil
	}
	if err := m.ledger.Update(func(tx *ledger.Tx) error {
		m.ledger.Membership.Put(tx, m.ledger.Membership.Read(tx).With(book))
		if also == nil {
			return nil
		}
		return also(tx)
	}); err != nil {
		return err
	}
	m.members.Store(book)
	for _, r := range book.Records() {
		if before := old.Record(r.Domain); r.State != before.State || r.Peer != before.Peer {
			m.log.Info("a domain is now "+string(r.State), "domain", r.Domain, "key", r.Peer, "introduced_by", r.IntroducedBy)
		}
	}
	m.archive.prune()
	m.mesh().MembersChanged()
	m.ownVectorChanged()
	m.catchUpDue.raise()
	return nil
}

// address returns where a member is reached.
func (m *Members) address(domain string) peer.AddrInfo {
	return peer.AddrInfo{ID: m.book().Record(domain).Peer, Addrs: m.archive.roster(domain).Addresses}
}

// Change approves, blocks, unblocks, forgets or follows a domain.
func (m *Members) Change(c contract.DomainChange) (contract.Domains, error) {
	name, err := wire.ParseDomain(c.Domain)
	if err != nil {
		return contract.Domains{}, contract.Invalid.Wrap(err)
	}
	rosters := m.archive.roster
	err = m.change(func(b *member.Book) error {
		switch c.Action {
		case contract.Approve:
			err = b.Approve(name, c.Key, rosters)
		case contract.Block:
			err = b.Block(name, c.Ahead, rosters)
		case contract.Unblock:
			err = b.Unblock(name)
		case contract.Forget:
			err = b.Forget(name, rosters)
		case contract.Follow, contract.Unfollow:
			err = b.SetIntroducer(name, c.Action == contract.Follow)
		default:
			err = contract.Invalid.Errorf("the action must be approve, block, unblock, forget, follow or unfollow, not %.40q", c.Action)
		}
		return contract.Conflict.Wrap(err)
	}, func(tx *ledger.Tx) error {
		tx.Record(ledger.Entry{Time: time.Now(), Kind: ledger.KindAdmin, Domain: name, Reason: fmt.Sprintf("%s the domain %s", c.Action, name)})
		return nil
	})
	if err != nil {
		return contract.Domains{}, err
	}
	return m.List(), m.live.review()
}

// List returns the members, the pending and the blocked, by name.
func (m *Members) List() contract.Domains {
	book, linked := m.book(), m.mesh().Linked()
	list := []contract.Domain{}
	bound := slices.DeleteFunc(book.Records(), func(r member.Record) bool { return r.State != member.Member && r.State != member.Blocked })
	for _, r := range append(bound, book.Introductions(m.archive.roster)...) {
		d := contract.Domain{
			Domain: r.Domain, State: string(r.State), Key: r.Peer.String(), IntroducedBy: r.IntroducedBy,
			Introducer: r.Introducer, Addresses: []string{},
		}
		var problem error
		switch r.State {
		case member.Member:
			d.Addresses = addressTexts(m.archive.roster(r.Domain).Addresses)
			d.Linked, problem = slices.Contains(linked, r.Peer), m.mesh().Trouble(r.Peer)
		case member.Pending:
			problem = book.Clash(r.Identity)
		}
		if problem != nil {
			d.Problem = wire.Plain(problem.Error())
		}
		list = append(list, d)
	}
	slices.SortStableFunc(list, func(a, b contract.Domain) int { return cmp.Compare(a.Domain, b.Domain) })
	return contract.Domains{Domains: list}
}

func addressTexts(addresses []ma.Multiaddr) []string {
	texts := make([]string, len(addresses))
	for i, a := range addresses {
		texts[i] = strings.TrimSpace(wire.Plain(a.String()))
	}
	return texts
}
