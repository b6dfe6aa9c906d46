package federation

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/archive"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/node/mesh"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Members keeps the book: this domain's list of other domains, with the key and state of each.
type Members struct {
	settings config.Config
	folder   *nodedir.Folder
	ledger   *ledger.Ledger
	archive  *archive.Archive
	links    *Links
	clock    *clock.Clock
	log      *slog.Logger
	// changed is called after every change of the book, and operatorChanged after the operator's.
	changed, operatorChanged func()

	followDue pace.Signal
	changing  sync.Mutex
	book      atomic.Pointer[member.Book]
}

func (m *Members) load(self wire.Identity) error {
	stored := m.ledger.Membership.Get()
	if stored.Domain != "" && stored.Domain != m.settings.Domain {
		return fmt.Errorf("the ledger in %s belongs to %s, not %s: a domain cannot be renamed, so put the old name back in %s",
			m.folder.Dir, stored.Domain, m.settings.Domain, config.ConfigFile)
	}
	m.book.Store(stored.Book(self))
	return nil
}

func (m *Members) start(loops *pace.Loops) {
	m.followDue.Raise()
	loops.Repeat(m.followDue, time.Minute, func() time.Duration {
		loops.Report("the domains that an introducer has admitted could not be added", m.follow())
		loops.Report("former members' addresses could not be removed", m.forgetContacts())
		return pace.TempoOf(m.settings).Patience(len(m.Book().Members())) / 5
	})
}

// Book returns the present list of domains. The caller must not modify it; each change replaces the whole
// book.
func (m *Members) Book() *member.Book { return m.book.Load() }

// Params returns the parameters of the trust model. They include the inviter's range of weights, unless the
// operator has configured a range.
func (m *Members) Params() trust.Params { return m.ledger.Params() }

// follow admits the domains that this domain's introducers have admitted.
func (m *Members) follow() error {
	return m.change(func(*member.Book) error { return nil }, nodedir.Change{})
}

// succeed records that a member has rotated its key.
func (m *Members) succeed(chain []wire.Succession) error {
	return m.change(func(b *member.Book) error {
		b.Succeed(chain)
		return nil
	}, nodedir.Change{UseReserve: true})
}

// change edits a copy of the book, stores it together with another change, and then puts it in use.
func (m *Members) change(edit func(*member.Book) error, with nodedir.Change) error {
	return m.changeAs(false, edit, with)
}

// changeAs is change with one addition: if leaving is set, each member that the edit removes is marked to be
// sent a farewell.
func (m *Members) changeAs(leaving bool, edit func(*member.Book) error, with nodedir.Change) error {
	m.changing.Lock()
	defer m.changing.Unlock()
	old := m.Book()
	book := old.Clone()
	if err := edit(book); err != nil {
		return err
	}
	book.Follow(m.archive.Roster)
	if book.Equal(old) && with.Record == nil {
		return nil
	}
	if err := m.keepContacts(old, book, leaving); err != nil {
		return err
	}
	if err := m.folder.Update(nodedir.Change{Record: func(tx *ledger.Tx) error {
		m.ledger.Membership.Put(tx, m.ledger.Membership.Read(tx).With(book))
		return nil
	}}.And(with)); err != nil {
		return err
	}
	m.book.Store(book)
	for _, r := range book.Records() {
		if before := old.Record(r.Domain); r.State != before.State || r.Peer != before.Peer {
			m.log.Info("a domain is now "+string(r.State), "domain", r.Domain, "key", r.Peer, "introduced_by", r.IntroducedBy)
		}
	}
	m.archive.Prune()
	m.changed()
	return nil
}

// address returns where a member is reached.
func (m *Members) address(domain string) peer.AddrInfo {
	return peer.AddrInfo{ID: m.Book().Record(domain).Peer, Addrs: m.addressesIn(m.archive.Roster(domain))}
}

// addressesIn returns the addresses at which a roster's author can be reached, directly or through a relay. It
// ignores relays that are not members of this domain's federation.
func (m *Members) addressesIn(roster wire.Roster) []ma.Multiaddr {
	var relays []peer.AddrInfo
	for _, name := range m.namesOf(roster.Relays) {
		relays = append(relays, peer.AddrInfo{ID: m.Book().Record(name).Peer, Addrs: m.archive.Roster(name).Addresses})
	}
	return mesh.AddressesOf(roster.Addresses, relays)
}

// ContactOf returns how the operator of another domain is reached, or "" if its roster does not say.
func (m *Members) ContactOf(domain string) string {
	if domain == m.settings.Domain {
		return ""
	}
	return m.archive.Roster(domain).Contact
}

// namesOf returns the sorted names of the members that have the given keys.
func (m *Members) namesOf(ids []peer.ID) []string {
	names := []string{}
	for _, id := range ids {
		if name, ok := m.Book().MemberAt(id); ok {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Change approves, blocks, unblocks, forgets or follows a domain.
func (m *Members) Change(by ledger.Actor, c contract.DomainChange) (contract.Domains, error) {
	name, err := wire.ParseDomain(c.Domain)
	if err != nil {
		return contract.Domains{}, contract.Invalid.Wrap(err)
	}
	takesAway := c.Action == contract.Block || c.Action == contract.Forget || c.Action == contract.Unfollow
	err = m.change(func(b *member.Book) error { return contract.Conflict.Wrap(m.edit(b, name, c)) }, nodedir.Change{UseReserve: takesAway, Record: func(tx *ledger.Tx) error {
		e := ledger.Entry{Time: m.clock.Now(), Kind: ledger.KindAdmin, Domain: name, Reason: fmt.Sprintf("%s the domain %s", c.Action, name)}
		if c.Warning != "" {
			e.Reason += ", and warn the others: " + wire.Plain(c.Warning)
		}
		tx.Act(by)
		tx.Record(e)
		return m.changeWarning(tx, name, c)
	}})
	if err != nil {
		return contract.Domains{}, err
	}
	m.operatorChanged()
	return m.List(), nil
}

func (m *Members) edit(b *member.Book, name string, c contract.DomainChange) error {
	switch c.Action {
	case contract.Approve:
		return b.Approve(name, c.Key, m.archive.Roster)
	case contract.Block:
		return b.Block(name, c.Ahead, m.archive.Roster)
	case contract.Unblock:
		return b.Unblock(name)
	case contract.Forget:
		return b.Forget(name, m.archive.Roster)
	case contract.Follow, contract.Unfollow:
		return b.SetIntroducer(name, c.Action == contract.Follow)
	}
	return contract.Invalid.Errorf("the action must be approve, block, unblock, forget, follow or unfollow, not %.40q", c.Action)
}

// Pending returns the domains that wait for the operator.
func (m *Members) Pending() []member.Record { return m.Book().Introductions(m.archive.Roster) }

// List returns the members, the pending domains and the blocked domains, sorted by name.
func (m *Members) List() contract.Domains {
	book, linked := m.Book(), m.links.Linked()
	list := []contract.Domain{}
	bound := slices.DeleteFunc(book.Records(), func(r member.Record) bool { return r.State != member.Member && r.State != member.Blocked })
	for _, r := range append(bound, book.Introductions(m.archive.Roster)...) {
		d := contract.Domain{
			Domain: r.Domain, State: string(r.State), Key: r.Peer.String(), IntroducedBy: r.IntroducedBy,
			Introducer: r.Introducer, Addresses: []string{},
		}
		warning, _ := m.ledger.Warnings.Get(r.Domain)
		d.Warning = warning.Text
		var problem error
		switch r.State {
		case member.Member:
			d.Addresses = AddressTexts(m.archive.Roster(r.Domain).Addresses)
			d.Contact = m.ContactOf(r.Domain)
			d.Relays = m.namesOf(m.archive.Roster(r.Domain).Relays)
			d.Reached, d.Via = m.links.path(r.Peer)
			d.Linked, problem = slices.Contains(linked, r.Peer), m.links.mesh().Trouble(r.Peer)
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

func (m *Members) pendingAlerts() (alerts []contract.Alert) {
	for _, r := range m.Pending() {
		alert := contract.Alert{Kind: "pending", Domain: r.Domain, Message: fmt.Sprintf(
			"%s was introduced by %s, and is waiting for your decision: run \"troth domain approve %[1]s\" or \"troth domain block %[1]s\"", r.Domain, r.IntroducedBy)}
		if err := m.Book().Clash(r.Identity); err != nil {
			alert.Kind, alert.Message = "clash", fmt.Sprintf("the key %s is refused: %v", r.Peer, err)
		}
		alerts = append(alerts, alert)
	}
	return alerts
}

// AddressTexts returns addresses as text that is safe to show.
func AddressTexts(addresses []ma.Multiaddr) []string {
	texts := make([]string, len(addresses))
	for i, a := range addresses {
		texts[i] = strings.TrimSpace(wire.Plain(a.String()))
	}
	return texts
}
